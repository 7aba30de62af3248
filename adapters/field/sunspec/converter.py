"""What PV and battery inverters share, by the models of IEEE 1547-2018 (700 on) or the older ones."""

from adapters.field.modbus.link import Connection, RefusedError
from adapters.field.sunspec.controls import Control, Form
from adapters.field.sunspec.driver import SunSpecDriver
from adapters.field.sunspec.model import MODULES_MODEL, MOST_REPEATS, Model
from adapters.field.wiring import Wiring

MEASUREMENT_MODELS = (701, 111, 112, 113, 101, 102, 103)
# The values of InvSt in model 701, and of St in the older ones, in which an inverter gives power.
PRODUCING = {"InvSt": (3, 4), "St": (4, 5)}
# "EnaRvrt" is the state after the timer has run out, not the timer's switch.
KVAR_FORMS = (
    Form(704, "VarSet", "VarSetEna", "VarSetRvrtTms", {"VarSetMod": 4}, {"VarSetEnaRvrt": 0}),
    Form(704, "VarSetPct", "VarSetEna", "VarSetRvrtTms", {"VarSetMod": 0}, {"VarSetEnaRvrt": 0}),
    Form(123, "VArWMaxPct", "VArPct_Ena", "VArPct_RvrtTms", {"VArPct_Mod": 1}),
    Form(123, "VArMaxPct", "VArPct_Ena", "VArPct_RvrtTms", {"VArPct_Mod": 2}),
)


class ConverterDriver(SunSpecDriver):
    def __init__(self, connection: Connection, wiring: Wiring, hybrid: bool) -> None:
        """A `hybrid` is one whose unit the site file gives both an array and a battery."""
        super().__init__(connection, wiring)
        self._hybrid = hybrid

    def _choose_models(self) -> None:
        self._ac = self._model(*MEASUREMENT_MODELS)
        # A share is of the inverter's own maximum, which need not be the rating in the site file.
        rated_watts = 1000 * (self._wiring.device.rating_kw or 0)
        self._max_watts = self._rating((702, 121, 120), ("WMax", "WMaxRtg", "WRtg")) or rated_watts
        stores = self._found.keys() & {124, 713, 802}
        self._inputs = self._model(MODULES_MODEL) if stores else None
        self._bank = self._model(802)
        self._store = self._model(124) if self._inputs else None

    def _control(self, name: str, form: Form, model: Model) -> Control:
        full_var = self._max_watts
        if form.point == "VArMaxPct":
            full_var = (
                self._rating((121, 120), ("VArMaxQ1", "VArRtgQ1")) or 1000 * self._wiring.points.setpoints[name].high
            )
        per_kvar = self._wiring.sunspec_sign(reactive=True) * (1000 if form.point == "VarSet" else 1e5 / full_var)
        return Control(model, form, self._wiring, lambda kvar: {form.point: per_kvar * kvar})

    def _required_ac(self) -> Model:
        if self._ac is None:
            raise RefusedError(f"it has no SunSpec model for an inverter ({', '.join(map(str, MEASUREMENT_MODELS))})")
        return self._ac

    def _asleep(self) -> bool:
        """At night an inverter may mark its power as not implemented, and its state too."""
        ac = self._required_ac()
        state = "InvSt" if ac.id == 701 else "St"
        return ac.get("W") is None and not ac.refuses_to_show("W") and ac.get(state) not in PRODUCING[state]

    def _ac_watts(self) -> float | None:
        return 0.0 if self._asleep() else self._required_ac().get("W")

    def _ac_kvar(self) -> float | None:
        return self._kilo(self._ac.first_of(("Var", "VAr")), reactive=True) if self._ac else None

    def _battery_watts(self) -> float | None:
        """Of a hybrid, whose AC power is that of its array and its battery together. None for any other."""
        if inputs := self._storage_inputs():
            charging, discharging = (self._input_watts(number) for number in inputs)
            return discharging - charging
        if self._bank and (self._hybrid or self._inputs or self._ac is None):
            return self._bank.get("W")
        return None

    def _storage_inputs(self) -> tuple[int, int] | None:
        """Where the battery is listed among the DC inputs, it is the last two: charging, and discharging."""
        numbers = self._input_numbers()
        if self._inputs is None or len(numbers) < 3:
            return None
        label = self._inputs.text(f"module.{numbers[-1]}.IDStr").strip().lower()
        unlabelled = not label and self._bank is None and self._store and self._store.get("ChaState") is not None
        return (numbers[-2], numbers[-1]) if "discha" in label or unlabelled else None

    def _input_numbers(self) -> list[int]:
        inputs = self._inputs
        return [n for n in range(1, MOST_REPEATS + 1) if inputs and inputs.has(f"module.{n}.DCW")]

    def _input_watts(self, number: int) -> float:
        """An input that is idle may read as not implemented."""
        return (self._inputs and self._inputs.get(f"module.{number}.DCW")) or 0.0
