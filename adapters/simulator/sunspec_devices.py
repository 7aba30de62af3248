"""The simulator's SunSpec meter, PV inverter and battery."""

from collections.abc import Mapping

from adapters.simulator.plant import Plant
from adapters.simulator.sunspec_bank import Key, SunSpecBank, exponent_for
from config.devices.battery import Battery
from config.devices.meter import Meter
from config.devices.pv import Pv
from config.modbus import Address

ACTIVE_SET = {"Crv": 705, "Ctl": 711}


class MeterBank(SunSpecBank):
    def __init__(self, plant: Plant, meter: Meter, address: Address) -> None:
        super().__init__(plant, meter.name, {213: {}})
        self._address = address

    def _show(self, device: Mapping[str, float]) -> None:
        address = self._address
        self.values[213, "W"] = 1000 * address.kw_sign * device["load_kw"]
        self.values[213, "VAR"] = 1000 * address.kvar_sign * device["load_kvar"]
        self.values[213, "PhV"] = device["vm_pu"] * (address.nominal_volts or 1)
        self.values[213, "Hz"] = device["hz"]


def _control(name: str, value: float) -> dict[str, float]:
    return {name: value, f"{name}Ena": 0, f"{name}RvrtTms": 0, f"{name}EnaRvrt": 0}


class _InverterBank(SunSpecBank):
    def __init__(
        self, plant: Plant, device: Pv | Battery, address: Address, kw: float, models: Mapping[int, Mapping[str, float]]
    ) -> None:
        self._address, self._watts = address, 1000 * kw
        power = exponent_for(1000 * max(kw, device.max_kvar))
        common: dict[int, Mapping[str, float]] = {
            701: {"St": 1, "ConnSt": 1, "W_SF": power, "Var_SF": power},
            702: {"WMaxRtg": self._watts, "WMax": self._watts, "W_SF": power},
            704: {**models[704], **_control("VarSet", 0), "VarSetMod": 4, "VarSet_SF": 0},
            715: {"LocRemCtl": 0, "ControllerHb": 0},
        }
        super().__init__(plant, device.name, dict(sorted({**models, **common}.items())))

    def _wanted(self) -> dict[str, tuple[str, float]]:
        """For each control of model 704, the setpoint that the registers now ask of the twin."""
        return {"VarSet": ("ref_kvar", self._address.kvar_sign * self._enabled("VarSet", 0) / 1000)}

    def _enabled(self, control: str, otherwise: float) -> float:
        return self.values[704, control] if self.values[704, f"{control}Ena"] else otherwise

    def _show(self, device: Mapping[str, float]) -> None:
        values = self.values
        values[701, "W"] = 1000 * self._address.kw_sign * device["kw"]
        values[701, "Var"] = 1000 * self._address.kvar_sign * device["kvar"]
        values[715, "LocRemCtl"] = device["local"]
        # When the twin has gone back to its own settings, the control reads as disabled.
        for control, (point, value) in self._wanted().items():
            if abs(device[point] - value) > 1e-9:
                values[704, f"{control}Ena"] = 0

    def _written(self, keys: set[Key]) -> None:
        for control, (point, value) in self._wanted().items():
            if keys & {(704, control), (704, f"{control}Ena"), (704, f"{control}RvrtTms")}:
                self._plant.write(self._name, {point: value}, self.values[704, f"{control}RvrtTms"])
        if (715, "ControllerHb") in keys:
            self._plant.write(self._name, {"heartbeat": self.values[715, "ControllerHb"]})


class PvBank(_InverterBank):
    """It stores and adopts droop and volt-var curves, but does not act on them."""

    def __init__(self, plant: Plant, pv: Pv, address: Address) -> None:
        models: dict[int, Mapping[str, float]] = {
            704: _control("WMaxLimPct", 100) | {"WMaxLimPct_SF": -2},
            705: {"Ena": 0, "AdptCrvReq": 0, "AdptCrvRslt": 0, "V_SF": -2, "DeptRef_SF": -2},
            711: {"Ena": 0, "AdptCtlReq": 0, "AdptCtlRslt": 0, "Db_SF": -3, "K_SF": -3},
        }
        super().__init__(plant, pv, address, pv.rated_kw, models)

    def _wanted(self) -> dict[str, tuple[str, float]]:
        return super()._wanted() | {"WMaxLimPct": ("limit_kw", self._enabled("WMaxLimPct", 100) * self._watts / 1e5)}

    def _written(self, keys: set[Key]) -> None:
        super()._written(keys)
        for group, model in ACTIVE_SET.items():
            if (model, f"Adpt{group}Req") in keys:
                prefix = f"{group}.{self.values[model, f'Adpt{group}Req']:.0f}."
                chosen = {name: v for (m, name), v in self.values.items() if m == model and name.startswith(prefix)}
                self.values |= {(model, f"{group}.1.{name.removeprefix(prefix)}"): v for name, v in chosen.items()}
                self.values[model, f"Adpt{group}Rslt"] = 1 if chosen else 2


class BatteryBank(_InverterBank):
    def __init__(self, plant: Plant, battery: Battery, address: Address) -> None:
        models: dict[int, Mapping[str, float]] = {
            704: _control("WSet", 0) | {"WSetMod": 1, "WSet_SF": 0},
            713: {"Pct_SF": -2},
        }
        super().__init__(plant, battery, address, battery.max_kw, models)

    def _wanted(self) -> dict[str, tuple[str, float]]:
        return super()._wanted() | {"WSet": ("ref_kw", self._address.kw_sign * self._enabled("WSet", 0) / 1000)}

    def _show(self, device: Mapping[str, float]) -> None:
        super()._show(device)
        self.values[713, "SoC"] = 100 * device["soc"]
