"""The simulator's SunSpec inverter and meter."""

from collections.abc import Mapping

from adapters.simulator.plant import Plant
from adapters.simulator.sunspec_bank import Key, SunSpecBank, exponent_for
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


class InverterBank(SunSpecBank):
    """It stores and adopts droop and volt-var curves, but does not act on them."""

    def __init__(self, plant: Plant, pv: Pv, address: Address) -> None:
        self._address, self._watts = address, 1000 * pv.rated_kw
        power = exponent_for(1000 * max(pv.rated_kw, pv.max_kvar))
        limit = {"WMaxLimPct": 100, "WMaxLimPctEna": 0, "WMaxLimPctRvrtTms": 0, "WMaxLimPctEnaRvrt": 0}
        kvar = {"VarSet": 0, "VarSetEna": 0, "VarSetMod": 4, "VarSetRvrtTms": 0, "VarSetEnaRvrt": 0}
        models: dict[int, Mapping[str, float]] = {
            701: {"St": 1, "ConnSt": 1, "W_SF": power, "Var_SF": power},
            702: {"WMaxRtg": self._watts, "WMax": self._watts, "W_SF": power},
            704: limit | kvar | {"WMaxLimPct_SF": -2, "VarSet_SF": 0},
            705: {"Ena": 0, "AdptCrvReq": 0, "AdptCrvRslt": 0, "V_SF": -2, "DeptRef_SF": -2},
            711: {"Ena": 0, "AdptCtlReq": 0, "AdptCtlRslt": 0, "Db_SF": -3, "K_SF": -3},
            715: {"LocRemCtl": 0, "ControllerHb": 0},
        }
        super().__init__(plant, pv.name, models)

    def _show(self, device: Mapping[str, float]) -> None:
        values = self.values
        values[701, "W"] = 1000 * self._address.kw_sign * device["kw"]
        values[701, "Var"] = 1000 * self._address.kvar_sign * device["kvar"]
        values[715, "LocRemCtl"] = device["local"]
        # When the twin has gone back to its own settings, the control reads as disabled.
        for enable, wanted in self._wanted().items():
            if any(abs(device[point] - value) > 1e-9 for point, value in wanted.items()):
                values[704, enable] = 0

    def _wanted(self) -> dict[str, dict[str, float]]:
        """For each control's enabling point, the setpoint that the registers now ask of the twin."""
        values = self.values
        pct = values[704, "WMaxLimPct"] if values[704, "WMaxLimPctEna"] else 100
        var = values[704, "VarSet"] if values[704, "VarSetEna"] else 0
        return {
            "WMaxLimPctEna": {"limit_kw": pct / 100 * self._watts / 1000},
            "VarSetEna": {"ref_kvar": self._address.kvar_sign * var / 1000},
        }

    def _written(self, keys: set[Key]) -> None:
        for enable, wanted in self._wanted().items():
            control = enable.removesuffix("Ena")
            if keys & {(704, enable), (704, control)}:
                self._plant.write(self._name, wanted, self.values[704, f"{control}RvrtTms"])
        if (715, "ControllerHb") in keys:
            self._plant.write(self._name, {"heartbeat": self.values[715, "ControllerHb"]})
        for group, model in ACTIVE_SET.items():
            if (model, f"Adpt{group}Req") in keys:
                prefix = f"{group}.{self.values[model, f'Adpt{group}Req']:.0f}."
                chosen = {
                    name: value for (m, name), value in self.values.items() if m == model and name.startswith(prefix)
                }
                self.values |= {(model, f"{group}.1.{name.removeprefix(prefix)}"): v for name, v in chosen.items()}
                self.values[model, f"Adpt{group}Rslt"] = 1 if chosen else 2
