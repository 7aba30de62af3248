"""One daemon and its simulator, as processes: the API, the console, SCADA, systemd and the commands around them."""

import csv
import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families
from pymodbus.client import ModbusTcpClient

from daemon.cli.commands.init import write_example
from daemon.cli.commands.token import add_token
from tests.daemon.processes import eventually, free_port, microgridd, on_a_free_port, running
from tests.daemon.test_access import served
from tests.sites import edit, with_base_steps, write_exact_example

pytestmark = pytest.mark.xdist_group("running site")
NASTY = '<script>"=1+1'


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = write_exact_example(tmp_path_factory.mktemp("running"))
    on_a_free_port(path)
    port, scada_port = free_port(), free_port()
    edit(path, "port = 9715", f"port = {port}")
    edit(path, "poll_seconds = 2", "poll_seconds = 0.5")
    edit(path, "steps = 12", "steps = 4")
    edit(path, "outages = [{ start = 13:00:00, minutes = 60 }]", "")
    edit(path, '"diesel"', json.dumps(NASTY))
    edit(path, '"meter-7"', '"=meter"')
    client = '[[scada.client]]\nname = "plant"\naddress = "127.0.0.2"\nmay_write = true\n'
    path.write_text(f"{path.read_text()}\n[scada]\nport = {scada_port}\n{client}")
    operator, viewer = add_token(path, "kim", "operator"), add_token(path, "wall", "viewer")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0microgridd-test-{port}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@microgridd-test-{port}", "MICROGRIDD_LOG_FORMAT": "json"}
        with (
            running("simulate", path) as simulator,
            running("run", path, env=environment) as daemon,
            httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http,
        ):
            notices = [systemd.recv(100) for _ in range(2)]
            systemd.close()
            simulator.wait_for("serving")
            made = SimpleNamespace(path=path, daemon=daemon, http=http, scada_port=scada_port, notices=notices)
            made.token, made.operator, made.viewer = operator, bearer(operator), bearer(viewer)
            made.status = lambda: http.get("/api/v1/status").json()
            eventually(
                lambda: http.get("/readyz").is_success and not any(d["condition"] for d in made.status()["devices"])
            )
            yield made


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(autouse=True)
def no_overrides_are_left(site):
    yield
    for override in site.status()["overrides"]:
        site.http.delete(f"/api/v1/overrides/{override['id']}", headers=site.operator).raise_for_status()


def trail(site):
    return [f"{event['who']} {event['action']} {event['detail']}" for event in site.http.get("/api/v1/audit").json()]


def test_systemd_is_told_and_the_log_is_json(site):
    assert site.notices == [b"READY=1", b"WATCHDOG=1"]
    assert any(json.loads(line).get("rung") == "fresh_plan" for line in site.daemon.log.splitlines())
    assert microgridd("health", site.path).returncode == 0


def test_every_changing_route_refuses_all_but_an_operator(site):
    paths = site.http.get("/api/openapi.json").json()["paths"]
    routes = [(method, path.replace("{number}", "1")) for path in paths for method in paths[path] if method != "get"]
    assert len(routes) == 5
    foreign = site.operator | {"Origin": "https://example.org"}
    for method, path in routes:
        for headers, status in (({}, 401), (bearer("wrong"), 401), (site.viewer, 403), (foreign, 403)):
            assert (
                site.http.request(method, path, headers=headers, json={"kind": "mode", "mode": "hold"}).status_code
                == status
            )
    assert site.status()["overrides"] == []


