"""The registers of one device as they were last read, and the fewest requests that read them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from adapters.field.modbus.link import Connection, RefusedError
from config.modbus import Address
from config.register import Table
from config.register_map import MappedRegister, RegisterMap


class Span(NamedTuple):
    link: str
    unit: int
    table: Table
    address: int
    end: int

    @classmethod
    def of(cls, register: MappedRegister, device: Address) -> "Span":
        return cls(*device.unit_of(register), register.table, register.address, register.address + register.width)


class Registers:
    def __init__(self, connections: Mapping[str, Connection], layout: RegisterMap, polled: Iterable[Span]) -> None:
        self._connections, self._polled = connections, sorted(set(polled))
        self._layout = layout
        self.forget()

    def forget(self) -> None:
        """The device may come back with other firmware."""
        self.words: dict[Span, list[int]] = {}
        # What the device says that it does not have. It is not asked for again.
        self.refused: dict[Span, RefusedError] = {}
        self._requests = _batched(self._polled, self._layout)

    def poll(self) -> None:
        self._requests = [answered for spans in self._requests for answered in self._read_together(spans)]

    def read(self, span: Span) -> list[int]:
        self.words[span] = self._ask(span)
        return self.words[span]

    def _read_together(self, spans: list[Span]) -> list[list[Span]]:
        """Returns the requests that were answered: this one, or the parts that it had to be split into."""
        whole = spans[0]._replace(end=max(span.end for span in spans))
        try:
            words = self._ask(whole)
        except RefusedError as refusal:
            if not refusal.unmapped:
                raise
            if len(spans) == 1:
                self.refused[whole] = refusal
                self.words.pop(whole, None)
                return []
            half = len(spans) // 2
            return self._read_together(spans[:half]) + self._read_together(spans[half:])
        self.words |= {span: words[span.address - whole.address : span.end - whole.address] for span in spans}
        return [spans]

    def _ask(self, span: Span) -> list[int]:
        return self._connections[span.link].read(span.unit, span.table, span.address, span.end - span.address)


def _batched(spans: Sequence[Span], layout: RegisterMap) -> list[list[Span]]:
    """Neighbours are read in one request, and no value is ever split between two."""
    requests: list[list[Span]] = []
    for span in spans:
        if requests and not layout.one_value_a_read and _fits(requests[-1], span, layout):
            requests[-1].append(span)
        else:
            requests.append([span])
    return requests


def _fits(request: list[Span], span: Span, layout: RegisterMap) -> bool:
    first, gap = request[0], span.address - max(other.end for other in request)
    same_table = (first.link, first.unit, first.table) == (span.link, span.unit, span.table)
    return same_table and gap <= layout.largest_gap and span.end - first.address <= layout.most_registers_a_read
