"""Which of an operator's pins are set aside."""

from datetime import timedelta

import pytest

from config.devices.generator import GeneratorState
from optimizer.state import Pin
from tests.sites import NOON, lossless, solve, unit, verified, with_state

CLINIC = {"name": "clinic", "bus": 2, "share_of_bus": 1, "priority": 1, "lost_load_cost_per_kwh": 50}


def pinned(problem, *pins):
    return with_state(problem, pins={(name, point): Pin(v, NOON + timedelta(hours=9)) for name, point, v in pins})


def three_units(**tables):
    """The grid gives at most 60 of the 100 kW."""
    units = [unit(name=name, max_kw=50) for name in "abc"]
    return lossless([0.1], generator=units, grid={"max_import_kw": 60}, measured=GeneratorState(True, 0), **tables)


@pytest.mark.parametrize("loads", [[], [CLINIC]])
def test_only_the_pin_that_conflicts_with_older_ones_is_set_aside(loads):
    pins = ("a", "run", 0), ("b", "run", 0), ("grid", "max_import_kw", 20), ("c", "ref_kw", 45)
    plan = verified(pinned(three_units(load=loads), *pins))
    assert (plan.given_up, plan.set_aside) == (("pins",), (("grid", "max_import_kw"),))
    assert plan.steps[0].outcomes[0].figures("on") == {"a": False, "b": False, "c": True}
    assert plan.steps[0].outcomes[0].devices["c"]["kw"] == pytest.approx(45)


def test_a_critical_load_that_is_pinned_open_stays_open_while_another_pin_goes():
    problem = three_units(load=[CLINIC | {"share_of_bus": 0.5}])
    plan = verified(pinned(problem, ("clinic", "close", 0), ("a", "ref_kw", 40), ("b", "ref_kw", 40)))
    assert plan.set_aside == (("b", "ref_kw"),)
    assert not plan.steps[0].outcomes[0].devices["clinic"]["served"]


def test_pins_are_not_blamed_where_there_is_no_plan_without_them():
    plan = solve(pinned(three_units(load_kw=300), ("a", "ref_kw", 50)))
    assert (plan.status, plan.given_up, plan.set_aside) == ("infeasible", (), ())


def test_a_confirmed_pin_may_cost_the_critical_load():
    problem = pinned(three_units(load=[CLINIC]), *((name, "run", 0) for name in "abc"))
    assert verified(problem).set_aside == (("c", "run"),)
    plan = verified(with_state(problem, confirmed=frozenset("abc")))
    assert (plan.set_aside, plan.steps[0].outcomes[0].devices["clinic"]["served"]) == ((), False)