def test_another_name_for_loopback_needs_a_token_and_no_page_may_frame_or_fetch(site):
    rebound = {"Host": "example.org"}
    assert site.http.get("/metrics", headers=rebound).status_code == 401
    reply = site.http.get("/api/v1/status", headers=rebound | site.viewer | {"Origin": "https://example.org"})
    assert (reply.status_code, "access-control-allow-origin" in reply.headers) == (200, False)
    assert "frame-ancestors 'none'" in site.http.get("/").headers["content-security-policy"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b'{"kind": "pin", "device": "gas", "point": "ref_kw", "value": NaN}', 422, "finite"),
        (b'{"kind": "pin", "device": "gas", "point": "ref_kw", "value": 1}', 422, "from 480 to 2400"),
        (b'{"kind": "mode", "mode": "hold", "minutes": 0}', 422, "minutes"),
        (b'{"kind": "island", "start": "2026-06-17T13:00"}', 422, "timezone"),
        (b'{"kind": "island", "start": "9999-12-31T23:59-12:00"}', 422, "31 days"),
        (b'{"kind": "out_of_service", "device": "\\ud800"}', 422, "device"),
        (b"[" * 15_000, 400, "body"),
        (b" " * 16_001, 413, "limit of 16000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_refused_with_its_cause(site, body, status, cause):
    reply = site.http.post(
        "/api/v1/overrides", content=body, headers=site.operator | {"Content-Type": "application/json"}
    )
    assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text


def test_the_command_line_overrides_and_shows(site):
    refused = microgridd("ctl", "plan-now", site.path)
    assert (refused.returncode, "MICROGRIDD_TOKEN" in refused.stderr) == (2, True)
    done = microgridd(
        "ctl", "pin", site.path, "oltc", "target_position", "-1", "--reason", "test", MICROGRIDD_TOKEN=site.token
    )
    assert "oltc pinned: target_position = -1, until" in done.stdout
    eventually(lambda: site.http.get("/api/v1/plan").json()["taps"][0]["expected"][0] == -1)
    # That tap raises the voltage, so regulation may lower an inverter's pinned limit. Only 0 goes out at every hour.
    pin = {"kind": "pin", "device": "solar-4", "point": "limit_kw", "value": 0}
    number = site.http.post("/api/v1/overrides", json=pin, headers=site.operator).json()["id"]
    eventually(lambda: any(device["command"].get("limit_kw") == 0 for device in site.status()["devices"]))
    shown = microgridd("status", site.path).stdout
    assert re.search(r"control mode.*limit_kw 0.*oltc pinned: target_position = -1, by kim.*limit_kw = 0", shown, re.S)
    site.http.delete(f"/api/v1/overrides/{number}", headers=site.operator)
    made = site.status()["plan_time"]
    assert site.http.post("/api/v1/plan", headers=site.operator).status_code == 202
    eventually(lambda: site.status()["plan_time"] != made)


def test_a_reload_takes_a_good_site_and_leaves_the_old_for_a_bad_one(site):
    good = site.path.read_text()
    for old, new, cause in (
        ("max_kw = 2400", "max_kw = -1", "max_kw"),
        ("maps/meter", "maps/none", "none.toml"),
        ('"microgridd.db"', '"b.db"', "restart"),
    ):
        site.path.write_text(good.replace(old, new))
        reply = site.http.post("/api/v1/reload", headers=site.operator)
        assert (reply.status_code, cause in reply.json()["detail"], site.http.get("/readyz").status_code) == (
            422,
            True,
            200,
        )
        assert any(alarm["active"] and cause in alarm["text"] for alarm in site.status()["alarms"])
    site.http.post(
        "/api/v1/overrides",
        headers=site.operator,
        json={"kind": "pin", "device": "gas", "point": "ref_kw", "value": 2400},
    )
    site.path.write_text(good.replace("max_kw = 2400", "max_kw = 2300"))
    site.daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: any("cancelled gas pinned" in event for event in trail(site)))
    assert site.http.get("/api/v1/site").json()["devices"][1]["pins"]["ref_kw"] == [480, 2300]
    eventually(lambda: site.status()["plan_time"])
    eventually(lambda: not any(alarm["active"] and alarm["key"] == "reload" for alarm in site.status()["alarms"]))


def test_mbpoll_reads_the_scada_map_and_may_not_write(site, program):
    def mbpoll(*options):
        command = [program("mbpoll"), "-1", "-0", "-B", "-p", str(site.scada_port), *options]
        done = subprocess.run(command, capture_output=True, text=True)
        return (
            [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]
            if done.returncode == 0
            else done.stderr
        )

    version, _, mode, _, islanded, healthy = mbpoll("-t", "3", "-r", "0", "-c", "6", "127.0.0.1")
    assert (version, mode, islanded, healthy) == (1, 2, 0, 1)
    assert (
        mbpoll("-t", "4:float", "-r", "32", "127.0.0.1") == mbpoll("-t", "3:float", "-r", "1010", "127.0.0.1") == [60]
    )
    assert mbpoll("-t", "3", "-r", "202", "127.0.0.1") == [15]
    assert "Illegal function" in mbpoll("-t", "4", "-r", "100", "127.0.0.1", "3")
    assert site.status()["mode"] == "control"


