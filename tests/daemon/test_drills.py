from datetime import UTC, datetime
from typing import get_args
from xml.etree import ElementTree

import pytest

from adapters.files.site_file import read_scenario, read_site
from config.errors import InputError
from config.site.scenario import FaultKind, Scenario
from daemon.cli.commands.drill import drill
from daemon.cli.commands.init import EXAMPLES
from tests.daemon.processes import microgridd
from tests.sites import edit

SHIPPED = sorted(EXAMPLES.glob("*/drills/*.toml"))


def site_of(drill_path):
    return read_site(drill_path.parents[1] / "site.toml")


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parents[1].name}/{path.stem}")
@pytest.mark.drill
def test_a_shipped_drill_passes(path):
    files = site_of(path)
    assert drill(files, path.stem, read_scenario(path, files.site)).failures == []


def test_every_kind_of_fault_has_a_drill():
    kinds = {fault.kind for path in SHIPPED for fault in read_scenario(path, site_of(path).site).faults}
    assert kinds == set(get_args(FaultKind))


def test_a_drill_can_fail_and_says_so_in_junit(example, tmp_path):
    (scenario := tmp_path / "dark.toml").write_text("""
        start = 2026-06-17T10:00:00
        minutes = 2
        notice = { gas = "tripped" }
        fault = [{ kind = "outage", after_minutes = 1, minutes = 5 }]
    """)
    done = microgridd("drill", example, scenario, "--junit", tmp_path / "drills.xml")
    assert done.returncode == 1
    assert "never reported gas as tripped" in done.stdout
    assert ElementTree.parse(tmp_path / "drills.xml").find("testcase/failure").get("message").startswith("blackout")
    assert not (example.parent / "microgridd.db").exists()


@pytest.mark.parametrize(
    ("device", "message"), [("petrol", "the site has no device 'petrol'"), ("oltc", "trip cannot happen to oltc")]
)
def test_a_scenario_must_fit_the_site(example, device, message):
    edit(path := example.parent / "drills" / "trip.toml", '"gas"', f'"{device}"')
    with pytest.raises(InputError, match=rf"trip.toml: line \d+, fault entry 1.*{message}"):
        read_scenario(path, read_site(example).site)


def test_a_tolerated_limit_must_be_one_of_the_sites(example, tmp_path):
    (path := tmp_path / "typo.toml").write_text(
        'start = 2026-06-17T10:00:00\nminutes = 2\n[tolerate.limits]\n"petrol above its rating" = { by = 5 }\n'
    )
    with pytest.raises(InputError, match=r"typo.toml: line \d+.*no such limit.*gas above its rating"):
        read_scenario(path, read_site(example).site)


def test_a_fault_that_makes_no_difference_fails_the_drill(example):
    idle = [("trip", "diesel"), ("failed_start", "diesel"), ("ignored_writes", "meter-5"), ("frozen_values", "diesel")]
    faults = [{"kind": kind, "device": device, "after_minutes": 0, "minutes": 1} for kind, device in idle]
    faults.append({"kind": "outage", "after_minutes": 5, "minutes": 1})
    faults.append({"kind": "exceptions", "device": "meter-7", "after_minutes": 0.3, "minutes": 0.1})
    scenario = Scenario.model_validate({"start": datetime(2026, 6, 17, 16, tzinfo=UTC), "minutes": 1, "fault": faults})
    failures = drill(read_site(example), "idle", scenario).failures
    assert [text.split()[1] for text in failures if "had no effect" in text] == ["1", "2", "3", "4", "5"]
