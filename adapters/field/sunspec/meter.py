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
        meter = self._meter
        kw, kvar = ("kw", "kvar") if "kw" in self._wiring.points.measurements else ("load_kw", "load_kvar")
        return {
            kw: self._kilo(meter.get("W")),
            kvar: self._kilo(meter.get("VAR"), reactive=True),
            "vm_pu": self._per_unit(meter.first_of(("PhV", "PhVphA")), meter.get("PPV")),
            "hz": meter.get("Hz"),
        }
