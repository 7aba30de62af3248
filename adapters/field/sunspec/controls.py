"""One setpoint of a SunSpec device, which spans several points of a model."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from adapters.field.modbus.driver import Writing
from adapters.field.modbus.link import DEVICE_BUSY, RefusedError
from adapters.field.sunspec.model import Model
from adapters.field.wiring import Wiring

COMPLETED = 1


@dataclass(frozen=True)
class Form:
    """One way in which a model takes a setpoint."""

    model_id: int
    point: str
    enable: str
    timer: str
    # These must hold for the value to mean what it should.
    modes: Mapping[str, int] = field(default_factory=dict)
    # These are set where the device lets them be.
    options: Mapping[str, int] = field(default_factory=dict)
    enabled: int = 1

    def offered_by(self, model: Model, may_be_write_only: bool) -> bool:
        """A write-only point reads as not implemented too. Its enable tells it from one that really is."""
        if not model.has(self.point):
            return False
        shown = model.get(self.point) is not None or model.refuses_to_show(self.point)
        return shown or (may_be_write_only and model.get(self.enable) is not None)


class Control:
    """Modes, timers and the enable may be kept in flash memory, so only the value is written again and again."""

    def __init__(
        self, model: Model, form: Form, wiring: Wiring, points_for: Callable[[float], dict[str, float]]
    ) -> None:
        """`points_for` gives the points that a setpoint is written to, in order."""
        self.model, self.form, self._wiring, self._points_for = model, form, wiring, points_for
        # What each setting was before it was first written.
        self._found: dict[str, float | None] = {}
        self._tried: set[str] = set()
        self._refused: set[str] = set()
        self.sent: float | None = None

    def carry_on_from(self, earlier: "Control") -> None:
        """After the device's models were found again, its settings are still to be put back as they first were."""
        if earlier.form == self.form:
            self._found = dict(earlier._found)

    @property
    def writing(self) -> Writing:
        shown = self.model.get(self.form.point) is not None
        times_out = self.model.get(self.form.timer) is not None and self.form.timer not in self._refused
        return Writing(
            shown, repeat_seconds=self._wiring.refresh_seconds if times_out or not shown else None, times_out=times_out
        )

    def holds(self, value: float) -> bool:
        model, switches = self.model, {**self.form.modes, self.form.enable: self.form.enabled}
        if any(model.get(name) not in (None, wanted) for name, wanted in switches.items()):
            return False
        if model.get(self.form.enable) is None and self.form.enable not in self._tried:
            return False
        if model.get(self.form.point) is None:
            return self.sent == value
        return all(model.holds(name, wanted) for name, wanted in self._points_for(value).items())

    def write(self, value: float) -> None:
        model, form = self.model, self.form
        model.read()  # the scale factors may have changed since the poll
        for name, wanted in {form.timer: self._wiring.watchdog_seconds, **form.options}.items():
            if name not in self._tried and model.get(name) not in (None, wanted):
                self._try_to_set(name, wanted)
        for name, wanted in form.modes.items():
            if model.get(name) not in (None, wanted):
                model.write(name, wanted)
        self._write_value(value)
        self._enable()
        model.read()

    def release(self, neutral: float | None) -> None:
        """With a `neutral` value, that is written and the enable is left as it was found. Else it is disabled,
        or set to 0 if it has no enable.
        """
        model, form = self.model, self.form
        model.read()
        if neutral is not None:
            self._write_value(neutral)
            if self._wiring.layout.repeat_enable:
                self._enable()
        elif form.enable in self._refused:
            self._write_value(0)
        elif self.sent is not None or model.get(form.enable):
            model.write(form.enable, 0)
        for name, found in reversed(list(self._found.items())):
            if found is not None and name not in self._refused and (neutral is not None or name != form.enable):
                with suppress(RefusedError):
                    model.write(name, found)
        self._found, self._tried, self.sent = {}, set(), None
        model.read()

    def _write_value(self, value: float) -> None:
        for name, wanted in self._points_for(value).items():
            self.model.write(name, wanted)
        self.sent = value

    def _enable(self) -> None:
        model, form = self.model, self.form
        shown = model.get(form.enable)
        if shown is None and form.enable not in self._tried:
            self._try_to_set(form.enable, form.enabled)
        elif shown not in (None, form.enabled) or self._wiring.layout.repeat_enable:
            self._found.setdefault(form.enable, shown)
            model.write(form.enable, form.enabled)

    def _try_to_set(self, name: str, wanted: float) -> None:
        found = self.model.get(name)
        try:
            self.model.write(name, wanted)
        except RefusedError as refusal:
            if refusal.code == DEVICE_BUSY:
                raise
            self._refused.add(name)
        self._tried.add(name)
        self._found.setdefault(name, found)


@dataclass(frozen=True)
class Curve:
    """In models 705 and 711 the active set, number 1, is read-only. Set 2 is written and then adopted."""

    model: Model
    group: str
    points: dict[str, float]

    @property
    def can_be_set(self) -> bool:
        return all(self.model.has(f"{self.group}.2.{name}") for name in self.points)

    def held(self) -> bool:
        active = all(self.model.holds(f"{self.group}.1.{name}", value) for name, value in self.points.items())
        return active and self.model.get("Ena") == 1

    def adopt(self) -> None:
        self.model.read()
        for name, value in self.points.items():
            if not self.model.holds(f"{self.group}.2.{name}", value):
                self.model.write(f"{self.group}.2.{name}", value)
        self.model.write(f"Adpt{self.group}Req", 2)
        self.model.read()
        # A device that is still at it is asked again after a later poll.
        if self.model.get(f"Adpt{self.group}Rslt") == COMPLETED and self.model.get("Ena") != 1:
            self.model.write("Ena", 1)
            self.model.read()
