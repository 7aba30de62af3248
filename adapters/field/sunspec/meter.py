"""A SunSpec meter, of a bus's load or of the grid connection."""

from adapters.field.modbus.link import RefusedError
from adapters.field.sunspec.driver import SunSpecDriver

METER_MODELS = (211, 212, 213, 214, 201, 202, 203, 204)


class MeterDriver(SunSpecDriver):
    def _choose_models(self) -> None:
        if (meter := self._model(*METER_MODELS)) is None:
            raise RefusedError(f"it has no SunSpec model for a meter ({', '.join(map(str, METER_MODELS))})")
        self._meter = meter

    def _values(self) -> dict[str, float | None]:
        meter, nominal_volts = self._meter, self._wiring.address.nominal_volts
        volts, between_phases = meter.first_of(("PhV", "PhVphA")), meter.get("PPV")
        if volts is None and between_phases is not None:  # a delta meter has no neutral
            volts = between_phases / 3**0.5
        kw, kvar = ("kw", "kvar") if "kw" in self._wiring.points.measurements else ("load_kw", "load_kvar")
        return {
            kw: self._kilo(meter.get("W")),
            kvar: self._kilo(meter.get("VAR"), reactive=True),
            "vm_pu": volts / nominal_volts if volts is not None and nominal_volts else None,
            "hz": meter.get("Hz"),
        }
