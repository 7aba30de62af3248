"""A SunSpec PV inverter, by the models of IEEE 1547-2018 (700 on) or the older ones."""

from adapters.field.modbus.link import Connection
from adapters.field.sunspec.driver import Control, Curve, SunSpecDriver
from adapters.field.sunspec.model import Model
from config.devices.pv import Pv
from config.modbus import Address
from config.network import Network
from config.site.site import Site

MEASUREMENT_MODELS = (701, 111, 112, 113, 101, 102, 103)
ENABLED, IN_VARS, OF_MAX_WATTS, OF_MAX_VARS = 1, 4, 1, 1


def kvar_control(controls: Model, var: float, max_watts: float, watchdog_seconds: int) -> Control:
    # "EnaRvrt" is the state after the timer has run out, not the timer's switch.
    if controls.id == 704:
        stored = {"VarSetMod": IN_VARS, "VarSetRvrtTms": watchdog_seconds, "VarSetEnaRvrt": 0}
        return Control(controls, implemented(controls, stored), {"VarSet": var, "VarSetEna": ENABLED})
    stored = {"VArPct_Mod": OF_MAX_WATTS, "VArPct_RvrtTms": watchdog_seconds}
    volatile = {"VArWMaxPct": 100 * var / max_watts, "VArPct_Ena": ENABLED}
    return Control(controls, implemented(controls, stored), volatile)


def implemented(model: Model, points: dict[str, int]) -> dict[str, float]:
    return {name: value for name, value in points.items() if model.get(name) is not None}


class InverterDriver(SunSpecDriver):
    def __init__(self, connection: Connection, address: Address, pv: Pv, site: Site, network: Network) -> None:
        super().__init__(connection, address)
        self._pv, self._band, self._watchdog_seconds = pv, site.frequency, site.control.watchdog_seconds
        self._bus = network.buses[network.bus_index[pv.bus]]

    def settings(self) -> dict[str, float]:
        droops = {"frequency_droop_pct": self._pv.frequency_droop_pct, "voltage_droop_pct": self._pv.voltage_droop_pct}
        return {name: pct for name, pct in droops.items() if pct}

    def _choose_models(self) -> None:
        self._measurements = self._required("an inverter", *MEASUREMENT_MODELS)
        self._controls = self._required("controls", 704, 123)
        self._frequency_droop = self._required("frequency droop", 711) if self._pv.frequency_droop_pct else None
        self._volt_var = self._required("volt-var", 705) if self._pv.voltage_droop_pct else None
        # A limit is a share of the inverter's own maximum, which need not be the array's rating.
        nameplate = self._optional(702, 121, 120, polled=False)
        self._max_watts = (nameplate and nameplate.first_of(("WMax", "WMaxRtg", "WRtg"))) or 1000 * self._pv.rated_kw

    def _values(self) -> dict[str, float | None]:
        limited, pct = self._controls.first_of(("WMaxLimPctEna", "WMaxLim_Ena")), self._controls.get("WMaxLimPct")
        limit_kw = self._max_watts / 1000 * (pct if limited and pct is not None else 100) / 100
        powers = self._powers(self._measurements)
        # Many inverters that give no kvar do not measure any.
        return powers | {"limit_kw": limit_kw} | ({} if self._pv.max_kvar else {"kvar": powers["kvar"] or 0.0})

    def _control(self, name: str, value: float) -> Control | Curve | None:
        if name == "limit_kw":
            return self._limit(min(100, 100 * 1000 * value / self._max_watts))
        if name == "ref_kvar" and self._pv.max_kvar:
            var = 1000 * self._address.kvar_sign * value
            return kvar_control(self._controls, var, self._max_watts, self._watchdog_seconds)
        if name == "frequency_droop_pct" and self._frequency_droop:
            band = self._band
            deadbands = {"DbOf": band.max_hz - band.nominal_hz, "DbUf": band.nominal_hz - band.min_hz}
            return Curve(self._frequency_droop, "Ctl", deadbands | {"KOf": value / 100, "KUf": value / 100})
        if name == "voltage_droop_pct" and self._volt_var:
            low, high = 100 * self._bus.min_pu, 100 * self._bus.max_pu
            corners = enumerate([(low - value, 100), (low, 0), (high, 0), (high + value, -100)], 1)
            points = {
                f"Pt.{i}.{axis}": x for i, corner in corners for axis, x in zip(("V", "Var"), corner, strict=True)
            }
            return Curve(self._volt_var, "Crv", {"ActPt": 4, "DeptRef": OF_MAX_VARS} | points)
        return None

    def _limit(self, pct: float) -> Control:
        controls = self._controls
        if controls.id == 704:
            stored = {"WMaxLimPctRvrtTms": self._watchdog_seconds, "WMaxLimPctEnaRvrt": 0}
            return Control(controls, implemented(controls, stored), {"WMaxLimPct": pct, "WMaxLimPctEna": ENABLED})
        stored = {"WMaxLimPct_RvrtTms": self._watchdog_seconds}
        return Control(controls, implemented(controls, stored), {"WMaxLimPct": pct, "WMaxLim_Ena": ENABLED})
