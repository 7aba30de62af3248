"""The overrides in force. They expire, survive a restart, and leave a trail."""

import threading
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from adapters.clock import NEVER, Clock
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.storage.store import Store
from config.devices.tap_changer import PULSES
from config.errors import SettingError
from config.site.orders import Orders
from config.site.overrides import (
    Action,
    LimitExchange,
    Mode,
    OutOfService,
    PinSetpoint,
    Request,
    ScheduleIsland,
    SetMode,
    SteerSequence,
    UtilityOrder,
)
from config.site.site import Site
from config.site.transitions import SequenceName
from daemon.operations.device_place import DevicePlace, place_of, present_name
from daemon.operations.supply_loss import SupplyLoss, device_of, opens_critical_load, opens_load, part_of, supply_loss
from optimizer.state import Pin

MOST_OVERRIDES = 500
DAEMON, UTILITY = "microgridd", "the utility"


class UnconfirmedError(SettingError):
    def __init__(self, loss: SupplyLoss) -> None:
        super().__init__(("confirm",), f"{loss.text}. It needs a confirmation")
        self.loss = loss


@dataclass(frozen=True)
class Override:
    id: int
    request: Request
    text: str
    who: str
    made: datetime
    expires: datetime
    # What its operator was told would lose supply.
    loss: SupplyLoss | None = None
    # None if it was stored by a release that asked for no confirmation.
    confirmed: bool | None = None
    place: DevicePlace | None = None
    # The site has no such device at present. If it comes back, it is still out of service.
    dormant: bool = False

    @property
    def overrules(self) -> bool:
        """Whether it may cost supply. A load that such a release pinned open stays open."""
        return opens_load(self.request) if self.confirmed is None else self.confirmed


@dataclass(frozen=True)
class InForce:
    last_id: int = 0
    overrides: tuple[Override, ...] = ()
    # From the utility's registers, if the site has them.
    read_orders: Orders | None = None

    @property
    def orders(self) -> Orders:
        """From the registers and from overrides. The stricter counts. Limits in kW are among the `pins`."""
        read = self.read_orders or Orders()
        given = {o.request.order: o.request.value for o in self.overrides if isinstance(o.request, UtilityOrder)}
        return Orders(
            disconnect=read.disconnect or "disconnect" in given,
            may_reconnect=read.may_reconnect and "no_reconnection" not in given,
            may_act=read.may_act and "no_action" not in given,
            max_import_kw=read.max_import_kw,
            max_export_kw=read.max_export_kw,
            min_power_factor=max(read.min_power_factor or 0, given.get("min_power_factor") or 0) or None,
        )

    def steering(self, name: SequenceName) -> Override | None:
        return next((o for o in self.overrides if o.request.subject == (SteerSequence, name)), None)

    def action_on(self, name: SequenceName) -> Action | None:
        requests = (o.request for o in self.overrides if isinstance(o.request, SteerSequence))
        return next((request.action for request in requests if request.sequence == name), None)

    def mode(self, site: Site) -> Mode:
        if not self.orders.may_act:
            return "advisory"
        return next((o.request.mode for o in self.overrides if isinstance(o.request, SetMode)), site.control.mode)

    @property
    def out_of_service(self) -> frozenset[str]:
        requests = (o.request for o in self.overrides if not o.dormant)
        return frozenset(request.device for request in requests if isinstance(request, OutOfService))

    @property
    def confirmed(self) -> frozenset[str]:
        """The devices whose override is obeyed although it costs supply."""
        names = (device_of(o.request) for o in self.overrides if o.overrules and not o.dormant)
        return frozenset(name for name in names if name)

    def pins(self, site: Site) -> dict[tuple[str, str], Pin]:
        pins: dict[tuple[str, str], Pin] = {
            (getattr(o.request, "device", site.exchange_name), o.request.point): Pin(o.request.value, o.expires)
            for o in self.overrides
            if isinstance(o.request, PinSetpoint | LimitExchange)
        }
        for point, kw in self.read_orders.exchange_limits_kw.items() if self.read_orders else ():
            if kw <= pins.get((site.exchange_name, point), Pin(kw, NEVER)).value:
                pins[site.exchange_name, point] = Pin(kw, NEVER)
        return pins

    def wants_island(self, now: datetime) -> bool:
        return self.orders.disconnect or self.plans_island(now, timedelta(microseconds=1))

    def plans_island(self, start: datetime, length: timedelta) -> bool:
        islands = [(o.request.start, o.expires) for o in self.overrides if isinstance(o.request, ScheduleIsland)]
        if (started := self.steering("islanding")) and self.action_on("islanding") == "start":
            islands.append((started.made, started.expires))
        return any(begins < start + length and start < ends for begins, ends in islands)


