"""A battery that forms only alone follows its setpoints beside a generator. A plan takes it to hold the frequency."""

from collections.abc import Mapping
from dataclasses import replace

from adapters.field.view import View
from config.devices.battery import Battery
from daemon.supervision.responses import Writes

# Below 1, so that a generator's reading which lags by a poll cannot make it swing.
GAIN = 0.7


def as_they_act(view: View) -> View:
    """Of one part of the network."""
    batteries = _in_an_island(view)
    if not (batteries and _forming_generators(view)):
        return view
    site = view.site.with_devices(battery.as_follower() for battery in batteries)
    return replace(view, site=site, site_parts=(site,))


def standing_in(wanted: Writes, view: View, demands_kva: Mapping[str, complex]) -> Writes:
    """Beside generators it takes over what they give beyond their references, as it would by forming.

    Alone, its setpoints are kept at what it gives, and a generator joins it at its minimum. So nothing jumps.
    """
    batteries = [battery for battery in _in_an_island(view) if wanted.get(battery.name)]
    units, measured = _forming_generators(view), view.snapshot.good(batteries)
    told = {unit.name: unit for unit in view.site.generators if "ref_kw" in wanted.get(unit.name, {})}
    beyond_kw = sum(units[name]["kw"] - wanted[name]["ref_kw"] for name in told.keys() & units.keys())
    more_kw = GAIN * beyond_kw + bool(units) * _switched_kw(wanted, view, demands_kva)
    changed: Writes = {}
    for battery in (battery for battery in batteries if battery.name in measured):
        share, own = battery.max_kw / sum(each.max_kw for each in batteries), measured[battery.name]
        kvar = wanted[battery.name]["ref_kvar"] if units else own.get("kvar", 0)
        changed[battery.name] = {
            **wanted[battery.name],
            "ref_kw": own["kw"] + share * more_kw,
            "ref_kvar": kvar,
        }
    if batteries and not units:
        changed |= {name: {**wanted[name], "ref_kw": unit.min_kw} for name, unit in told.items()}
    return wanted | changed


def _switched_kw(wanted: Writes, view: View, demands_kva: Mapping[str, complex]) -> float:
    """The load that these writes close, less what they shed. Generators at their ratings have no room for it."""
    measured = view.snapshot.good(load for load in view.site.loads if wanted.get(load.name))
    moves = {name: wanted[name]["close"] - load["closed"] for name, load in measured.items()}
    return sum(move * demands_kva.get(name, 0).real for name, move in moves.items())


def _in_an_island(view: View) -> list[Battery]:
    batteries = view.site.batteries if view.islanded and not view.dead else []
    return [battery for battery in batteries if battery.forms_only_alone and battery.name not in view.conditions]


def _forming_generators(view: View) -> Writes:
    units = view.known(unit for unit in view.site.generators if unit.droop)
    return {name: unit for name, unit in units.items() if unit["running"]}
