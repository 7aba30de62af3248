from datetime import datetime

import pytest

from adapters.files.site_file import read_site
from adapters.forecasts.forecast_file import read_site_forecast
from daemon.cli.commands.plan import read_problem
from tests.sites import edit

TARIFF = """
[tariff]
import_factor = 2
import_markup = 0.05
export_price = 0.04

[[tariff.period]]
months = [6, 7, 8]
days = "weekdays"
start = "16:30"
end = "21:00"
import_price = 0.5

[[tariff.period]]
days = "weekends"
start = 22:00:00
end = "06:00"
import_price = 0.01
max_export_kw = 100

[[planned_island]]
start = 2026-03-04T09:10:00
minutes = 20

[simulation]"""


@pytest.fixture
def step(example):
    (example.parent / "forecast.csv").write_text("time,load_kw,import_price\n00:00,1,0.1\n12:00,1,0.2\n")
    edit(example, "\n[simulation]", TARIFF)
    files = read_site(example)
    return lambda *local, minutes=15: read_site_forecast(files).steps(
        datetime(2026, *local, tzinfo=files.site.zone), [minutes]
    )[0]


@pytest.mark.parametrize(
    ("local", "price"),
    [
        ((6, 17, 17), 0.5),  # a Wednesday in summer
        ((6, 17, 21), 0.45),
        ((6, 20, 17), 0.45),  # a Saturday
        ((12, 16, 17), 0.45),  # a Wednesday in winter
        ((12, 16, 3), 0.25),
        ((12, 19, 23), 0.01),  # a Saturday night in winter time
        ((6, 21, 5, 45), 0.01),  # and a Sunday morning in summer time
    ],
)
def test_time_of_use_and_mark_ups(step, local, price):
    assert (step(*local).import_price, step(*local).export_price) == pytest.approx((price, 0.04))


def test_a_long_step_takes_the_mean_price_and_the_lowest_export_limit(step):
    assert step(6, 17, 16, minutes=60).import_price == pytest.approx((0.45 + 0.5) / 2)
    assert step(6, 20, 21, 30, minutes=60).max_export_kw == 100


def test_a_planned_island_covers_each_step_that_it_touches(step):
    assert [step(3, 4, *time).islanded for time in ((8, 45), (9, 0), (9, 15), (9, 30))] == [False, True, True, False]


@pytest.mark.parametrize("start", ["13:20:00", '"13:20"', '"2026-06-17 13:20"'])
def test_the_step_before_a_planned_island_hands_over(nine_bus, start):
    edit(nine_bus / "site.toml", "[[pv]]", f"[[planned_island]]\nstart = {start}\nminutes = 5\n[[pv]]")
    problem = read_problem(nine_bus / "site.toml", nine_bus / "forecast.csv", nine_bus / "state.json")
    assert [f"{s.time.astimezone(problem.site.zone):%H:%M}" for s in problem.steps if s.handover] == ["13:00"]


def test_a_period_may_set_the_mark_up(example, step):
    edit(example, "import_price = 0.5", "import_markup = 0.3")
    forecast, zone = read_site_forecast(files := read_site(example)), files.site.zone
    steps = forecast.steps(datetime(2026, 6, 17, 20, tzinfo=zone), [60, 60])
    assert [step.import_price for step in steps] == pytest.approx([2 * 0.2 + 0.3, 2 * 0.2 + 0.05])
