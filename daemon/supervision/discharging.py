"""Keeps a capacitor bank from being switched on while a stage still holds its charge."""

from adapters.field.view import View
from daemon.supervision.responses import Writes


class Discharging:
    def __init__(self) -> None:
        self._stages: dict[str, float] = {}
        self._until: dict[str, float] = {}

    def take_over(self, old: "Discharging") -> None:
        self._stages |= old._stages
        self._until |= old._until

    def respected(self, wanted: Writes, view: View, now: float) -> Writes:
        """Whoever has switched a stage off, we or the bank's own relay."""
        held: Writes = {}
        for bank in view.site.capacitors:
            if (measured := view.snapshot.of(bank)) is None:
                continue
            stages = measured["stages_on"]
            if stages < self._stages.get(bank.name, stages):
                self._until[bank.name] = now + bank.discharge_seconds
            self._stages[bank.name] = stages
            if now < self._until.get(bank.name, now) and wanted.get(bank.name, {}).get("target_stages", 0) > stages:
                held[bank.name] = {"target_stages": stages}
        return wanted | held
