"""What `microgridd plan` prints, and what it warns of."""

import json

import pytest

from daemon.cli.commands.plan import plan_once, read_problem

SITE = """
name = "paper"
timezone = "Europe/Zurich"
frequency = { nominal_hz = 50 }
horizon = { step_minutes = 60, steps = 3 }
"""
# It burns 27 litres an hour at 100 kW.
DIESEL = """
[[generator]]
name = "diesel"
min_kw = 0
max_kw = 200
cost_per_kwh = 0
fuel_curve = [[0, 2], [200, 52]]
fuel_price = 1
ramp_kw_per_minute = 60
frequency_droop_pct = 0
"""
CAPACITOR = """
tariff = { import_price = 0.3, export_price = 0 }
grid = { max_import_kw = 400, max_export_kw = 0, max_kvar = 60 }
capacitor = [{ name = "bank", kvar_per_stage = 20, stages = 4, cost_per_switching = 10 }]
"""


def write(folder, tables, state=None, **columns):
    """The site, its forecast from 06:00, and its state."""
    site, forecast, measured = folder / "site.toml", folder / "forecast.csv", folder / "state.json"
    columns = {"time": [f"2026-06-21 0{hour}:00" for hour in (6, 7, 8)], "load_kw": [100] * 3} | columns
    rows = [columns, *zip(*columns.values(), strict=True)]
    site.write_text(SITE + tables)
    forecast.write_text("\n".join(",".join(map(str, row)) for row in rows))
    measured.write_text(json.dumps({"pv_state": 0} | (state or {})))
    return site, forecast, measured if state else None


@pytest.mark.parametrize(("level", "times"), [(0.04, ["07:00"]), (0, ["06:00"]), (0.09, [])])
def test_a_tank_that_runs_dry_is_named_with_the_time(tmp_path, capsys, level, times):
    state = {"generators": {"diesel": {"on": True, "kw": 100}}, "fuel_tanks": {"main": {"level": level}}}
    files = write(tmp_path, DIESEL + '[[fuel_tank]]\nname = "main"\ncapacity = 1000', state)
    assert plan_once(*files, None, None, as_json=False)
    assert [line for line in capsys.readouterr().out.splitlines() if "fuel tank" in line] == [
        f'The fuel tank "main" is empty by the end of the {time} step, but the plan still runs diesel. '
        "Refuel it, or check its gauge."
        for time in times
    ]


def test_a_capacitor_bank_has_a_column(tmp_path, capsys):
    assert plan_once(*write(tmp_path, CAPACITOR, {"capacitors": {"bank": {"stages_on": 2}}}), None, None, as_json=False)
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line.strip()}
    assert (rows["time"][4:6], rows["06:00"][3]) == (["bank", "stages"], "2")


@pytest.mark.parametrize(("peak_kw", "warns"), [(150, True), (100, False)])
def test_a_forecast_above_the_rating_is_warned_of(tmp_path, caplog, peak_kw, warns):
    read_problem(*write(tmp_path, DIESEL + '[[renewable]]\nname = "wind"\nrated_kw = 100', wind_kw=[20, peak_kw, 90]))
    warning = "wind_kw reaches 150 kW at 07:00, and is cut to the rated_kw of 100; check that the forecast is in kW"
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == [warning] * warns
