"""How each device will answer its setpoints, and the levers that regulation has on it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from adapters.clamp import clamp
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.battery import Battery
from config.devices.capacitor import Capacitor
from config.devices.device import BusDevice
from config.devices.generator import Generator
from config.devices.load import Load
from config.devices.points import Values, injected_kva
from daemon.supervision.battery_permits import permitted_kw
from daemon.supervision.evidence import ratios_at
from daemon.supervision.offsets import Offsets
from daemon.supervision.refusals import CHARGE, DISCHARGE, Refusal
from optimizer.arrays import Reals
from optimizer.regulation.correction import Move
from optimizer.regulation.prediction import Moment, Output, Range

Writes = dict[str, Values]
# Just after the writes; the same, before inverters and chargers have come down to a lowered limit; the same, if all
# that was held back follows its raised limit or closed breaker; by the next poll, when ramps, taps and starts have
# acted too; and when the generators have reached their references.
NOW, UNCUT, RISEN, SOON, SETTLED = ALWAYS = "now", "uncut", "risen", "soon", "settled"
ON_THE_WAY, AFTER_A_RISE, AFTER_A_CUT = (NOW, UNCUT, RISEN, SOON), (RISEN, SOON), (NOW, RISEN, SOON, SETTLED)
# A start may be many polls away, and a cut is soon over, so the present goes first where not all can be held.
LESSER_WEIGHT = 0.2
# The order of resort. Only their order and rough ratios matter.
KVAR, VOLTAGE, SLOWER_RAMP, LATER_RISE, LESS_CHARGING = 1, 1.1, 3, 5, 6
GENERATOR, GOVERNOR, BATTERY, LESS_SUN = 10, 12, 20, 100
# An output this near to its limit, as a share of the rating, is held there by it.
AT_LIMIT = 0.01
# In an island, every move of load and sun between two polls falls on the generators. As a share of the rating.
ISLAND_MARGIN = 0.01
VOLTAGE_POINTS = {"ref_pu", "no_load_pu"}


@dataclass(frozen=True)
class Lever:
    """Using `amount` of the move makes the setpoint `origin + per_amount * amount`."""

    move: Move
    point: str
    origin: float
    per_amount: float


@dataclass(frozen=True)
class Response:
    # By moment. In one that is left out, the device stays as it is.
    outputs: Mapping[str, Output]
    levers: list[Lever] = field(default_factory=list)


@dataclass(frozen=True)
class Responses:
    """At one poll."""

    files: SiteFiles
    view: View
    vm_pu: Reals
    # What the devices were last told.
    sent: Writes
    offsets: Offsets
    refused: frozenset[Refusal]
    demands_kva: Mapping[str, complex]
    # Until the next poll.
    seconds: float

    def to(self, writes: Writes) -> tuple[dict[str, Moment], list[Lever]]:
        site = self.view.site
        responses = {
            **{d.name: self._generator(d, writes.get(d.name, {})) for d in site.generators if self._is_read(d)},
            **{d.name: self._battery(d, writes.get(d.name, {})) for d in site.batteries if self._is_on_line(d)},
            **{d.name: self._limited(d, writes[d.name]) for d in self._limited_devices if writes.get(d.name)},
            **{d.name: self._load(d, writes[d.name]) for d in site.loads if writes.get(d.name) and self._is_read(d)},
            **{d.name: self._capacitor(d, writes.get(d.name, {})) for d in site.capacitors if self._is_read(d)},
        }
        steps = {}
        for name, tap in self.view.snapshot.good(site.tap_changers).items():
            target = writes.get(name, {}).get("target_position", tap["position"])
            steps[name] = clamp(target, tap["position"] - 1, tap["position"] + 1)
        now, stepped = (tuple(ratios_at(self.view, self.files.network, taps).tolist()) for taps in ({}, steps))
        moments = {}
        for moment in ALWAYS:
            outputs = {name: r.outputs[moment] for name, r in responses.items() if moment in r.outputs}
            weight = LESSER_WEIGHT if moment in (UNCUT, SOON) else 1.0
            moments[moment] = Moment(outputs, stepped if moment == SOON else now, weight)
        if moments[UNCUT] == moments[NOW]:
            del moments[UNCUT]
        levers = [lever for response in responses.values() for lever in response.levers if lever.move.most > 0]
        return moments, [lever for lever in levers if not self._worsens_frequency(lever)]

    def errors(self) -> dict[tuple[str, str], float]:
        """What each device gives, less what it was last told to."""
        errors, site = {}, self.view.site
        for device in (*site.generators, *site.batteries, *self._limited_devices):
            sent, measured = self.sent.get(device.name, {}), self.view.snapshot.of(device)
            if not (measured and measured.get("running", 1) and sent.get("run", 1)):
                continue
            kva, told = injected_kva(measured), self.files.points[device.name].setpoints
            if (kw := self._told_kw(device, sent)) is not None:
                kw = clamp(kw, *self._given_kw(device))
                errors[device.name, "kw"] = kva.real - clamp(kw, min(told["ref_kw"].low, 0), told["ref_kw"].high)
            if "limit_kw" in sent:
                errors[device.name, "kw"] = max(abs(kva.real) - sent["limit_kw"], 0)
            if (kvar := self._told_kvar(device, sent)) is not None and "kvar" in measured:
                errors[device.name, "kvar"] = kva.imag - clamp(kvar, told["ref_kvar"].low, told["ref_kvar"].high)
        return errors

    def _worsens_frequency(self, lever: Lever) -> bool:
        """The common shift makes up for other moves, but outside the band it may have no room left."""
        band, hz = self.view.site.frequency, self.view.hz
        if not (self.view.islanded and hz and lever.point in ("ref_kw", "ref_hz")):
            return False
        return hz > band.max_hz if lever.per_amount > 0 else hz < band.min_hz

    def _generator(self, unit: Generator, values: Values) -> Response:
        measured = self._measured(unit)
        output, told_kw = self._forming(unit, values), self._told_kw(unit, values)
        levers = list(self._kvar_levers(unit, values))
        margin_kw = ISLAND_MARGIN * unit.max_kw * self.view.islanded
        if not measured["running"]:
            return self._starting(unit, values, unit.min_kw + margin_kw) if values.get("run") else Response({})
        least_kw = unit.min_kw + margin_kw if values.get("run", 1) else 0.0
        output = replace(output, kw_range=(-math.inf, unit.max_kw - margin_kw), gentle_kw_range=(least_kw, math.inf))
        reach_kw = unit.ramp_kw_per_minute * self.seconds / 60
        if not values.get("run", 1):
            off = Output(output.bus, output.measured_kva, 0j)
            soon = _giving(output, measured["kw"] - reach_kw) if measured["kw"] - reach_kw > unit.min_kw else off
            return Response(dict.fromkeys(ALWAYS, output) | {SOON: soon}, levers)
        if told_kw is None:
            return Response(dict.fromkeys(ALWAYS, output), levers)
        offset_kw = self.offsets.of(unit.name, "kw", closing_per_second=unit.ramp_kw_per_minute / 60 / 4)
        ref_kw, settled_kw = values["ref_kw"], told_kw + offset_kw
        to_go_kw = settled_kw - measured["kw"] - self._kw_by_frequency_shift(unit, values)
        step_kw = clamp(to_go_kw, -reach_kw, reach_kw)
        back = -math.copysign(1, step_kw)
        slower = Move(unit.name, back, abs(step_kw), SLOWER_RAMP, (SOON,))
        levers.append(Lever(slower, "ref_kw", ref_kw - to_go_kw + step_kw, back))
        levers += self._both_ways(unit, "ref_kw", ref_kw, 1, GENERATOR, (SETTLED,))
        levers += self._governor_levers(unit, values, ON_THE_WAY)
        now_kw = settled_kw - to_go_kw
        kws = {NOW: now_kw, UNCUT: now_kw, RISEN: now_kw, SOON: now_kw + step_kw, SETTLED: settled_kw}
        return Response({moment: _giving(output, kw) for moment, kw in kws.items()}, levers)

    def _starting(self, unit: Generator, values: Values, least_kw: float) -> Response:
        """It comes on line with its ramp at its minimum, so only its own `ref_hz` can keep it above that."""
        told_kw, governor = self._told_kw(unit, values), self._governor_levers(unit, values, (SOON,))
        kw = unit.min_kw if told_kw is None else told_kw + unit.min_kw - values["ref_kw"]
        output = _giving(self._forming(unit, values), kw)
        if governor:
            output = replace(output, gentle_kw_range=(least_kw, math.inf))
        return Response({SOON: output}, [*self._kvar_levers(unit, values), *governor])

    def _governor_levers(self, unit: Generator, values: Values, moments: tuple[str, ...]) -> list[Lever]:
        if not (self.view.islanded and "ref_hz" in values.keys() & self.view.takes(unit)):
            return []
        if not unit.droop or unit.droop.isochronous:
            return []
        hz_per_kw = unit.droop.hz_per_kw(self.view.site.frequency.nominal_hz)
        return self._both_ways(unit, "ref_hz", values["ref_hz"], 1, GOVERNOR, moments, scale=hz_per_kw)

    def _battery(self, battery: Battery, values: Values) -> Response:
        soc, rated_kw = self._measured(battery)["soc"], (-battery.charge_kw, battery.max_kw)
        allowed_kw = (rated_kw[0] * (soc < battery.max_soc), rated_kw[1] * (soc > battery.min_soc))
        given_kw, (least_kw, most_kw) = self._given_kw(battery), permitted_kw(battery, self.view)
        output = replace(self._forming(battery, values), kw_range=rated_kw)
        output = replace(output, max_kva=battery.max_kva or math.inf)
        if self.view.islanded:
            output = replace(output, gentle_kw_range=allowed_kw)
        levers = list(self._kvar_levers(battery, values))
        if (kw := self._told_kw(battery, values)) is not None:
            output = _giving(output, clamp(kw + self.offsets.of(battery.name, "kw"), *given_kw))
            # In an island its reference is not its power.
            within_kw = rated_kw if self.view.islanded and battery.droop else allowed_kw
            within_kw = max(within_kw[0], given_kw[0], least_kw), min(within_kw[1], given_kw[1], most_kw)
            levers += self._both_ways(
                battery, "ref_kw", clamp(values["ref_kw"], *given_kw), 1, BATTERY, ALWAYS, within_kw
            )
        return Response(dict.fromkeys(ALWAYS, output), levers)

    def _given_kw(self, device: BusDevice) -> Range:
        """A battery is not counted on in a direction in which it has given nothing."""
        low_kw = 0 if (device.name, CHARGE) in self.refused else -math.inf
        high_kw = 0 if (device.name, DISCHARGE) in self.refused else math.inf
        return low_kw, high_kw

    def _limited(self, device: BusDevice, values: Values) -> Response:
        """An inverter or a charger. One that is held at its limit may follow that up, or have no more to give."""
        output, levers = self._with_kvar(device, values), list(self._kvar_levers(device, values))
        if "limit_kw" not in values.keys() & self.view.takes(device):
            return Response(dict.fromkeys(ALWAYS, output), levers)
        sign, offset_kw = -1 if device.consumes else 1, self.offsets.of(device.name, "kw")
        ceiling_kw = values["limit_kw"] + offset_kw
        measured_kw = sign * output.measured_kva.real
        now_kw = min(measured_kw, ceiling_kw)
        soon_kw = ceiling_kw if self.is_at_its_limit(device) else now_kw
        later = Move(device.name, -sign, soon_kw - now_kw, LATER_RISE, AFTER_A_RISE)
        less = Move(device.name, -sign, now_kw - offset_kw, LESS_CHARGING if device.consumes else LESS_SUN, AFTER_A_CUT)
        levers += [Lever(later, "limit_kw", values["limit_kw"], -1), Lever(less, "limit_kw", now_kw - offset_kw, -1)]
        is_cut = measured_kw - now_kw > AT_LIMIT * (device.rating_kw or 0)
        kws = {NOW: now_kw, UNCUT: measured_kw if is_cut else now_kw, RISEN: soon_kw, SOON: soon_kw, SETTLED: now_kw}
        return Response({moment: _giving(output, sign * kw) for moment, kw in kws.items()}, levers)

    def _load(self, load: Load, values: Values) -> Response:
        if values["close"] == self._measured(load)["closed"]:
            return Response({})
        output = self._as_it_is(load)
        if values["close"]:
            return Response(dict.fromkeys(AFTER_A_RISE, replace(output, kva=-self.demands_kva.get(load.name, 0j))))
        return Response(dict.fromkeys(ALWAYS, replace(output, kva=0j)))

    def _capacitor(self, bank: Capacitor, values: Values) -> Response:
        bus, stages = self.files.network.bus_index[bank.bus], self._measured(bank)["stages_on"]
        vm_pu = float(self.vm_pu[bus])
        before, after = (bank.kvar_at(on, vm_pu) for on in (stages, values.get("target_stages", stages)))
        return Response(dict.fromkeys(ALWAYS, Output(bus, 1j * before, 1j * after, kvar_per_pu=-2 * after / vm_pu)))

    def is_at_its_limit(self, device: BusDevice) -> bool:
        measured = self._measured(device)
        limit_kw = self.sent.get(device.name, measured).get("limit_kw", math.inf)
        return abs(injected_kva(measured).real) >= limit_kw - AT_LIMIT * (device.rating_kw or 0)

    def _forming(self, device: Generator | Battery, values: Values) -> Output:
        output, declared = self._with_kvar(device, values), self.files.points[device.name].setpoints["ref_kvar"]
        if not (unit := device.droop):
            return output
        output = replace(output, kw_per_hz=unit.kw_per_hz(self.view.site.frequency.nominal_hz))
        if self._told_kvar(device, values) is not None or unit.holds_voltage:
            output = replace(output, kvar_range=(declared.low, declared.high))  # any other stays within them by itself
        if unit.holds_voltage and self.view.islanded:
            before_pu = self.sent.get(device.name, {}).get("ref_pu", float(self.vm_pu[output.bus]))
            rise_pu = values.get("ref_pu", before_pu) - before_pu if self.view.takes(device) & VOLTAGE_POINTS else 0
            output = replace(output, kva=output.kva + 1j * unit.kvar_per_pu * rise_pu)
        return replace(output, kvar_per_pu=unit.kvar_per_pu, only_in_an_island=unit.holds_voltage)

    def _with_kvar(self, device: BusDevice, values: Values) -> Output:
        output, told_kvar = self._as_it_is(device), self._told_kvar(device, values)
        if told_kvar is None:
            return output
        kvar = told_kvar + self.offsets.of(device.name, "kvar")
        if "kvar" not in (measured := self._measured(device)) and measured.get("running", 1):
            # The estimate has what it gives, so only the change counts.
            before_kvar = self._told_kvar(device, self.sent.get(device.name, values))
            output = replace(output, measured_kva=complex(output.kva.real, before_kvar or 0))
        return replace(output, kva=complex(output.kva.real, kvar))

    def _as_it_is(self, device: BusDevice) -> Output:
        kva = injected_kva(self._measured(device))
        return Output(self.files.network.bus_index[device.bus], kva, kva, size_kw=device.rating_kw or 1.0)

    def _told_kw(self, device: BusDevice, values: Values) -> float | None:
        """What these setpoints ask for at the present frequency. None if they do not decide it."""
        takes = self.view.takes(device)
        if "ref_kw" not in values or not takes & {"ref_kw", "no_load_hz"}:
            return None
        if not (unit := device.droop):
            return values["ref_kw"]
        if unit.isochronous:
            return None if self.view.islanded else values["ref_kw"]
        nominal_hz = self.view.site.frequency.nominal_hz
        ref_hz = values["ref_hz"] if takes & {"ref_hz", "no_load_hz"} else nominal_hz
        return values["ref_kw"] + (ref_hz - (self.view.hz or nominal_hz)) / unit.hz_per_kw(nominal_hz)

    def _kw_by_frequency_shift(self, unit: Generator, values: Values) -> float:
        """A governor follows its frequency reference at once, and only its power reference on a ramp."""
        before = self._told_kw(unit, {**values, **self.sent.get(unit.name, {}), "ref_kw": values["ref_kw"]})
        return (self._told_kw(unit, values) or 0) - (before or 0)

    def _told_kvar(self, device: BusDevice, values: Values) -> float | None:
        """The same, at the present voltage."""
        takes = self.view.takes(device)
        if "ref_kvar" not in values or not takes & {"ref_kvar", "no_load_pu"}:
            return None
        if not ((unit := device.droop) and unit.answers_voltage(self.view.islanded)):
            return values["ref_kvar"]
        if unit.holds_voltage:
            return None
        ref_pu = values["ref_pu"] if takes & VOLTAGE_POINTS else 1.0
        vm_pu = float(self.vm_pu[self.files.network.bus_index[device.bus]])
        return values["ref_kvar"] + (ref_pu - vm_pu) / unit.pu_per_kvar

    def _kvar_levers(self, device: BusDevice, values: Values) -> Iterator[Lever]:
        if self._told_kvar(device, values) is None:
            return
        yield from self._both_ways(device, "ref_kvar", values["ref_kvar"], 1j, KVAR, ALWAYS)
        if device.droop and device.droop.voltage_droop_pct and self.view.takes(device) & VOLTAGE_POINTS:
            pu_per_kvar = device.droop.pu_per_kvar
            yield from self._both_ways(device, "ref_pu", values["ref_pu"], 1j, VOLTAGE, ALWAYS, scale=pu_per_kvar)

    def _both_ways(
        self,
        device: BusDevice,
        point: str,
        value: float,
        direction: complex,
        cost: float,
        moments: tuple[str, ...],
        within: tuple[float, float] = (-math.inf, math.inf),
        scale: float = 1.0,
    ) -> list[Lever]:
        declared = self.files.points[device.name].setpoints[point]
        rooms = {1: min(declared.high, within[1]) - value, -1: value - max(declared.low, within[0])}
        return [
            Lever(Move(device.name, way * direction, room / scale, cost, moments), point, value, way * scale)
            for way, room in rooms.items()
        ]

    @property
    def _limited_devices(self) -> list[BusDevice]:
        return [d for d in (*self.view.site.curtailables, *self.view.site.flexible_loads) if self._is_read(d)]

    def _is_read(self, device: BusDevice) -> bool:
        return self.view.snapshot.of(device) is not None

    def _is_on_line(self, battery: Battery) -> bool:
        """One that has tripped still answers, but takes no share by its droop."""
        return self._is_read(battery) and self.view.conditions.get(battery.name) != "tripped"

    def _measured(self, device: BusDevice) -> Values:
        return self.view.snapshot.of(device) or {}


def _giving(output: Output, kw: float) -> Output:
    return replace(output, kva=complex(kw, output.kva.imag))
