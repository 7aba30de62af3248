import json
import re
import socket
import subprocess

import pytest

from tests.daemon.processes import COMMAND, eventually, microgridd, on_a_free_port, running
from tests.optimizer.test_opf import DEFAULTS, TWO_BUSES
from tests.sites import CASES, edit, rows


def plan(folder, *options):
    files = folder / "site.toml", "--forecast", folder / "forecast.csv", "--state", folder / "state.json"
    return microgridd("plan", *files, *options)


def test_plan_as_json():
    done = plan(CASES / "nine-bus", "--json")
    made = json.loads(done.stdout)
    assert (done.returncode, made["status"], made["violations"]) == (0, "feasible", [])
    assert made["expected_cost"] == pytest.approx(775.926, rel=1e-3)
    assert made["steps"][0]["time"] == "2026-06-17T12:00:00-04:00"
    assert made["steps"][0]["outcomes"][0]["buses"]["1"]["vm_pu"] == 1


def test_no_feasible_plan_exits_3_with_reasons():
    done = plan(CASES / "nine-bus-overload")
    assert done.returncode == 3
    assert "must not be dispatched" in done.stdout
    assert re.search(r"exceed what can be supplied by [\d.]+ kW at \d\d:\d\d.*diesel \(rating\)", done.stdout)


def test_bad_input_exits_2_with_one_line(nine_bus):
    edit(nine_bus / "site.toml", "max_kw = 2400", "max_kws = 2400")
    done = plan(nine_bus)
    assert (done.returncode, done.stdout) == (2, "")
    assert (
        done.stderr
        == f'error: {nine_bus}/site.toml: line 32, generator "gas".max_kws: unknown key; did you mean max_kw?\n'
    )


def test_opf(tmp_path):
    (tmp_path / "case.m").write_text(TWO_BUSES.format(**DEFAULTS))
    result = json.loads(microgridd("opf", tmp_path / "case.m", "--json").stdout)
    assert (result["cost_per_hour"], result["generators"][0]["kw"]) == pytest.approx((1000, 100_000))
    assert "Feasible: 1000.00 per hour" in microgridd("opf", tmp_path / "case.m").stdout


def test_init_gives_a_site_that_plans_and_overwrites_nothing(tmp_path):
    assert microgridd("init", tmp_path).returncode == 0
    edit(tmp_path / "site.toml", '"gas"', '"[red]gas"')
    assert "[red]gas kW" in microgridd("plan", tmp_path / "site.toml").stdout
    again = microgridd("init", tmp_path)
    assert (again.returncode, "exists already" in again.stderr) == (2, True)
    assert "[red]gas" in (tmp_path / "site.toml").read_text()


def test_run_controls_the_simulator_and_stops_on_sigterm(example, program):
    on_a_free_port(example)
    with running("run", example, "--port", "0") as daemon:
        eventually(lambda: daemon.metric("device_up", device="gas") == 0)
        eventually(lambda: daemon.metric("cycles_total") or daemon.metric("cycle_failures_total", reason="infeasible"))
        assert daemon.metric("active_power_watts", device="gas") is None
        with running("simulate", example) as simulator:
            eventually(lambda: "recovery: fresh_plan" in daemon.log and daemon.metric("device_up", device="gas"))
            eventually(lambda: ("confirmed",) in rows(example, "SELECT outcome FROM writes"))
            assert daemon.metric("plan_residual_pu") <= 1e-6
            lint = subprocess.run(
                [program("promtool"), "check", "metrics"], input=daemon.scrape(), text=True, capture_output=True
            )
            assert (lint.returncode, lint.stderr) == (0, "")
            for process in (daemon, simulator):
                process.process.terminate()
                assert process.process.wait(30) == 0
                assert "Traceback" not in process.log


def test_the_demo_ends_when_its_reader_has_gone():
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([COMMAND, "demo", "--cycles", "1000", "--speed", "5000"], text=True, **pipes) as demo:
        try:
            next(line for line in demo.stdout if "voltage pu" in line)
            demo.stdout.close()
            assert (demo.wait(60), re.findall("ERROR|lost|Traceback", demo.stderr.read())) == (0, [])
        finally:
            demo.kill()


@pytest.mark.drill
def test_the_demo_goes_through_an_islanding_on_a_measured_file(tmp_path):
    hours = {9: 1, 10: 3, 11: 4, 12: 5, 13: 2, 14: 3, 15: 1}
    (tmp_path / "pv.csv").write_text(
        "time,kw\n" + "".join(f"2020-07-02 {h:02}:00,{hours.get(h, 0)}\n" for h in range(24))
    )
    done = microgridd("demo", "--cycles", 5, "--speed", 5000, "--pv", tmp_path / "pv.csv")
    assert (done.returncode, done.stderr) == (0, "")
    assert re.findall(r"^\d\d:\d\d +\d +(\w+)", done.stdout, re.M) == ["grid", "grid", "island", "grid", "grid"]
    assert "from 2020-07-02 12:30" in done.stdout
    assert "5 of 5 cycles had a verified plan" in done.stdout
    assert re.search(r"Frequency +\d+\.\d+-\d+\.\d+ Hz", done.stdout)


@pytest.mark.parametrize("server", ["http", "scada", "simulator"])
def test_a_busy_port_exits_with_a_code_that_systemd_restarts(example, server):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        edit(example, "port = 5020", f"port = {port}")
        example.write_text(f"{example.read_text()}\n[scada]\nport = {port}\n")
        options = ["--port", port if server == "http" else 0]
        done = microgridd("simulate", example) if server == "simulator" else microgridd("run", example, *options)
    assert (done.returncode, f"cannot listen on 127.0.0.1:{port}" in done.stderr) == (1, True), done.stderr
