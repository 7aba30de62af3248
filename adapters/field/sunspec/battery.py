"""A SunSpec battery inverter that follows the grid, or the battery of a hybrid one."""

from contextlib import suppress

from adapters.clamp import clamp
from adapters.field.modbus.link import RefusedError
from adapters.field.sunspec.controls import Control, Form
from adapters.field.sunspec.converter import KVAR_FORMS, ConverterDriver
from adapters.field.sunspec.model import Model

BOTH_LIMITS, FROM_THE_GRID_TOO = 3, 1
BY_LIMITS = Form(124, "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", {}, {"ChaGriSet": FROM_THE_GRID_TOO}, BOTH_LIMITS)
POWER_FORMS = (
    Form(704, "WSet", "WSetEna", "WSetRvrtTms", {"WSetMod": 1}, {"WSetEnaRvrt": 0}),
    Form(704, "WSetPct", "WSetEna", "WSetRvrtTms", {"WSetMod": 0}, {"WSetEnaRvrt": 0}),
    BY_LIMITS,
)


class BatteryDriver(ConverterDriver):
    forms = {"ref_kw": POWER_FORMS, "ref_kvar": KVAR_FORMS}  # noqa: RUF012

    def _choose_models(self) -> None:
        super()._choose_models()
        self._charges = list(filter(None, map(self._model, (713, 802, 124))))

    def _offers(self, form: Form, may_be_write_only: bool) -> bool:
        """WSet and WSetPct share an enable, which so says nothing of either. On a hybrid they set the array too."""
        if form.model_id == 704 and form in POWER_FORMS:
            by_limits = self._storage_inputs() and super()._offers(BY_LIMITS, may_be_write_only)
            return not by_limits and super()._offers(form, may_be_write_only=False)
        return super()._offers(form, may_be_write_only)

    def _values(self) -> dict[str, float | None]:
        charges = (model.first_of(("SoC", "ChaState")) for model in self._charges)
        pct, watts = next((pct for pct in charges if pct is not None), None), self._battery_watts()
        values = {"soc": None if pct is None else pct / 100}
        if watts is not None:
            return values | {"kw": self._kilo(watts)} | ({} if self._hybrid else {"kvar": self._ac_kvar()})
        if "kw" in self._wiring.layout.points:
            return values
        if self._hybrid:
            raise RefusedError("its battery's power cannot be told from its array's: it has neither model 160 nor 802")
        return values | {"kw": self._kilo(self._ac_watts()), "kvar": self._ac_kvar()}

    def _control(self, name: str, form: Form, model: Model) -> Control:
        if name != "ref_kw":
            return super()._control(name, form, model)
        if form == BY_LIMITS:
            return Control(model, form, self._wiring, lambda kw: self._limits_that_meet(model, kw))
        per_kw = self._wiring.sunspec_sign(reactive=False) * (1000 if form.point == "WSet" else 1e5 / self._max_watts)
        return Control(model, form, self._wiring, lambda kw: {form.point: per_kw * kw})

    def _limits_that_meet(self, model: Model, kw: float) -> dict[str, float]:
        """Model 124 has only a limit in each direction. The one that widens goes first, so that they never cross."""
        pct = clamp(1e5 * kw / (model.get("WChaMax") or self._max_watts), -100, 100)
        if pct >= (model.get("OutWRte") or 0):
            return {"OutWRte": pct, "InWRte": -pct}
        return {"InWRte": -pct, "OutWRte": pct}

    def _release(self, name: str, control: Control) -> None:
        control.release(None)
        for limit in ("OutWRte", "InWRte") if control.form == BY_LIMITS else ():
            with suppress(RefusedError):  # they no longer act
                control.model.write(limit, 100)
