"""A SunSpec meter."""

from adapters.field.sunspec.driver import SunSpecDriver


class MeterDriver(SunSpecDriver):
    def _choose_models(self) -> None:
        self._meter = self._required("a meter", 211, 212, 213, 214, 201, 202, 203, 204)

    def _values(self) -> dict[str, float | None]:
        volts, between_phases = self._meter.first_of(("PhV", "PhVphA")), self._meter.get("PPV")
        if volts is None and between_phases is not None:  # a delta meter has no neutral
            volts = between_phases / 3**0.5
        vm_pu = None if volts is None else volts / (self._address.nominal_volts or 1)
        return self._powers(self._meter, "load_") | {"vm_pu": vm_pu, "hz": self._meter.get("Hz")}