def test_a_named_scada_client_sets_the_mode_and_a_limit_but_never_over_an_operator(site):
    with ModbusTcpClient("127.0.0.1", port=site.scada_port, source_address=("127.0.0.2", 0)) as scada:
        limit = scada.convert_to_registers(3000.0, scada.DATATYPE.FLOAT32)
        for _ in range(3):
            assert not scada.write_registers(102, limit).isError()
        assert scada.read_holding_registers(102, count=2).registers == limit
        assert sum(event.startswith("SCADA plant override max_import_kw = 3000, until") for event in trail(site)) == 1
        codes = [scada.write_register(*write).exception_code for write in ((100, 9), (102, 0), (2, 1))]
        assert codes == [3, 2, 2]
        for code, mode in ((3, "hold"), (0, "control")):
            scada.write_register(100, code)
            assert site.status()["mode"] == mode
        site.http.post("/api/v1/overrides", headers=site.operator, json={"kind": "mode", "mode": "hold"})
        assert (scada.write_register(100, 2).exception_code, site.status()["mode"]) == (3, "hold")


def test_a_named_scada_client_passes_on_the_utilitys_orders(site):
    with ModbusTcpClient("127.0.0.1", port=site.scada_port, source_address=("127.0.0.2", 0)) as scada:
        half = scada.convert_to_registers(0.5, scada.DATATYPE.FLOAT32)
        assert not scada.write_registers(110, half).isError()
        assert scada.read_holding_registers(106, count=6).registers == [0, 0, 0, 0, *half]
        assert site.status()["orders"]["min_power_factor"] == 0.5
        # This site's breaker is not operated, and 2 is no order.
        assert [scada.write_register(*write).exception_code for write in ((106, 1), (108, 2), (109, 1))] == [3, 3, 2]
        scada.write_registers(110, [0, 0])
        assert site.status()["orders"]["min_power_factor"] is None


def test_names_stay_text_in_metrics_and_exports_and_a_backup_is_whole(site, tmp_path):
    samples = [s for family in text_string_to_metric_families(site.http.get("/metrics").text) for s in family.samples]
    assert NASTY in {sample.labels.get("device") for sample in samples}
    exported = list(csv.DictReader(microgridd("export", site.path).stdout.splitlines()))
    assert {NASTY, "'=meter"} <= {row["device"] for row in exported}
    assert (
        microgridd("export", site.path, "--table", "events", "--until", "2020-01-01").stdout
        == '"time","who","action","detail"\n'
    )
    assert [microgridd("backup", site.path, tmp_path / "copy.db").returncode for _ in range(2)] == [0, 2]
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        assert copy.execute("SELECT count(*) FROM measurements").fetchone()[0] >= len(exported)
        assert copy.execute("PRAGMA user_version").fetchone()[0] >= 3


