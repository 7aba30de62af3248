import math
import time

import pytest

from adapters.files.matpower import read_opf_case
from config.errors import InputError
from optimizer.opf import solve_opf
from tests.sites import CASES

# Two buses joined by a lossless line. Power is cheap at bus 1 and needed at bus 2.
TWO_BUSES = """
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1 1; 2 1 100 0 {shunt_mw} 0 1 1 0 110 1 1 1];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 200 0; 2 0 0 500 -500 1 100 1 {most} 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 {shift} 1 {angles}];
mpc.gencost = [{cost}; 2 0 0 2 30 0 0 0 0 0];
"""
DEFAULTS = {"shunt_mw": 0, "most": 200, "shift": 0, "angles": "-360 360", "cost": "2 0 0 2 10 0 0 0 0 0"}


def solved(tmp_path, text):
    (path := tmp_path / "case.m").write_text(text)
    return solve_opf(read_opf_case(path), time.perf_counter, 60)


def over_the_line_mw(degrees):
    return 1000 * math.sin(math.radians(degrees))


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, 1000),
        ({"angles": "0 0"}, 1000),
        ({"shunt_mw": 20}, 1200),
        ({"angles": "-3 3"}, 3000 - 20 * over_the_line_mw(3)),
        ({"angles": "-3 3", "shift": 1}, 3000 - 20 * over_the_line_mw(2)),
        # The marginal cost 10 + 0.4 P meets 30 at 50 MW.
        ({"cost": "2 0 0 3 0.2 10 7 0 0 0"}, 500 + 500 + 7 + 1500),
        ({"cost": "1 0 0 3 0 0 40 400 200 8400"}, 400 + 1800),
    ],
)
def test_cases_worked_out_on_paper(tmp_path, changes, cost):
    result = solved(tmp_path, TWO_BUSES.format(**DEFAULTS | changes))
    assert result.status == "feasible"
    assert result.verdict.cost_per_hour == pytest.approx(cost, rel=1e-4)


def test_a_limit_splits_the_prices(tmp_path):
    result = solved(tmp_path, TWO_BUSES.format(**DEFAULTS | {"angles": "-3 3"}))
    assert result.prices_per_kwh == pytest.approx((0.010, 0.030), rel=1e-3)


def test_an_impossible_case_names_the_limit(tmp_path):
    result = solved(tmp_path, TWO_BUSES.format(**DEFAULTS | {"angles": "-3 3", "most": 10}))
    assert result.status == "infeasible"
    assert ("angle difference", "branch 1-2") in {(v.limit, v.where) for v in result.verdict.violations}


def test_the_wscc_system_costs_what_matpower_publishes(tmp_path):
    network = (CASES / "nine-bus" / "network.m").read_text().replace("1.05\t0.95", "1.1\t0.9")
    units = """
    mpc.baseMVA = 100;
    mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) * 100;
    mpc.branch(:, 6) = 100 * mpc.branch(:, 6);
    mpc.gen = [1 0 0 300 -300 1 100 1 250 10; 2 0 0 300 -300 1 100 1 300 10; 3 0 0 300 -300 1 100 1 270 10];
    mpc.gencost = [2 0 0 3 0.11 5 150; 2 0 0 3 0.085 1.2 600; 2 0 0 3 0.1225 1 335];
    """
    assert solved(tmp_path, network + units).verdict.cost_per_hour == pytest.approx(5296.69, rel=1e-4)


@pytest.mark.parametrize("cost", ["2 0 0 3 -0.2 10 0 0 0 0", "1 0 0 3 0 0 40 4000 200 4100"])
def test_a_concave_cost_is_refused(tmp_path, cost):
    with pytest.raises(InputError, match=r"row 1: .* not convex"):
        solved(tmp_path, TWO_BUSES.format(**DEFAULTS | {"cost": cost}))