class Overrides:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock, self._lock = store, clock, threading.RLock()
        self.in_force = store.recall("overrides", InForce) or InForce()
        self._view: View | None = None

    def add(self, files: SiteFiles, request: Request, who: str) -> Override:
        """Raises SettingError. Replaces the override with the same subject."""
        with self._lock:
            now = self._clock.now()
            kept = tuple(o for o in self.in_force.overrides if o.request.subject != request.subject)
            try:
                request.check(files.site, files.points, now)
                if isinstance(request, PinSetpoint):
                    self._require_obeyed(files, request)
                if len(kept) >= MOST_OVERRIDES:
                    raise SettingError(("kind",), f"{MOST_OVERRIDES} overrides are in force already")
                loss = supply_loss(files.site, self._view, request, [o.request for o in kept])
                confirmed = _confirms(request, loss)
                # An island's last source runs on without a confirmation, so that override does no harm.
                if loss and not confirmed and not loss.blackout:
                    raise UnconfirmedError(loss)
            except SettingError as error:
                self._store.add_event(now, who, "refused", f"{request}: {error}")
                raise
            start = request.start.astimezone(UTC) if isinstance(request, ScheduleIsland) else now
            expires = start + timedelta(minutes=request.minutes)
            made = Override(self.in_force.last_id + 1, request, str(request), who, now, expires, loss, confirmed)
            made = _on_its_device(made, files.site)
            why = f" ({request.reason})" if request.reason else ""
            why += "".join(
                f", in place of {o.text}" for o in self.in_force.overrides if o not in kept and o.text != str(request)
            )
            if loss:
                why += f"; {'confirmed' if confirmed else 'not confirmed'}: {loss.text}"
            until = f"{expires.astimezone(files.site.zone):%Y-%m-%d %H:%M %Z}"
            in_force = replace(self.in_force, last_id=made.id, overrides=(*kept, made))
            self._change(in_force, who, "override", f"{request}, until {until}{why}")
            return made

    def end(self, number: int, who: str, action: str = "cancelled", why: str = "") -> Override | None:
        """None if no such override is in force."""
        with self._lock:
            ended = next((o for o in self.in_force.overrides if o.id == number), None)
            if ended:
                kept = tuple(o for o in self.in_force.overrides if o is not ended)
                self._change(replace(self.in_force, overrides=kept), who, action, ended.text + (why and f": {why}"))
            return ended

    def end_hold(self, why: str) -> None:
        for override in self.in_force.overrides:
            if isinstance(override.request, SetMode) and override.request.mode == "hold":
                self.end(override.id, DAEMON, why=why)

    def end_start(self, name: SequenceName) -> None:
        """An operator's start counts for one run."""
        if (started := self.in_force.steering(name)) and self.in_force.action_on(name) == "start":
            self.end(started.id, DAEMON, "done")

    def note_orders(self, read: Orders | None) -> None:
        with self._lock:
            if read == self.in_force.read_orders:
                return
            in_force = replace(self.in_force, read_orders=read)
            if (read or Orders()) == (self.in_force.read_orders or Orders()):
                self._keep(in_force)
            else:
                self._change(in_force, UTILITY, "orders", str(read or Orders()))

    def review(self, files: SiteFiles) -> None:
        """Ends those that have expired, and those that a changed site file no longer allows."""
        with self._lock:
            now = self._clock.now()
            self._follow_devices(files.site)
            for override in self.in_force.overrides:
                if override.expires <= now:
                    self.end(override.id, DAEMON, "expired")
                elif why := _objection(override, files, now):
                    self.end(override.id, DAEMON, why=why)

    def review_confirmations(self, view: View) -> None:
        """Before anything is written at a poll. A confirmation counts only for what its message said."""
        with self._lock:
            self._view = view
            for override in self.in_force.overrides:
                if override.confirmed and not self._still_as_told(override, view):
                    self._store.add_event(self._clock.now(), DAEMON, "confirmation over", override.text)
                    self._amend(replace(override, confirmed=False))

    def _follow_devices(self, site: Site) -> None:
        for override in self.in_force.overrides:
            followed = _on_its_device(override, site)
            if followed.text != override.text:
                self._store.add_event(self._clock.now(), DAEMON, "override", f"{followed.text}, was {override.text}")
            if followed != override:
                self._amend(followed)

    def _still_as_told(self, override: Override, view: View) -> bool:
        told = override.loss
        if told is None or told.islanded not in (None, part_of(view, override.request).islanded):
            return False
        others = [o.request for o in self.in_force.overrides if o is not override]
        loss = supply_loss(view.site, view, override.request, others)
        return told.blackout or not (loss and loss.blackout)

    def _require_obeyed(self, files: SiteFiles, pin: PinSetpoint) -> None:
        if pin.device in files.site.with_their_loads(self.in_force.out_of_service):
            raise SettingError(("device",), f"{pin.device} is out of service")
        addressed = any(device.name == pin.device and device.is_read for device in files.site.devices)
        told = files.mapped_setpoints().get(pin.device, {pin.point}) if addressed else set()
        if pin.point not in told and not told.issuperset(PULSES):
            raise SettingError(("point",), f"{pin.device} cannot be told {pin.point}")

    def _change(self, in_force: InForce, who: str, action: str, detail: str) -> None:
        self._store.add_event(self._clock.now(), who, action, detail)
        self._keep(in_force)

    def _amend(self, amended: Override) -> None:
        overrides = tuple(amended if o.id == amended.id else o for o in self.in_force.overrides)
        self._keep(replace(self.in_force, overrides=overrides))

    def _keep(self, in_force: InForce) -> None:
        self._store.remember("overrides", in_force)
        self.in_force = in_force


def _on_its_device(override: Override, site: Site) -> Override:
    """A changed site file may have renamed its device, or left it out."""
    request = override.request
    if not isinstance(request, OutOfService | PinSetpoint):
        return override
    name = present_name(site, request.device, override.place)
    if name is None and isinstance(request, OutOfService):
        return replace(override, text=f"{request} (not in the site file)", dormant=True)
    if name is None:
        return override
    request = request.model_copy(update={"device": name})
    return replace(override, request=request, text=str(request), place=place_of(site, name), dormant=False)


def _objection(override: Override, files: SiteFiles, now: datetime) -> str | None:
    """Why the site file no longer allows it."""
    if override.dormant:
        return None
    if opens_critical_load(files.site, override.request) and not override.overrules:
        return "the load has become critical"
    try:
        override.request.check(files.site, files.points, max(now, override.made))
    except SettingError as error:
        return str(error)
    return None


def _confirms(request: Request, loss: SupplyLoss | None) -> bool:
    """Where nothing would lose supply there is no message, and so nothing to confirm."""
    return loss is not None and isinstance(request, OutOfService | PinSetpoint) and request.confirm in (True, loss.text)
