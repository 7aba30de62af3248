"""Reads one day as JSON, and prints EMHASS's cost and seconds. It runs in EMHASS's own environment."""

import json
import logging
import sys
import time
from importlib.resources import files
from zoneinfo import ZoneInfo

import pandas as pd
from emhass.optimization import Optimization

day = json.load(sys.stdin)
battery, grid, step = day["battery"], day["grid"], pd.Timedelta(minutes=day["minutes"])
settings = json.loads((files("emhass") / "data" / "config_defaults.json").read_text()) | {
    "optimization_time_step": step,
    "time_zone": ZoneInfo("UTC"),
    "number_of_deferrable_loads": 0,
    "lp_solver_mip_rel_gap": 0.0005,
    "num_threads": 1,
    "set_use_pv": True,
    "compute_curtailment": True,
    "maximum_power_from_grid": 1000 * grid["max_import_kw"],
    "maximum_power_to_grid": 1000 * grid["max_export_kw"],
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "battery_discharge_power_max": 1000 * battery["max_kw"],
    "battery_charge_power_max": 1000 * battery["max_kw"],
    "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
    "battery_charge_efficiency": battery["charge_efficiency"],
    "battery_discharge_efficiency": battery["discharge_efficiency"],
    "battery_minimum_state_of_charge": battery["min_soc"],
    "battery_maximum_state_of_charge": battery["max_soc"],
}
steps = pd.DataFrame(day["steps"], index=pd.date_range("2019-01-01", periods=len(day["steps"]), freq=step, tz="UTC"))
steps = steps.rename(columns={"import_price": "unit_load_cost", "export_price": "unit_prod_price"})

began = time.perf_counter()
peer = Optimization(
    settings, settings, settings, "unit_load_cost", "unit_prod_price", "profit", {}, logging.getLogger()
)
plan = peer.perform_naive_mpc_optim(steps, 1000 * steps.pv_kw, 1000 * steps.load_kw, len(steps), *day["socs"])
print(json.dumps([-plan.cost_profit.sum(), time.perf_counter() - began]))
