"""What the drivers of SunSpec devices share: finding their models, and choosing among the forms of a setpoint."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from adapters.field.modbus.driver import RELEASE, Writing
from adapters.field.modbus.link import Connection, NoAnswerError, RefusedError
from adapters.field.sunspec.controls import Control, Form
from adapters.field.sunspec.discovery import Found, discover
from adapters.field.sunspec.model import Model
from adapters.field.wiring import Wiring
from config.devices.points import Values


class SunSpecDriver:
    # For each setpoint, its forms in order of preference.
    forms: ClassVar[dict[str, tuple[Form, ...]]] = {}

    def __init__(self, connection: Connection, wiring: Wiring) -> None:
        self._connection, self._wiring = connection, wiring
        self._found: dict[int, Found] = {}
        self._models: dict[int, Model] = {}
        self._controls: dict[str, Control] = {}
        self._must_discover = True

    def read(self) -> dict[str, float | None]:
        try:
            if self._must_discover:
                self._discover()
            else:
                self._read_models()
            values = self._values()
        except (NoAnswerError, RefusedError):
            self._must_discover = True  # it may come back with other firmware, and its models elsewhere
            raise
        self._must_discover |= any(values.get(name, 0) is None for name in ("kw", "load_kw", "soc"))
        local = any(self._models[i].get("LocRemCtl") for i in (715, 802) if i in self._models)
        return values | {"local": local and bool(self._wiring.points.setpoints)}

    def writing(self, name: str) -> Writing | None:
        if name == "heartbeat":
            beats = 715 in self._models and self._models[715].get("ControllerHb") is not None
            return Writing(reads_back=False) if beats else None
        if name == RELEASE:
            return Writing(reads_back=False) if self._controls else None
        return self._controls[name].writing if name in self._controls else None

    def settings(self) -> Values:
        return {}

    def holds(self, name: str, setpoints: Values) -> bool:
        return name in self._controls and self._controls[name].holds(self._wanted(name, setpoints))

    def send(self, names: Sequence[str], setpoints: Values) -> None:
        for name in names:
            self.write(name, setpoints)

    def write(self, name: str, setpoints: Values) -> None:
        if name == "heartbeat":
            self._models[715].write("ControllerHb", setpoints[name])
        elif name == RELEASE:
            for setpoint, control in self._controls.items():
                self._release(setpoint, control)
        else:
            self._controls[name].write(self._wanted(name, setpoints))

    def _discover(self) -> None:
        self._found = {
            found.model_id: found for found in reversed(discover(self._connection, self._wiring.address.unit))
        }
        known, self._models = self._controls, {}
        self._controls = {}
        if self.forms:
            self._model(715)
        self._choose_models()
        self._choose_controls()
        for name in self._controls.keys() & known.keys():
            self._controls[name].carry_on_from(known[name])
        self._must_discover = False

    def _read_models(self) -> None:
        for model in self._models.values():
            model.read()
        self._choose_controls()

    def _choose_controls(self) -> None:
        """A device that was asleep may offer a control only later."""
        for name, forms in self.forms.items():
            if name not in self._controls and not self._wiring.commanded_by_map and self._uses(name):
                offered = (form for form in forms if self._offers(form, may_be_write_only=name != "ref_kvar"))
                if form := next(offered, None):
                    self._controls[name] = self._control(name, form, self._models[form.model_id])

    def _offers(self, form: Form, may_be_write_only: bool) -> bool:
        model = self._model(form.model_id)
        return model is not None and form.offered_by(model, may_be_write_only)

    def _model(self, *model_ids: int) -> Model | None:
        """The first of these that the device has. It is read at every poll from now on."""
        model_id = next((i for i in model_ids if i in self._found), None)
        if model_id is not None and model_id not in self._models:
            self._models[model_id] = self._read_once(model_id)
        return None if model_id is None else self._models[model_id]

    def _read_once(self, model_id: int) -> Model:
        return Model(self._connection, self._wiring.address.unit, self._found[model_id], self._wiring.single_writes)

    def _rating(self, model_ids: Iterable[int], points: Iterable[str]) -> float | None:
        ratings = (self._read_once(i).first_of(points) for i in model_ids if i in self._found)
        return next(filter(None, ratings), None)

    def _per_unit(self, to_neutral: float | None, between_phases: float | None) -> float | None:
        volts, nominal_volts = to_neutral, self._wiring.address.nominal_volts
        if volts is None and between_phases is not None:  # a device in delta has no neutral
            volts = between_phases / 3**0.5
        return volts / nominal_volts if volts is not None and nominal_volts else None

    def _kilo(self, value: float | None, reactive: bool = False) -> float | None:
        return None if value is None else self._wiring.sunspec_sign(reactive) * value / 1000

    def _wanted(self, name: str, setpoints: Values) -> float:
        return setpoints[name]

    def _uses(self, name: str) -> bool:
        setpoint = self._wiring.points.setpoints[name]
        return setpoint.low < setpoint.high

    def _release(self, name: str, control: Control) -> None:
        control.release(None)

    def _choose_models(self) -> None:
        raise NotImplementedError

    def _values(self) -> dict[str, float | None]:
        raise NotImplementedError

    def _control(self, name: str, form: Form, model: Model) -> Control:
        raise NotImplementedError
