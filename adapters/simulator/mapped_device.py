"""One simulated device behind its register map: it shows its twin's values, and acts on what is written."""

import math
from collections.abc import Iterable
from operator import itemgetter

from pymodbus.constants import ExcCodes

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from adapters.field.modbus.mapped import MOMENTARY
from adapters.field.modbus.point_codec import PointCodec, Writes
from adapters.field.modbus.registers import Span
from adapters.field.wiring import Wiring
from adapters.simulator.plant import Plant
from config.devices.points import Measurement, Setpoint, Values
from config.register import Table
from config.register_map import MappedPoint, MappedRegister, RegisterMap, Term

# One word: its link, unit, table and address, and its place in a value that is only ever read whole.
Cell = tuple[str, int, Table, int, int]


def cells_of(span: Span, layout: RegisterMap) -> list[Cell]:
    places = range(span.end - span.address)
    if layout.one_value_a_read:
        return [(span.link, span.unit, span.table, span.address, place) for place in places]
    return [(span.link, span.unit, span.table, span.address + place, 0) for place in places]


class MappedDevice:
    def __init__(self, plant: Plant, wiring: Wiring, words: dict[Cell, int]) -> None:
        """`words` is shared with the site's other devices."""
        self._plant, self._wiring, self._words = plant, wiring, words
        self.name, self.layout = wiring.device.name, wiring.layout
        self._codec = PointCodec(wiring.device, wiring.address, self._words_of)
        points, constants = self.layout.points, [*self.layout.take_control, *(self.layout.release or ())]
        self._setpoints = {name: p for name, p in points.items() if name in (*wiring.points.setpoints, "heartbeat")}
        self._writable = [*constants, *(r for point in self._setpoints.values() for r in point.own_registers)]
        shown = [r for p in points.values() for r in (*p.helping_registers, *(p.own_registers if p.readable else ()))]
        self.readable = set(self._cells([*shown, *(constant for constant in constants if not constant.write_only)]))
        self.units = {wiring.address.unit_of(register) for _, register in self.layout.registers()}
        # What the twin held of each setpoint when the registers were last brought into line with it.
        self._in_line: dict[str, float] = {}
        self._set_scale_factors()

    def show(self, shown: set[Cell], sums: bool) -> list[Cell]:
        """Adds to `shown` the registers that it sets. Returns those that cannot hold their values."""
        chosen = {name: point for name, point in self.layout.points.items() if bool(point.plus) == sums}
        values, failed = self._plant.read(self.name) if chosen else {}, []
        for name, point in sorted(chosen.items(), key=lambda item: item[0] in self._setpoints):
            try:
                if name in self._setpoints:
                    self._show_setpoint(name, point, values, shown)
                else:
                    self._show_measurement(name, point, values, shown)
            except OutOfRangeError:
                failed += self._cells(point.terms)
        return failed

    def accept(self, span: Span, words: list[int]) -> ExcCodes | None:
        cells = cells_of(span, self.layout)
        events = {name: p.events for name, p in self._setpoints.items() if p.events and self._cells([p])[0] == cells[0]}
        ordered = {name: value for name, codes in events.items() for value, code in codes.items() if code == words}
        touched = [register for register in self._writable if set(self._cells([register])) <= set(cells)]
        if not ordered and set(self._cells(touched)) != set(cells):
            return ExcCodes.ILLEGAL_VALUE if events else ExcCodes.ILLEGAL_ADDRESS  # not a setpoint, or a part of one
        before = dict(self._words)
        was_controlled = self._controlled()
        self._words.update(zip(cells, words, strict=True))
        if not ordered and not any(self._makes_sense(register) for register in touched):
            self._words.update(before)
            return ExcCodes.ILLEGAL_VALUE
        with self._plant.at_once():
            self._act(ordered, set(cells), was_controlled)
        if self._plant.suffers([self.name], "ignored_writes", "local_mode"):
            self._words.update({cell: before.get(cell, 0) for cell in cells})
        return None

    def _act(self, ordered: Values, written: set[Cell], was_controlled: bool) -> None:
        """A device that needs to be taken under control follows its own settings until it is."""
        controlled, own = self._controlled(), self._plant.twins[self.name].own_settings()
        for name, point in self._setpoints.items():
            if point.events:
                value = ordered.get(name)
            elif controlled != was_controlled or (
                controlled and written.intersection(self._cells(point.own_registers))
            ):
                value = self._codec.value(name, point, self._plant.read(self.name)) if controlled else None
                value = own.get(name) if value is None else value
            else:
                continue
            if value is not None and (controlled == was_controlled or value != self._in_line.get(name)):
                times_out = controlled and (point.volatile or point.repeat_seconds)
                self._plant.write(self.name, {name: value}, self._wiring.watchdog_seconds if times_out else 0)
                self._in_line[name] = self._plant.read(self.name).get(name, 0)

    def _controlled(self) -> bool:
        return all(self._holds(*self._codec.constant(constant)) for constant in self.layout.take_control)

    def _holds(self, register: MappedRegister, words: list[int]) -> bool:
        return self._words_of(register) == words

    def _makes_sense(self, register: MappedRegister) -> bool:
        words = self._words_of(register)
        return len(words) != register.words or decode(register, words) is not None

    def _show_setpoint(self, name: str, point: MappedPoint, values: Values, shown: set[Cell]) -> None:
        """The registers keep what was written until the twin does something else, as when it has timed out."""
        if name in MOMENTARY:
            return
        value = values[name]
        if self._in_line.get(name) != value and not point.events:
            self._put(self._codec.writes(point, self._codec.to_given(name, point, {**values, name: value})))
            self._in_line[name] = value
        if point.read_back and not shown.intersection(self._cells([point.read_back])):
            self._put([self._showing(point.read_back, value if point.events else self._codec.given(point) or 0)])

    def _show_measurement(self, name: str, point: MappedPoint, values: Values, shown: set[Cell]) -> None:
        given = self._codec.to_given(name, point, values)
        writes = [self._showing(point.instead, given)] if point.instead else []
        if point.direction:
            writes.append(self._codec.encoded(point.direction, 1 if given >= 0 else -1))
            given = abs(given)
        free = [term for term in point.terms if not (point.plus and shown.intersection(self._cells([term])))]
        given -= sum(self._codec.term(term) or 0 for term in point.terms if term not in free)
        # A difference of two unsigned registers puts a value into the one of its sign.
        taking = [term for term in free if not term.type.startswith("u") or term.sign * given >= 0] or free
        writes += [self._showing(term, given / len(taking) if term in taking else 0) for term in free]
        self._put(writes)
        shown.update(self._cells(point.terms))

    def _showing(self, term: Term, value: float) -> tuple[MappedRegister, list[int]]:
        plain = term.model_copy(update={"enum": None, "above": None}) if term.enum or term.above is not None else term
        if term.above is not None:
            return self._codec.encoded(plain, value and 1.1 * term.above + abs(term.scale))
        if term.enum and value not in term.enum.values() and value == term.otherwise:
            return term, encode(plain, min(set(range(len(term.enum) + 1)) - term.enum.keys()))
        return self._codec.encoded(term, value / (self._codec.factor(term) or 1))

    def _set_scale_factors(self) -> None:
        """Each is the finest at which 16 bits hold twice the range of every point that it scales."""
        ranges: dict[str, Measurement | Setpoint] = {
            **self._wiring.points.measurements,
            **self._wiring.points.setpoints,
        }
        needed: list[tuple[int, MappedRegister]] = []
        for name, point in self.layout.points.items():
            for term in point.terms:
                if term.scale_factor and name in ranges:
                    most = max(-ranges[name].low, ranges[name].high, 1e-3)
                    raw = (
                        2 * most / self._wiring.address.worth_of(point, self._wiring.device.rating_kw) / abs(term.scale)
                    )
                    needed.append((math.ceil(math.log10(raw / 32767)), term.scale_factor))
        # Where points share one, the coarsest is written last.
        self._put([self._codec.encoded(register, exponent) for exponent, register in sorted(needed, key=itemgetter(0))])

    def _put(self, writes: Writes) -> None:
        for register, words in writes:
            self._words.update(zip(self._cells([register]), words, strict=True))

    def _words_of(self, register: MappedRegister) -> list[int]:
        return [self._words.get(cell, 0) for cell in self._cells([register])]

    def _cells(self, registers: Iterable[MappedRegister]) -> list[Cell]:
        return [cell for r in registers for cell in cells_of(Span.of(r, self._wiring.address), self.layout)]
