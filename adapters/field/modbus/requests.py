"""Which setpoints can share one write request, so that a device never holds parts of two droop lines."""

from collections.abc import Collection

from adapters.field.modbus.registers import Span
from adapters.field.wiring import Wiring
from config.register_map import MappedPoint

REFERENCES = ("ref_kw", "ref_kvar", "ref_hz", "ref_pu", "no_load_hz", "no_load_pu")
# The points of one request, in the order of their registers.
Request = tuple[str, ...]


def requests_for(wiring: Wiring, names: Collection[str]) -> list[Request]:
    """In the order given. Adjacent references take the place of the first of them, so `run` stays last."""
    joined = {name: request for request in _adjacent_references(wiring, names) for name in request}
    return list(dict.fromkeys(joined.get(name, (name,)) for name in names))


def _adjacent_references(wiring: Wiring, names: Collection[str]) -> list[Request]:
    if wiring.single_writes or wiring.layout.one_value_a_read:
        return []
    spans = {
        Span.of(point, wiring.address): name
        for name, point in wiring.layout.points.items()
        if name in REFERENCES and name in names and _is_one_value(point)
    }
    runs: list[list[Span]] = []
    for span in sorted(spans):
        if runs and _follows(span, runs[-1][-1]):
            runs[-1].append(span)
        else:
            runs.append([span])
    return [tuple(spans[span] for span in run) for run in runs]


def _is_one_value(point: MappedPoint) -> bool:
    return point.table == "holding" and point.bit is None and len(point.own_registers) == 1


def _follows(span: Span, before: Span) -> bool:
    return (span.link, span.unit, span.address) == (before.link, before.unit, before.end)