@pytest.fixture(scope="module")
def browser(program):
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(site, browser):
    """On a tablet. Any error, and any request to another place, fails the test."""
    with browser.new_page(viewport={"width": 820, "height": 1180}, has_touch=True) as page:
        faults, own = [], (str(site.http.base_url), "file:", "data:")
        expect.set_options(timeout=30_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        yield page
        assert faults == []


def test_an_operator_pins_and_cancels_in_the_console(site, page):
    page.goto(str(site.http.base_url))
    expect(page.locator("#powers .legendtext").nth(2)).to_have_text(NASTY)
    expect(page.locator("#diagram .bus")).to_have_count(9)
    expect(page.locator("#new-override")).to_be_disabled()
    page.tap("#sign-in")
    page.fill("#token", site.token)
    page.keyboard.press("Enter")
    expect(page.locator("#new-override")).to_be_enabled()
    page.locator("#diagram .device", has_text=NASTY).locator("circle").dispatch_event("click")
    page.fill("[name=value]", "9999")
    page.tap("text=Apply")
    expect(page.locator("#override-error")).to_contain_text("from 400 to 2000")
    page.fill("[name=value]", "450")
    page.tap("text=Apply")
    expect(page.locator("#overrides")).to_contain_text(f"{NASTY} pinned: ref_kw = 450")
    expect(page.locator("#reasons")).to_contain_text("Runs: pinned")
    page.tap("#overrides button")
    expect(page.locator("#audit tr").first).to_contain_text(f"kim cancelled: {NASTY} pinned")
    assert page.evaluate("document.body.querySelectorAll('script').length") == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 820
    page.context.set_offline(True)
    expect(page.locator("#banner")).to_contain_text("No contact")


@pytest.mark.parametrize("example", ["campus"], indirect=True)
def test_the_command_line_and_the_console_ask_before_a_critical_load_is_cut(example, browser):
    example.write_text(f"{example.read_text()}\n[http]\nport = 9715\n")
    token, warning = add_token(example, "kim", "operator"), "The critical load clinic will lose supply"
    with served(example) as (service, http), browser.new_page() as page:
        overrides, pin = service.daemon.records.overrides, ["ctl", "pin", example, "clinic", "close", "0"]
        refused = microgridd(*pin, MICROGRIDD_TOKEN=token)
        assert (refused.returncode, warning in refused.stderr, "--confirm" in refused.stderr) == (2, True, True)
        assert f"Confirmed: {warning}" in microgridd(*pin, "--confirm", MICROGRIDD_TOKEN=token).stdout
        overrides.end(1, "kim")
        page.goto(str(http.base_url))
        page.evaluate("(token) => sessionStorage.setItem('token', token)", token)
        page.reload()
        asked = []
        page.on(
            "dialog", lambda dialog: asked.append(dialog.message) or (dialog.accept if asked[1:] else dialog.dismiss)()
        )
        for confirmed in (set(), {"clinic"}):
            page.click("#new-override")
            page.select_option("[name=kind]", "pin")
            page.select_option("[name=device]", "clinic")
            page.fill("[name=value]", "0")
            page.click("text=Apply")
            expect(page.locator("#override-dialog")).to_be_hidden()
            assert (asked[-1].startswith(warning), overrides.in_force.confirmed) == (True, confirmed)
        expect(page.locator("#overrides")).to_contain_text("(confirmed)")


@pytest.mark.drill
def test_an_operator_islands_and_reconnects_from_the_console_and_the_command_line(tmp_path, browser):
    path = write_example(tmp_path, "campus")
    with_base_steps(path, 2)
    edit(path, "outages = [{ start = 13:00:00, minutes = 60 }]", "")
    on_a_free_port(path)
    port = free_port()
    path.write_text(f"{path.read_text()}\n[http]\nport = {port}\n")
    token = add_token(path, "kim", "operator")
    with running("simulate", path) as simulator, running("run", path) as daemon, browser.new_page() as page:
        simulator.wait_for("serving")
        eventually(lambda: daemon.metric("cycles_total"))
        expect.set_options(timeout=120_000)
        page.goto(f"http://127.0.0.1:{port}/#token={token}")
        expect(page.locator("#sequences")).to_contain_text("None is under way")
        page.click("#new-override")
        page.select_option("[name=kind]", "sequence")
        page.select_option("[name=sequence]", "islanding")
        page.click("text=Apply")
        expect(page.locator("#badges")).to_contain_text("Island")
        for command, rest in (
            ("order", ["no_reconnection"]),
            ("cancel", ["1"]),
            ("sequence", ["hold", "reconnection"]),
        ):
            assert microgridd("ctl", command, path, *rest, MICROGRIDD_TOKEN=token).returncode == 0
        expect(page.locator("#sequences")).to_contain_text(re.compile(r"Reconnection: waiting.*held.*do not reconnect"))
        assert re.search(
            r"Sequence reconnection: waiting.*held.*do not reconnect", microgridd("status", path).stdout, re.S
        )
        assert 'sequence_step{sequence="reconnection"' in page.request.get(f"http://127.0.0.1:{port}/metrics").text()
        for command, rest in (("cancel", ["2"]), ("sequence", ["start", "reconnection"])):
            assert microgridd("ctl", command, path, *rest, MICROGRIDD_TOKEN=token).returncode == 0
        expect(page.locator("#badges")).to_contain_text("On the grid")


def test_the_api_page_and_a_plans_report_work_offline(site, page, tmp_path):
    page.goto(f"{site.http.base_url}/api/docs")
    expect(page.locator(".opblock-post")).to_have_count(4)
    assert microgridd("plan", site.path, "--report", tmp_path / "plan.html").returncode == 0
    page.goto((tmp_path / "plan.html").as_uri())
    expect(page.locator("#reasons")).to_contain_text(NASTY)
    expect(page.locator("#diagram")).to_contain_text(NASTY)
    expect(page.locator("#residual .point").first).to_be_visible()
