"""A network in several parts, planned part by part. The figures are worked out on paper."""

from dataclasses import replace

import pytest

from adapters.clock import NEVER
from daemon.cli.commands.plan import read_problem
from optimizer.parts import is_planned_in_parts, joined, part_of
from optimizer.state import Pin
from tests.daemon.two_feeders import write_two_feeders
from tests.sites import edit, verified, with_state, with_steps


@pytest.fixture
def path(tmp_path):
    return write_two_feeders(tmp_path)


def whole_of(path):
    return read_problem(path, path.parent / "forecast.csv", None)


def test_only_a_part_that_may_be_an_island_divides_the_problem(path):
    whole = whole_of(path)
    assert not is_planned_in_parts(whole)
    assert is_planned_in_parts(with_state(whole, lost_grids=frozenset({"north"})))
    assert is_planned_in_parts(with_steps(whole, islanded=True))


def test_the_parts_together_cost_what_the_whole_does_and_share_its_import_limit(path):
    whole = whole_of(path)
    parts = [part_of(whole, network) for network in whole.network.parts]
    _, plan = joined(whole, [(part, verified(part)) for part in parts])
    assert plan.verdict.expected_cost == pytest.approx(55 * 0.2 * 0.5, rel=1e-3)
    assert plan.steps[0].outcomes[0].vm_pu == pytest.approx(verified(whole).steps[0].outcomes[0].vm_pu)
    limited = with_state(whole, pins={("grid", "max_import_kw"): Pin(36, NEVER)})
    assert [part_of(limited, network).exchange_range_kw(0)[1] for network in whole.network.parts] == [18, 18]


@pytest.mark.parametrize(("cost", "served"), [(0, False), (3, True)])
def test_a_load_is_not_interrupted_for_less_than_that_costs(path, cost, served):
    """At 2.3 a kWh, shedding 15 kW that are worth 2 saves 2.25 in the half hour."""
    edit(path, "min_off_minutes = 0", f"cost_per_interruption = {cost}")
    whole = whole_of(path)
    plan = verified(replace(whole, steps=tuple(replace(step, import_price=2.3) for step in whole.steps)))
    assert plan.steps[0].outcomes[0].devices["pumps"]["served"] == served
