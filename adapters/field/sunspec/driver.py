"""What the drivers of SunSpec devices share: discovery, and setpoints that span several points."""

from dataclasses import dataclass, field

from adapters.field.modbus.link import Connection, NoAnswerError, RefusedError
from adapters.field.sunspec.model import Found, Model, discover
from config.modbus import Address

COMPLETED = 1


@dataclass(frozen=True)
class Control:
    """One setpoint, as points of a model."""

    model: Model
    # Modes and time-outs, which a device may keep in flash: written only on change.
    stored: dict[str, float]
    # Written each time, in this order, which restarts the device's reversion timer.
    volatile: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Curve:
    """In models 705 and 711 the active set, number 1, is read-only. Set 2 is written and then adopted."""

    model: Model
    group: str
    points: dict[str, float]

    def held(self) -> bool:
        active = all(self.model.holds(f"{self.group}.1.{name}", value) for name, value in self.points.items())
        return active and self.model.get("Ena") == 1

    def adopt(self) -> None:
        for name, value in self.points.items():
            if not self.model.holds(f"{self.group}.2.{name}", value):
                self.model.write(f"{self.group}.2.{name}", value)
        self.model.write(f"Adpt{self.group}Req", 2)
        self.model.read()
        # A device that is still at it is asked again after a later poll.
        if self.model.get(f"Adpt{self.group}Rslt") == COMPLETED and self.model.get("Ena") != 1:
            self.model.write("Ena", 1)


class SunSpecDriver:
    def __init__(self, connection: Connection, address: Address) -> None:
        self._connection, self._address = connection, address
        self._found: dict[int, Found] | None = None
        self._polled: list[Model] = []
        self._supervision: Model | None = None

    def read(self) -> dict[str, float | None]:
        try:
            if self._found is None:
                self._discover()
            else:
                for model in self._polled:
                    model.read()
        except (NoAnswerError, RefusedError):
            self._found = None  # it may come back with other firmware, and its models elsewhere
            raise
        return self._values() | {"local": (self._supervision and self._supervision.get("LocRemCtl")) or 0}

    def takes(self, name: str) -> bool:
        return self._supervision is not None if name == "heartbeat" else self._control(name, 0) is not None

    def settings(self) -> dict[str, float]:
        return {}

    def holds(self, name: str, value: float) -> bool:
        control = self._control(name, value)
        if isinstance(control, Control):
            return all(control.model.holds(*point) for point in (control.stored | control.volatile).items())
        return control is not None and control.held()

    def is_volatile(self, name: str) -> bool:
        return isinstance(self._control(name, 0), Control)

    def write(self, name: str, value: float) -> None:
        if name == "heartbeat" and self._supervision:
            self._supervision.write("ControllerHb", value)
        elif control := self._control(name, value):
            control.model.read()  # the scale factors may have changed since the poll
            if isinstance(control, Curve):
                control.adopt()
            else:
                changed = {
                    key: wanted for key, wanted in control.stored.items() if not control.model.holds(key, wanted)
                }
                for point in (changed | control.volatile).items():
                    control.model.write(*point)
            control.model.read()

    def _discover(self) -> None:
        self._found = {found.model_id: found for found in reversed(discover(self._connection, self._address.unit))}
        self._polled = []
        self._supervision = self._optional(715)
        self._choose_models()

    def _optional(self, *model_ids: int, polled: bool = True) -> Model | None:
        """The first of these models that the device has."""
        found = next((self._found[i] for i in model_ids if self._found and i in self._found), None)
        model = Model(self._connection, self._address.unit, found) if found else None
        if model and polled:
            self._polled.append(model)
        return model

    def _required(self, purpose: str, *model_ids: int) -> Model:
        if model := self._optional(*model_ids):
            return model
        raise RefusedError(f"it has no SunSpec model for {purpose} ({', '.join(map(str, model_ids))})")

    def _powers(self, model: Model, prefix: str = "") -> dict[str, float | None]:
        watts, var = model.get("W"), model.first_of(("Var", "VAr", "VAR"))
        return {
            f"{prefix}kw": None if watts is None else self._address.kw_sign * watts / 1000,
            f"{prefix}kvar": None if var is None else self._address.kvar_sign * var / 1000,
        }

    def _choose_models(self) -> None:
        raise NotImplementedError

    def _values(self) -> dict[str, float | None]:
        raise NotImplementedError

    def _control(self, name: str, value: float) -> Control | Curve | None:
        return None
