"""Puts what the sequences ask on top of what the command has made due."""

from config.site.site import Site
from daemon.supervision.responses import Writes
from daemon.supervision.transitions.sequence import Steering


def steered(due: Writes, steering: Steering, site: Site) -> Writes:
    """A unit for which the command has no references starts at its minimum, and takes more by its droop."""
    writes = {name: values for name, values in due.items() if name not in steering.left_open}
    writes |= {name: {"close": 0} for name in steering.shed.intersection(load.name for load in site.loads)}
    nominal = {"ref_kvar": 0.0, "ref_hz": site.frequency.nominal_hz, "ref_pu": site.usual_voltage_pu}
    for unit in (unit for unit in site.generators if unit.name in steering.start):
        writes[unit.name] = {"ref_kw": unit.min_kw, **nominal, **due.get(unit.name, {}), "run": 1}
    for name, most_kw in steering.most_kw.items():
        if "ref_kw" in writes.get(name, {}):
            writes[name] = {**writes[name], "ref_kw": min(writes[name]["ref_kw"], most_kw)}
    return writes | {d.name: {steering.orders[d.name]: 1} for d in site.operated if d.name in steering.orders}
