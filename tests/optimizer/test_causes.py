"""The sentences that say why there is no plan name the limit that is to blame."""

from dataclasses import replace

from config.network import Branch, Bus, Network
from optimizer.causes import causes
from tests.sites import lossless, solve, unit


def why(problem):
    return causes(problem, solve(problem))


def fed_from_both_ends(south_kw):
    """North is three times as near, and so takes 75 kW of the 100."""
    north = {"name": "north", "bus": 1, "max_import_kw": 60, "max_export_kw": 0}
    problem = lossless([0.1], grid=[north, north | {"name": "south", "bus": 3, "max_import_kw": south_kw}])
    buses = (*problem.network.buses, Bus(3, 0, 0, 0, 0, 0.9, 1.1))
    branches = Branch(1, 2, 0, 0.01, 0, None), Branch(3, 2, 0, 0.03, 0, None)
    return replace(problem, network=Network(1000, buses, branches))


def drawing_kvar(problem):
    source, load = problem.network.buses
    return replace(problem, network=replace(problem.network, buses=(source, replace(load, load_kvar=60))))


def test_the_sharing_is_blamed_while_another_connection_has_room():
    assert why(fed_from_both_ends(south_kw=100)) == [
        "The network's impedances decide how the connections share the power, which leaves 15 kW unsupplied at 12:00. "
        "At their limits: north (import limit). With room left: south (75 kW)."
    ]


def test_the_supply_is_blamed_if_the_connections_together_are_too_small():
    assert why(fed_from_both_ends(south_kw=20)) == [
        "The load and the losses exceed what can be supplied by 20 kW at 12:00. "
        "At their limits: north (import limit), south (import limit)."
    ]


def test_an_island_short_of_kvar_names_the_unit_and_its_setting():
    island = lossless([0], islanded=[0], grid=[], generator=[unit(min_kvar=0, max_kvar=0)])
    assert why(drawing_kvar(island)) == [
        "The kvar limits of the units leave 60 kvar unbalanced at 12:00. "
        "At their limits: unit (max_kvar = 0, min_kvar = 0)."
    ]


def test_a_connection_short_of_kvar_is_named_too():
    (cause,) = why(drawing_kvar(lossless([0.1], grid={"max_kvar": 40})))
    assert cause.startswith("The kvar limits of the grid and the units leave 20.")
    assert cause.endswith("At their limits: grid (max_kvar = 40).")
