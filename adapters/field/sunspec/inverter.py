"""A SunSpec PV inverter, or the array of a hybrid one."""

from adapters.field.modbus.driver import Writing
from adapters.field.modbus.link import Connection
from adapters.field.sunspec.controls import Control, Curve, Form
from adapters.field.sunspec.converter import KVAR_FORMS, ConverterDriver
from adapters.field.sunspec.model import Model
from adapters.field.wiring import Wiring
from adapters.files.site_file import SiteFiles
from config.devices.points import Values

LIMIT_FORMS = (
    Form(704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms", options={"WMaxLimPctEnaRvrt": 0}),
    Form(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
)
# Comes with a hybrid's setpoints: what its battery is told to give.
BATTERY_KW = "battery_kw"
OF_MAX_VARS = 1


class InverterDriver(ConverterDriver):
    forms = {"limit_kw": LIMIT_FORMS, "ref_kvar": KVAR_FORMS}  # noqa: RUF012

    def __init__(self, connection: Connection, wiring: Wiring, hybrid: bool, files: SiteFiles) -> None:
        super().__init__(connection, wiring, hybrid)
        self._pv = next(pv for pv in files.site.pvs if pv.name == wiring.device.name)
        self._band, self._bus = files.site.frequency, files.network.buses[files.network.bus_index[self._pv.bus]]
        self._curves: dict[str, Curve] = {}
        self._was_asleep = False

    def settings(self) -> Values:
        droops = {"frequency_droop_pct": self._pv.frequency_droop_pct, "voltage_droop_pct": self._pv.voltage_droop_pct}
        return {name: pct for name, pct in droops.items() if pct}

    def writing(self, name: str) -> Writing | None:
        return Writing() if name in self._curves else super().writing(name)

    def holds(self, name: str, setpoints: Values) -> bool:
        return self._curves[name].held() if name in self._curves else super().holds(name, setpoints)

    def write(self, name: str, setpoints: Values) -> None:
        if name in self._curves:
            self._curves[name].adopt()
        else:
            super().write(name, setpoints)

    def _choose_models(self) -> None:
        super()._choose_models()
        makers = {"frequency_droop_pct": self._frequency_droop, "voltage_droop_pct": self._volt_var}
        curves = {name: makers[name](pct) for name, pct in self.settings().items()}
        self._curves = {name: curve for name, curve in curves.items() if curve and curve.can_be_set}

    def _values(self) -> dict[str, float | None]:
        asleep = self._asleep()
        self._must_discover |= self._was_asleep and not asleep  # some show all their models only by day
        self._was_asleep = asleep
        values = {"kw": self._kilo(self._array_watts()), "kvar": self._ac_kvar(), "asleep": float(asleep)}
        values["vm_pu"] = None if asleep else self._vm_pu()
        return values | (
            {"limit_kw": self._limit_kw(self._controls["limit_kw"])} if "limit_kw" in self._controls else {}
        )

    def _vm_pu(self) -> float | None:
        ac = self._required_ac()
        return self._per_unit(ac.first_of(("LNV", "VL1", "PhVphA")), ac.first_of(("LLV", "VL1L2", "PPVphAB")))

    def _array_watts(self) -> float | None:
        if self._storage_inputs():
            return sum(map(self._input_watts, self._input_numbers()[:-2]))
        ac_watts, battery_watts = self._ac_watts(), self._battery_watts()
        return ac_watts if ac_watts is None or battery_watts is None else max(ac_watts - battery_watts, 0)

    def _limit_kw(self, limit: Control) -> float | None:
        pct = 100 if limit.model.get(limit.form.enable) == 0 else limit.model.get(limit.form.point)
        if pct is None:
            return limit.sent
        battery_watts = self._battery_watts() if pct < 100 else None
        return max(self._max_watts * pct / 100 - (battery_watts or 0), 0) / 1000

    def _control(self, name: str, form: Form, model: Model) -> Control:
        if name != "limit_kw":
            return super()._control(name, form, model)
        return Control(model, form, self._wiring, lambda kw: {form.point: min(max(1e5 * kw / self._max_watts, 0), 100)})

    def _wanted(self, name: str, setpoints: Values) -> float:
        if name != "limit_kw" or BATTERY_KW not in setpoints:
            return setpoints[name]
        return (
            self._max_watts / 1000 if setpoints[name] >= self._pv.rated_kw else setpoints[name] + setpoints[BATTERY_KW]
        )

    def _release(self, name: str, control: Control) -> None:
        """Some inverters keep a limit, whatever its enable says, until 100% is written."""
        control.release(self._max_watts / 1000 if name == "limit_kw" else None)

    def _frequency_droop(self, pct: float) -> Curve | None:
        band, model = self._band, self._model(711)
        deadbands = {"DbOf": band.max_hz - band.nominal_hz, "DbUf": band.nominal_hz - band.min_hz}
        return Curve(model, "Ctl", deadbands | {"KOf": pct / 100, "KUf": pct / 100}) if model else None

    def _volt_var(self, pct: float) -> Curve | None:
        low, high, model = 100 * self._bus.min_pu, 100 * self._bus.max_pu, self._model(705)
        points = {"ActPt": 4.0, "DeptRef": OF_MAX_VARS}
        for number, (volts, var) in enumerate([(low - pct, 100), (low, 0), (high, 0), (high + pct, -100)], 1):
            points |= {f"Pt.{number}.V": volts, f"Pt.{number}.Var": var}
        return Curve(model, "Crv", points) if model else None
