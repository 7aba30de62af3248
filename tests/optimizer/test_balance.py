import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.balance import Balance, balance_of
from tests.optimizer.test_storage import with_battery
from tests.sites import verified

# It stores a surplus up to 20 kW, covers a load up to 10 kW, and keeps the rest for imports above 50 kW.
BALANCE = Balance("store", ((-150, -40), (-30, -20), (20, 10), (50, 40)))


@pytest.mark.parametrize(
    ("net_kw", "kw"), [(-300, -40), (-100, -20), (-15, -15), (5, 5), (55, 10), (75, 25), (200, 40)]
)
def test_between_the_outcomes(net_kw, kw):
    assert BALANCE.battery_kw(net_kw) == kw


@given(st.floats(-500, 500), st.floats(0, 100))
def test_more_load_never_turns_the_battery_or_the_grid_back(net_kw, more_kw):
    assert -1e-9 <= BALANCE.battery_kw(net_kw + more_kw) - BALANCE.battery_kw(net_kw) <= more_kw + 1e-9


def test_it_gives_what_was_planned_at_the_planned_load_and_never_more_than_is_stored():
    problem = with_battery([0.5, 0.1], 0.3, balancing=True)
    plan = verified(problem)
    balance = balance_of(problem, plan)
    assert [balance.battery_kw(kw) for kw in (100, 5000)] == pytest.approx([30, 30], abs=1e-3)
    assert balance_of(with_battery([0.5, 0.1], 0.3), plan) is None


def test_the_exchange_is_held_at_the_billing_peak_before_the_grid_moves_on():
    # A rare dark state may import 60 kW, past the peak of 40. Short of that state, the battery still has power to give.
    balance = Balance("store", ((20, 0), (60, 30)), peak_kw=40)
    assert [net_kw - balance.battery_kw(net_kw) for net_kw in (30, 50, 70, 80)] == [30, 40, 40, 50]
