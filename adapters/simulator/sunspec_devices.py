"""The simulator's SunSpec meter, PV inverter and battery. Each is a part of its unit's chain of models."""

from collections.abc import Mapping, Sequence

from adapters.clamp import clamp
from adapters.field.wiring import Wiring
from adapters.simulator.curves import Curves, FrequencyWatt, VoltVar
from adapters.simulator.plant import Plant
from adapters.simulator.sunspec_bank import COUNTS, Key, Models, Part, exponent_for

ACTIVE_SET = {"Crv": 705, "Ctl": 711}


def parts_of(plant: Plant, wirings: Sequence[Wiring]) -> list[Part]:
    """For the devices that share one unit."""
    by_kind = {wiring.device.kind: wiring for wiring in wirings}
    pv, battery = by_kind.pop("pv", None), by_kind.pop("battery", None)
    parts: list[Part] = [MeterPart(plant, wiring) for wiring in by_kind.values()]
    if pv:
        parts.append(PvPart(plant, pv, battery))
    if battery:
        parts.append(HybridBatteryPart(plant, battery, pv) if pv else BatteryPart(plant, battery))
    return parts


class MeterPart(Part):
    def models(self) -> Models:
        return {213: {}}

    def show(self, values: dict[Key, float]) -> None:
        device = self._read()
        values[213, "W"] = self._watts(device.get("kw", device.get("load_kw", 0)))
        values[213, "VAR"] = self._watts(device.get("kvar", device.get("load_kvar", 0)), reactive=True)
        values[213, "PhV"] = device["vm_pu"] * self._nominal_volts
        values[213, "Hz"] = device["hz"]


def _control(name: str, value: float) -> dict[str, float]:
    return {name: value, f"{name}Ena": 0, f"{name}RvrtTms": 0, f"{name}EnaRvrt": 0}


class _InverterPart(Part):
    def __init__(self, plant: Plant, wiring: Wiring, battery: Wiring | None = None) -> None:
        """A hybrid has a `battery` behind the same inverter."""
        super().__init__(plant, wiring)
        self._battery, self._battery_kw = battery, (battery and battery.device.rating_kw) or 0
        self._max_watts = 1000 * (wiring.device.rating_kw or 0)
        # For each control of model 704, the setpoint that it last gave the twin.
        self._given: dict[str, tuple[str, float]] = {}

    def models(self) -> Models:
        power = exponent_for(
            max(self._max_watts + 1000 * self._battery_kw, 1000 * self._wiring.points.setpoints["ref_kvar"].high)
        )
        return {
            701: {"St": 1, "ConnSt": 1, "W_SF": power, "Var_SF": power},
            702: {"WMaxRtg": self._max_watts, "WMax": self._max_watts, "W_SF": power},
            704: _control("VarSet", 0) | {"VarSetMod": 4, "VarSet_SF": 0},
            715: {"LocRemCtl": 0, "ControllerHb": 0},
        }

    def show(self, values: dict[Key, float]) -> None:
        device = self._read()
        values[701, "W"] = self._watts(device["kw"])
        values[701, "Var"] = self._watts(device["kvar"], reactive=True)
        values[715, "LocRemCtl"] = device["local"]
        # When the twin has gone back to its own settings, the control reads as disabled.
        for control, (point, value) in self._given.items():
            if abs(device[point] - value) > 1e-9:
                values[704, f"{control}Ena"] = 0

    def act_on(self, keys: set[Key], values: dict[Key, float]) -> None:
        for control, (point, value) in self._wanted(values).items():
            if keys & {(704, control), (704, f"{control}Ena"), (704, f"{control}RvrtTms")}:
                self._given[control] = point, value
                seconds = values[704, f"{control}RvrtTms"] * values[704, f"{control}Ena"]
                self._plant.write(self.name, {point: value}, seconds)
        if (715, "ControllerHb") in keys:
            self._plant.write(self.name, {"heartbeat": values[715, "ControllerHb"]})

    def _wanted(self, values: Mapping[Key, float]) -> dict[str, tuple[str, float]]:
        """For each control of model 704, the setpoint that the registers now ask of the twin."""
        return {"VarSet": ("ref_kvar", self._wiring.sunspec_sign(reactive=True) * _enabled(values, "VarSet", 0) / 1000)}


def _enabled(values: Mapping[Key, float], control: str, otherwise: float) -> float:
    return values[704, control] if values[704, f"{control}Ena"] else otherwise


