"""Follows the guide to a new kind of device, in a copy of the source."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.adapters.mocks import write_site
from tests.sites import edit

ROOT = Path(__file__).parents[2]
HEATER = """[[heater]]
name = "tank"
bus = 2
max_kw = 6
value_per_kwh = 0.4
modbus = { link = "field", unit = 1, map = "heater.toml" }
"""
MAP = """[points]
load_kw = { table = "input", address = 0, type = "uint16" }
limit_kw = { table = "holding", address = 0, type = "uint16" }
"""
RUN = """
import json, sys, time
from datetime import UTC, datetime
from pathlib import Path
from adapters.files.site_file import read_site
from config.site.overrides import PinSetpoint
from daemon.drills.rig import rig
from daemon.runtime.status import status_of
from daemon.scada.registers import DEVICES, image
from optimizer.planner import Planner

with rig(read_site(Path(sys.argv[1])), datetime(2026, 6, 17, tzinfo=UTC), Planner(time.perf_counter)) as bench:
    daemon, seen = bench.daemon, {}
    seen["cost"] = bench.run(1, 10)[0].plan.verdict.expected_cost
    seen["watts"] = daemon.metrics.registry.get_sample_value("microgrid_load_watts", {"device": "tank"})
    seen["scada_kind"] = image(status_of(daemon, True), daemon.controller.last_planned.summary, ["tank"])[DEVICES]
    daemon.records.overrides.add(bench.files, PinSetpoint(device="tank", point="limit_kw", value=2), "test")
    bench.run(1, 10)
    seen["pinned_kw"] = bench.plant.read("tank")["load_kw"]
    daemon.supervisor.give_back(["tank"])
    seen["released_kw"] = bench.plant.read("tank")["load_kw"]
print(json.dumps(seen))
"""


def test_four_files_and_a_registry_line_make_a_kind_that_is_planned_and_controlled(tmp_path):
    for package in ("adapters", "config", "daemon", "optimizer"):
        shutil.copytree(ROOT / package, tmp_path / package)
    *files, line = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)
    for text in files:
        (tmp_path / text.split()[1]).write_text(text)
    registry, meters = tmp_path / "config/site/site.py", "    meters: list[Meter] = _tables_of(Meter)\n"
    edit(registry, meters, meters + line)
    edit(registry, "from config.devices.load", "from config.devices.heater import Heater\nfrom config.devices.load")
    site = write_site(tmp_path / "site", HEATER, heater=MAP)
    done = subprocess.run([sys.executable, "-c", RUN, site], cwd=tmp_path, capture_output=True, text=True)
    assert (len(files), done.stderr) == (4, "")
    # Half an hour of 16 kW at 0.30, less 6 kW of heat at 0.40.
    expected = {"cost": 1.2, "watts": 6000, "scada_kind": 99, "pinned_kw": 2, "released_kw": 0}
    assert json.loads(done.stdout) == pytest.approx(expected, abs=0.001)
