"""Two feeders with a tie between them. Only the south has a source of its own."""

from daemon.cli.commands.init import write_example

NETWORK = """
bus = [{ number = 1, kv = 0.4 }, { number = 2, kv = 0.4, load_kw = 20 }, { number = 5, kv = 0.4 },
       { number = 3, kv = 0.4 }, { number = 4, kv = 0.4, load_kw = 20 }]
line = [
    { from_bus = 1, to_bus = 2, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },
    { from_bus = 2, to_bus = 5, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },
    { from_bus = 3, to_bus = 4, length_km = 0.03, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },
    { from_bus = 2, to_bus = 4, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },
]
"""
SITE = """
name = "two"
timezone = "UTC"
network = { file = "network.toml" }
forecast = { file = "forecast.csv" }
horizon = { steps = 2 }
frequency = { nominal_hz = 50 }
control = { mode = "control", retry_minutes = 1 }
tariff = { import_price = 0.2, export_price = 0.05 }
transitions = { utility_healthy_seconds = 10, reclose_seconds = 10 }
link = [{ name = "plant", host = "127.0.0.1", port = 5020 }]
utility_orders = { modbus = { link = "plant", unit = 54, profile = "banshee-orders" } }

[[grid]]
name = "north"
bus = 1
max_import_kw = 100
max_export_kw = 100
may_operate = true
modbus = { link = "plant", unit = 1, map = "maps/grid.toml" }

[[grid]]
name = "south"
bus = 3
max_import_kw = 100
max_export_kw = 100
may_operate = true
modbus = { link = "plant", unit = 2, map = "maps/grid.toml" }

[[generator]]
name = "diesel"
bus = 4
min_kw = 5
max_kw = 50
min_kvar = -10
max_kvar = 30
cost_per_kwh = 0.5
ramp_kw_per_minute = 600
frequency_droop_pct = 2
voltage_droop_pct = 5
start_delay_seconds = 10
modbus = { link = "plant", unit = 3, map = "maps/generator.toml" }

[[load]]
name = "pumps"
bus = 5
priority = 2
lost_load_cost_per_kwh = 2
min_off_minutes = 0
shed_by = "spur"

[[breaker]]
name = "main"
from_bus = 1
to_bus = 2
may_operate = true
max_recloses = 1
modbus = { link = "plant", unit = 4, profile = "banshee-relay", nominal_volts = 231 }

[[breaker]]
name = "spur"
from_bus = 2
to_bus = 5
may_operate = true
modbus = { link = "plant", unit = 5, profile = "banshee-relay", nominal_volts = 231 }

[[breaker]]
name = "tie"
from_bus = 2
to_bus = 4
normally = "open"
may_operate = true
modbus = { link = "plant", unit = 6, profile = "banshee-relay", nominal_volts = 231 }
"""


def write_two_feeders(folder):
    path = write_example(folder, "campus")
    path.write_text(SITE)
    (folder / "network.toml").write_text(NETWORK)
    (folder / "forecast.csv").write_text("time,load_kw,pumps_kw\n" + "".join(f"{h:02}:00,40,15\n" for h in range(24)))
    return path


def closed(bench):
    measured = bench.plant.present(0).measurements
    return {name for name in ("north", "south", "main", "spur", "tie") if measured[name]["closed"]}


def trail(bench):
    return [event.detail for event in reversed(bench.daemon.records.store.events(10_000)) if event.action == "sequence"]
