"""Finds an island's forming batteries that have tripped. They still answer, but give none of what their droop asks."""

from adapters.field.view import DEAD_KW, View
from config.devices.battery import Battery
from config.devices.points import Values, injected_kva

# Of its rating, and for longer than it takes to act on a setpoint.
NOTICEABLE, LASTING_SECONDS = 0.1, 15.0


class BatteryTrips:
    def __init__(self) -> None:
        self._references: dict[str, Values] = {}
        self._idle_since: dict[str, float] = {}

    def told(self, name: str, references: Values) -> None:
        self._references[name] = references

    def found(self, view: View, now: float) -> list[str]:
        """An overload that blacks out the island looks the same, so a battery is sound again as soon as it works."""
        for battery in view.site.batteries:
            measured, part = view.snapshot.of(battery), view.part_with(battery.name)
            if not (part.islanded and measured) or is_working(measured):
                self._idle_since.pop(battery.name, None)
            elif self._should_work(battery, measured, part):
                self._idle_since.setdefault(battery.name, now)
        return [name for name, since in self._idle_since.items() if now - since >= LASTING_SECONDS]

    def _should_work(self, battery: Battery, measured: Values, view: View) -> bool:
        if not battery.droop:
            return False
        if view.dead:
            return measured["soc"] > battery.min_soc
        told = self._references.get(battery.name)
        if battery.droop.isochronous or not (told and view.hz):
            return False
        kw = told["ref_kw"] + (told["ref_hz"] - view.hz) / battery.droop.hz_per_kw(view.site.frequency.nominal_hz)
        has_room = measured["soc"] > battery.min_soc if kw > 0 else measured["soc"] < battery.max_soc
        return has_room and abs(kw) > NOTICEABLE * battery.max_kw


def is_working(measured: Values) -> bool:
    return abs(injected_kva(measured)) > DEAD_KW
