"""The driver of a device that a register map or a profile describes."""

from collections.abc import Iterator, Mapping, Sequence

from adapters.clock import Clock
from adapters.field.modbus.codec import decode
from adapters.field.modbus.driver import RELEASE, TAKE_CONTROL, Writing
from adapters.field.modbus.events import EventOrder
from adapters.field.modbus.link import Connection, NoAnswerError, RefusedError
from adapters.field.modbus.point_codec import PointCodec, Writes
from adapters.field.modbus.registers import Registers, Span
from adapters.field.wiring import Wiring
from config.devices.points import ORDERS, Values
from config.devices.tap_changer import PULSES
from config.register_map import SETTLE_SECONDS, Constant, MappedPoint, MappedRegister

# These act whenever they are written. A device may well refuse to have them read.
MOMENTARY = (*PULSES, *ORDERS, "heartbeat")


class MappedDriver:
    def __init__(self, wiring: Wiring, connections: Mapping[str, Connection], clock: Clock) -> None:
        self._wiring, self._connections, self._points = wiring, connections, wiring.layout.points
        self._constants = {TAKE_CONTROL: wiring.layout.take_control or None, RELEASE: wiring.layout.release}
        self._registers = Registers(connections, wiring.layout, map(self._span, self._polled()))
        self._codec = PointCodec(wiring.device, wiring.address, self._words_of)
        self._events = {name: EventOrder(p.settle_seconds, clock) for name, p in self._points.items() if p.events}
        # What was last written to the registers that cannot be read.
        self._sent: dict[Span, list[int]] = {}

    def read(self) -> dict[str, float | None]:
        try:
            self._registers.poll()
            values = self._values(self._codec)
            self._require_essentials(values)
        except (NoAnswerError, RefusedError):
            self._registers.forget()
            self._sent.clear()  # it may have restarted
            raise
        return values

    def with_words_swapped(self) -> dict[str, float | None]:
        """What the last read would have given with the other word order."""

        def swapped(register: MappedRegister) -> list[int] | None:
            words = self._words_of(register)
            return words and words[::-1]

        values = self._values(PointCodec(self._wiring.device, self._wiring.address, swapped))
        return {name: value for name, value in values.items() if self._points[name].words > 1}

    def writing(self, name: str) -> Writing | None:
        refresh_seconds = self._wiring.refresh_seconds
        if (constants := self._constants.get(name)) is not None:
            repeated = name == TAKE_CONTROL and any(constant.volatile for constant in constants)
            return Writing(
                all(map(self._is_read, constants)), SETTLE_SECONDS, refresh_seconds if repeated else None, repeated
            )
        if (point := self._points.get(name)) is None:
            return None
        shows = self._is_read(point) if point.readable else self._shown(point) is not None
        reads_back = shows and not point.events and name not in MOMENTARY
        repeat_seconds = min(point.repeat_seconds or refresh_seconds, refresh_seconds)
        repeated = point.volatile or point.repeat_seconds is not None
        return Writing(reads_back, point.settle_seconds, repeat_seconds if repeated else None, repeated)

    def settings(self) -> Values:
        return {}

    def holds(self, name: str, setpoints: Values) -> bool:
        point = self._points.get(name)
        if name in MOMENTARY:
            return False
        if name in self._events:
            return self._events[name].stands(setpoints[name], self._shown(self._points[name]))
        writes = self._writes(name, setpoints)
        if point and (shown := self._shown(point)) is not None:
            return self._shows(point, shown, writes)
        return all(self._has(register, words) for register, words in writes)

    def send(self, names: Sequence[str], setpoints: Values) -> None:
        if len(names) == 1:
            self._write_one(names[0], setpoints)
        else:
            self._write_adjacent(names, setpoints)

    def _write_adjacent(self, names: Sequence[str], setpoints: Values) -> None:
        self._request([write for name in names for write in self._writes(name, setpoints)])
        points = [self._points[name] for name in names]
        self._read_again([point if point.readable else point.read_back for point in points])

    def _write_one(self, name: str, setpoints: Values) -> None:
        if name == "heartbeat" and self._points[name].type == "bit":
            setpoints = {name: setpoints[name] % 2}
        if name == RELEASE:
            self._sent.clear()
            for order in self._events.values():
                order.sent(None)
        if (constants := self._constants.get(name)) is not None:
            self._write_constants(constants, every=name == RELEASE)
            return
        point = self._points[name]
        for register in point.own_registers:
            self._refresh_if_shared(register)
        for write in self._writes(name, setpoints):
            self._request([write])
        if name in self._events:
            self._events[name].sent(setpoints[name])
        elif name not in MOMENTARY:
            self._read_again(point.own_registers if point.readable else [point.read_back])

    def _write_constants(self, constants: Sequence[Constant], every: bool) -> None:
        """A setting that the device holds already is left alone, since it may be kept in flash memory."""
        for constant in constants:
            self._refresh_if_shared(constant)
            register, words = self._codec.constant(constant)
            if every or constant.volatile or not self._has(register, words):
                self._request([(register, words)])
        self._read_again([constant for constant in constants if not constant.write_only])

    def _polled(self) -> Iterator[MappedRegister]:
        for name, point in self._points.items():
            if point.readable and name not in MOMENTARY:
                yield from point.own_registers
            yield from point.helping_registers
        yield from (constant for constant in self._wiring.layout.take_control if not constant.write_only)

    def _values(self, codec: PointCodec) -> dict[str, float | None]:
        values: dict[str, float | None] = {}
        # A power factor needs the active power, so it comes last.
        for name, point in sorted(self._points.items(), key=lambda item: item[1].given_in == "power_factor"):
            others = {other: value for other, value in values.items() if value is not None}
            if name in self._events:
                ordered = self._events[name].value
                values[name] = self._shown(point) if ordered is None else ordered
            elif point.read_back and (shown := codec.term(point.read_back)) is not None:
                values[name] = codec.from_given(name, point, shown, others)
            elif name not in MOMENTARY:
                values[name] = codec.value(name, point, others)
        return values

    def _require_essentials(self, values: Mapping[str, float | None]) -> None:
        """Models and firmware differ in what they have. Only what the controller can do without may be refused."""
        measurements = self._wiring.points.measurements
        for name, value in values.items():
            point = self._points[name]
            dispensable = name == "local" or (name in measurements and measurements[name].dispensable)
            if value is None and point.readable and not dispensable:
                for register in (*point.own_registers, *point.helping_registers):
                    if refusal := self._registers.refused.get(self._span(register)):
                        raise refusal

    def _writes(self, name: str, setpoints: Values) -> Writes:
        if (constants := self._constants.get(name)) is not None:
            # Of several writes to one register, only the last can be seen in it.
            return list({(self._span(c), c.bit): self._codec.constant(c) for c in constants}.values())
        point = self._points[name]
        measured_kw = self._codec.value("kw", self._points["kw"], {}) if "kw" in self._points else None
        return self._codec.writes(point, self._codec.to_given(name, point, {"kw": measured_kw or 0, **setpoints}))

    def _shown(self, point: MappedPoint) -> float | None:
        return self._codec.term(point.read_back) if point.read_back else None

    def _shows(self, point: MappedPoint, shown: float, writes: Writes) -> bool:
        """To within one step of the register that shows it, which may be the coarser one."""
        assert point.read_back
        written = {self._span(register): words for register, words in writes}

        def words_of(register: MappedRegister) -> list[int]:
            return written.get(self._span(register)) or self._words_of(register) or [0] * register.words

        wanted = PointCodec(self._wiring.device, self._wiring.address, words_of).given(point) or 0.0
        step = abs(point.read_back.scale) * (self._codec.factor(point.read_back) or 1)
        return abs(shown - wanted) < (1e-5 * max(abs(wanted), 1) if "float" in point.read_back.type else 0.999 * step)

    def _has(self, register: MappedRegister, words: list[int]) -> bool:
        present = self._words_of(register)
        if present is None or len(words) != register.words:
            return present == words
        return decode(register, present) == decode(register, words)

    def _request(self, adjacent: Writes) -> None:
        written = {self._span(register): words for register, words in adjacent}
        for span in written:
            self._registers.words.pop(span, None)
        link, unit, table, address, _ = min(written)
        all_words = [word for words in written.values() for word in words]
        self._connections[link].write(unit, table, address, all_words, self._wiring.single_writes)
        self._sent |= written

    def _read_again(self, registers: Sequence[MappedRegister | None]) -> None:
        for span in dict.fromkeys(self._span(register) for register in registers if register):
            if span not in self._registers.refused:
                self._registers.read(span)

    def _refresh_if_shared(self, register: MappedRegister) -> None:
        """Another bit of the same register may have been written since the poll."""
        if register.bit is not None:
            self._registers.read(self._span(register))

    def _is_read(self, register: MappedRegister) -> bool:
        return self._span(register) in self._registers.words

    def _words_of(self, register: MappedRegister) -> list[int] | None:
        span = self._span(register)
        return self._registers.words.get(span) or self._sent.get(span)

    def _span(self, register: MappedRegister) -> Span:
        return Span.of(register, self._wiring.address)