class PvPart(_InverterPart):
    def models(self) -> Models:
        models = super().models()
        models[701]["V_SF"] = exponent_for(self._nominal_volts)
        models[704] |= _control("WMaxLimPct", 100) | {"WMaxLimPct_SF": -2}
        models[705] = {"Ena": 0, "AdptCrvReq": 0, "AdptCrvRslt": 0, "V_SF": -2, "DeptRef_SF": -2}
        models[711] = {"Ena": 0, "AdptCtlReq": 0, "AdptCtlRslt": 0, "Db_SF": -3, "K_SF": -3}
        return models

    def show(self, values: dict[Key, float]) -> None:
        super().show(values)
        values[701, "LNV"] = self._read()["vm_pu"] * self._nominal_volts

    def act_on(self, keys: set[Key], values: dict[Key, float]) -> None:
        super().act_on(keys, values)
        for group, model in ACTIVE_SET.items():
            if (model, f"Adpt{group}Req") in keys:
                prefix = f"{group}.{values[model, f'Adpt{group}Req']:.0f}."
                chosen = {name: v for (m, name), v in values.items() if m == model and name.startswith(prefix)}
                values |= {(model, f"{group}.1.{name.removeprefix(prefix)}"): v for name, v in chosen.items()}
                values[model, f"Adpt{group}Rslt"] = 1 if chosen else 2
        if any(model in ACTIVE_SET.values() for model, _ in keys):
            self._plant.set_curves(self.name, Curves(_frequency_watt(values), _volt_var(values)))

    def _wanted(self, values: Mapping[Key, float]) -> dict[str, tuple[str, float]]:
        """A hybrid's limit is on its array and its battery together."""
        pct, rated_kw = _enabled(values, "WMaxLimPct", 100), self._max_watts / 1000
        battery_kw = self._plant.read(self._battery.device.name)["ref_kw"] if self._battery and pct < 100 else 0
        return super()._wanted(values) | {
            "WMaxLimPct": ("limit_kw", clamp(pct / 100 * rated_kw - battery_kw, 0, rated_kw))
        }


def _frequency_watt(values: Mapping[Key, float]) -> FrequencyWatt | None:
    settings = (values.get((711, f"Ctl.1.{name}"), 0) for name in ("DbOf", "DbUf", "KOf", "KUf"))
    return FrequencyWatt(*settings) if values[711, "Ena"] else None


def _volt_var(values: Mapping[Key, float]) -> VoltVar | None:
    def share(point: str) -> float:
        return values.get((705, f"Crv.1.Pt.{point}"), 0) / 100

    count = min(round(values.get((705, "Crv.1.ActPt"), 0)), COUNTS["NPt"])
    corners = tuple((share(f"{number}.V"), share(f"{number}.Var")) for number in range(1, count + 1))
    return VoltVar(corners) if values[705, "Ena"] and corners else None


class BatteryPart(_InverterPart):
    def models(self) -> Models:
        models = super().models()
        models[704] |= _control("WSet", 0) | {"WSetMod": 1, "WSet_SF": 0}
        return models | {713: {"Pct_SF": -2}}

    def show(self, values: dict[Key, float]) -> None:
        super().show(values)
        values[713, "SoC"] = 100 * self._read()["soc"]

    def _wanted(self, values: Mapping[Key, float]) -> dict[str, tuple[str, float]]:
        kw = self._wiring.sunspec_sign(reactive=False) * _enabled(values, "WSet", 0) / 1000
        return super()._wanted(values) | {"WSet": ("ref_kw", kw)}


class HybridBatteryPart(Part):
    """It is commanded by the two limits of model 124, and measured as the last two DC inputs of model 160."""

    def __init__(self, plant: Plant, wiring: Wiring, pv: Wiring) -> None:
        super().__init__(plant, wiring)
        self._pv, self._max_kw = pv, wiring.device.rating_kw or 0

    def models(self) -> Models:
        power = exponent_for(1000 * max(self._max_kw, self._pv.device.rating_kw or 0))
        limits = {"StorCtl_Mod": 0, "OutWRte": 100, "InWRte": 100, "InOutWRte_SF": -2, "ChaState_SF": -2}
        return {124: limits | {"WChaMax": 1000 * self._max_kw, "WChaMax_SF": power}, 160: {"DCW_SF": power}}

    def show(self, values: dict[Key, float]) -> None:
        device, pv_kw = self._read(), self._plant.read(self._pv.device.name)["kw"]
        values[124, "ChaState"] = 100 * device["soc"]
        values[701, "W"] = self._watts(pv_kw + device["kw"])
        for number, kw in enumerate([pv_kw / 2, pv_kw / 2, max(-device["kw"], 0), max(device["kw"], 0)], 1):
            values[160, f"module.{number}.DCW"] = 1000 * kw

    def act_on(self, keys: set[Key], values: dict[Key, float]) -> None:
        if any(model == 124 for model, _ in keys):
            pct = clamp(0, -values[124, "InWRte"], values[124, "OutWRte"]) if values[124, "StorCtl_Mod"] else 0
            self._plant.write(self.name, {"ref_kw": pct / 100 * self._max_kw})
