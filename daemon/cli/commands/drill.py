"""`microgridd drill`: runs scenarios against the simulator, and judges them on the plant's own record."""

import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from adapters.files.site_file import SiteFiles, read_scenario, read_site
from config.errors import InputError
from config.site.scenario import Scenario
from daemon.drills import judge
from daemon.drills.rig import rig

# The site's own period, but no finer than this: a drill's hour is then over in seconds.
FINEST_POLL_SECONDS = 10.0


@dataclass(frozen=True)
class DrillResult:
    name: str
    failures: list[str]
    summary: str
    seconds: float


def run_drills(site_path: Path, scenario_paths: list[Path], junit: Path | None) -> bool:
    """Returns whether all passed."""
    files = read_site(site_path)
    scenarios = [(path, read_scenario(path, files.site)) for path in scenario_paths]
    outcomes = []
    for path, scenario in scenarios:
        outcomes.append(outcome := drill(files, path.stem, scenario))
        print(f"{'FAIL' if outcome.failures else 'pass'}  {outcome.name:24} {outcome.summary}", flush=True)
        for failure in outcome.failures:
            print(f"      {failure}")
    print(f"{sum(not outcome.failures for outcome in outcomes)} of {len(outcomes)} drills passed.")
    if junit:
        _write_junit(junit, files.site.name, outcomes)
    return not any(outcome.failures for outcome in outcomes)


def drill(files: SiteFiles, name: str, scenario: Scenario) -> DrillResult:
    """In control mode and with a database of its own and with no provider, whatever the site says."""
    from optimizer.planner import Planner

    site, began = files.site, time.perf_counter()
    start = scenario.start if scenario.start.tzinfo else scenario.start.replace(tzinfo=site.zone)
    poll_seconds = min(max(site.control.poll_seconds, FINEST_POLL_SECONDS), site.control.watchdog_seconds / 2)
    with TemporaryDirectory(prefix="microgridd-drill-") as folder:
        control = site.control.model_copy(update={"mode": "control", "database": f"{folder}/drill.db"})
        with rig(
            files.changed(control=control, providers=[]), start, Planner(time.perf_counter), faults=scenario.faults
        ) as bench:
            cycles = bench.run(scenario.minutes, poll_seconds)
            failures = judge.failures(bench, scenario, cycles, poll_seconds)
    tally, verified = bench.tally, sum(not cycle.fell_back for cycle in cycles)
    summary = f"{tally.hz:.2f} Hz, {tally.vm_pu:.3f} pu, {verified} of {len(cycles)} cycles with a verified plan"
    fallbacks = (f"{c.step.astimezone(site.zone):%H:%M} {c.rung} ({c.cause})" for c in cycles if c.fell_back)
    summary += "".join(f"; {fallback}" for fallback in dict.fromkeys(fallbacks))
    return DrillResult(name, failures, summary, time.perf_counter() - began)


def _write_junit(path: Path, site_name: str, outcomes: list[DrillResult]) -> None:
    failures = sum(bool(outcome.failures) for outcome in outcomes)
    suite = ElementTree.Element("testsuite", name=site_name, tests=str(len(outcomes)), failures=str(failures))
    for outcome in outcomes:
        case = ElementTree.SubElement(
            suite, "testcase", classname=site_name, name=outcome.name, time=f"{outcome.seconds:.3f}"
        )
        if outcome.failures:
            ElementTree.SubElement(case, "failure", message=outcome.failures[0]).text = "\n".join(outcome.failures)
        ElementTree.SubElement(case, "system-out").text = outcome.summary
    try:
        ElementTree.ElementTree(suite).write(path, encoding="utf-8", xml_declaration=True)
    except OSError as error:
        raise InputError(path, "", f"cannot be written: {error.strerror}") from None
