"""A SunSpec battery inverter that follows the grid."""

from adapters.field.modbus.link import Connection
from adapters.field.sunspec.driver import Control, SunSpecDriver
from adapters.field.sunspec.inverter import ENABLED, MEASUREMENT_MODELS, implemented, kvar_control
from config.devices.battery import Battery
from config.modbus import Address

IN_WATTS, BOTH_LIMITS, FROM_THE_GRID_TOO = 1, 3, 1


class BatteryDriver(SunSpecDriver):
    def __init__(self, connection: Connection, address: Address, battery: Battery, watchdog_seconds: int) -> None:
        super().__init__(connection, address)
        self._battery, self._watchdog_seconds = battery, watchdog_seconds

    def _choose_models(self) -> None:
        self._measurements = self._required("an inverter", *MEASUREMENT_MODELS)
        self._power = self._required("a battery's power", 704, 124)
        self._charge = self._required("the state of charge", 713, 802, 124)
        self._kvar = self._power if self._power.id == 704 else self._optional(123)

    def _values(self) -> dict[str, float | None]:
        pct, powers = self._charge.first_of(("SoC", "ChaState")), self._powers(self._measurements)
        kvar = {} if self._battery.max_kvar else {"kvar": powers["kvar"] or 0.0}
        return powers | kvar | {"soc": None if pct is None else pct / 100}

    def _control(self, name: str, value: float) -> Control | None:
        model, seconds = self._power, self._watchdog_seconds
        if name == "ref_kvar" and self._kvar and self._battery.max_kvar:
            return kvar_control(
                self._kvar, 1000 * self._address.kvar_sign * value, 1000 * self._battery.max_kw, seconds
            )
        if name != "ref_kw":
            return None
        if model.id == 704:
            stored = implemented(model, {"WSetMod": IN_WATTS, "WSetRvrtTms": seconds, "WSetEnaRvrt": 0})
            return Control(model, stored, {"WSet": 1000 * self._address.kw_sign * value, "WSetEna": ENABLED})
        # Model 124 has only a limit in each direction. Set to meet, they leave the battery one power.
        pct = min(max(100 * 1000 * value / (model.get("WChaMax") or 1000 * self._battery.max_kw), -100), 100)
        limits = {"OutWRte": pct, "InWRte": -pct}
        # The one that widens goes first, so that the two never cross.
        order = ("OutWRte", "InWRte") if pct >= (model.get("OutWRte") or 0) else ("InWRte", "OutWRte")
        stored = implemented(model, {"InOutWRte_RvrtTms": seconds, "ChaGriSet": FROM_THE_GRID_TOO})
        return Control(model, stored, {point: limits[point] for point in order} | {"StorCtl_Mod": BOTH_LIMITS})
