"""The files that an administrator installs, each checked by the tool that will read it."""

import json
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from adapters.files.site_file import read_site
from config.site.access import Token
from tests.daemon.processes import COMMAND, eventually, free_port, started

ROOT = Path(__file__).parents[2]
DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in (ROOT / "config/deploy/grafana/dashboards").glob("*.json")
}
ALERTS = yaml.safe_load((ROOT / "config/deploy/prometheus/alerts.yml").read_text())["groups"][0]["rules"]
COMPOSE = yaml.safe_load((ROOT / "config/deploy/compose.yaml").read_text())["services"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("name", ["microgridd.service", "microgridd-simulator.service"])
def test_a_systemd_unit_is_valid_and_hardened(program, tmp_path, name):
    (tmp_path / name).write_text(
        (ROOT / "systemd" / name).read_text().replace("/opt/microgridd/bin/microgridd", COMMAND)
    )
    assert run(program("systemd-analyze"), "verify", "--recursive-errors=no", tmp_path / name) == ""
    report = run(program("systemd-analyze"), "security", "--offline=true", tmp_path / name)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5


def test_hadolint_is_clean(program):
    assert run(program("hadolint"), ROOT / "Dockerfile") == ""


def test_compose_publishes_on_loopback_and_makes_the_tokens_that_it_uses(tmp_path):
    ports = [port for service in COMPOSE.values() for port in service.get("ports", [])]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 3
    for _ in range(2):
        run(
            *COMPOSE["site"]["entrypoint"],
            *COMPOSE["site"]["command"],
            cwd=tmp_path,
            env={"PATH": f"{sys.prefix}/bin:/bin"},
        )
    viewer = read_site(tmp_path / "site.toml").site.tokens[1]
    assert (viewer.role, viewer.sha256) == (
        "viewer",
        Token.hash_of((tmp_path / "prometheus.token").read_text().strip()),
    )


def test_each_alert_has_a_runbook_entry_and_passes_its_unit_test(program):
    run(program("promtool"), "test", "rules", "alerts.test.yml", cwd=ROOT / "config/deploy/prometheus")
    tested = yaml.safe_load((ROOT / "config/deploy/prometheus/alerts.test.yml").read_text())["tests"]
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.M)
    assert [rule["alert"] for rule in ALERTS] == [test["alert_rule_test"][1]["alertname"] for test in tested] == entries


def test_the_dashboards_pass_grafanas_schema(program, tmp_path):
    tsc, modules = program("tsc"), Path(sys.prefix) / "node/node_modules"
    (tmp_path / "node_modules").symlink_to(modules)
    kinds = {"timeseries": "timeseries", "stat": "stat", "state-timeline": "statetimeline"}
    panels = "./node_modules/@grafana/schema/dist/types/raw/composable"
    lines = [
        'import type { Dashboard, GraphFieldConfig } from "@grafana/schema";',
        *(f'import type * as {kind} from "{panels}/{kind}/panelcfg/x/types.gen";' for kind in kinds.values()),
        # JSON holds an enum's value, and not its member.
        "type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;",
    ]
    for dashboard in DASHBOARDS.values():
        lines.append(f"({json.dumps(dashboard)}) satisfies Json<Dashboard>;")
        for panel in dashboard["panels"]:
            lines.append(f"({json.dumps(panel['options'])}) satisfies Json<Partial<{kinds[panel['type']]}.Options>>;")
            lines.append(
                f"({json.dumps(panel['fieldConfig']['defaults'].get('custom', {}))}) satisfies Json<GraphFieldConfig>;"
            )
    # Only the last line is wrong, which shows that the schema is being applied.
    lines.append('({schemaVersion: 39, panels: [{type: "stat", gridPos: {x: "left"}}]}) satisfies Json<Dashboard>;')
    (tmp_path / "check.ts").write_text("\n".join(lines))
    options = shlex.split("--noEmit --strict --skipLibCheck --target es2022 --moduleResolution bundler check.ts")
    errors = subprocess.run([tsc, *options], cwd=tmp_path, capture_output=True, text=True).stdout
    assert set(re.findall(r"^check.ts\((\d+),", errors, re.M)) == {str(len(lines))}, errors[:3000]


def test_prometheus_scrapes_the_demo_and_every_query_runs(program, tmp_path):
    prometheus, address = program("prometheus"), f"127.0.0.1:{free_port()}"
    settings, ports = yaml.safe_load((ROOT / "config/deploy/prometheus/prometheus.yml").read_text()), {}
    with ExitStack() as stack, httpx.Client(base_url=f"http://{address}/api/v1", trust_env=False) as api:
        for example in ("nine-bus", "campus"):
            ports[example] = free_port()
            options = ["--example", example, "--speed", "5", "--port", str(ports[example])]
            stack.enter_context(started([COMMAND, "demo", *options], tmp_path / example))
        del settings["scrape_configs"][0]["authorization"]
        targets = [{"targets": [f"127.0.0.1:{port}"], "labels": {"site": site}} for site, port in ports.items()]
        settings["scrape_configs"][0]["static_configs"] = targets
        settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        settings["rule_files"] = [str(ROOT / "config/deploy/prometheus" / name) for name in settings["rule_files"]]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(settings))
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
        stack.enter_context(started([prometheus, *options], tmp_path / "log", cwd=tmp_path)).wait_for(
            "ready to receive"
        )

        def query(text, site=""):
            reply = api.get("/query", params={"query": text.replace("$site", site).replace("$__rate_interval", "1m")})
            return reply.raise_for_status().json()["data"]["result"]

        eventually(lambda: len(query("count_over_time(microgrid_plan_age_seconds[1m]) >= 3")) == 2)
        for dashboard in DASHBOARDS.values():
            metric, label = re.fullmatch(
                r"label_values\((\w+), (\w+)\)", dashboard["templating"]["list"][1]["query"]
            ).groups()
            assert {series["metric"][label] for series in query(metric)} == set(ports)
            for panel in dashboard["panels"]:
                found = [[bool(query(target["expr"], site)) for target in panel["targets"]] for site in ports]
                assert all(map(any, found)), f"{panel['title']} is empty on a site"
                assert all(map(any, zip(*found, strict=True))), f"a query of {panel['title']} is empty on both"
        rules = api.get("/rules").json()["data"]["groups"][0]["rules"]
        assert [(rule["name"], rule["health"]) for rule in rules] == [(rule["alert"], "ok") for rule in ALERTS]
        # A rule on a misspelt metric would be healthy too, and never fire.
        declared = httpx.get(f"http://127.0.0.1:{ports['campus']}/metrics", trust_env=False).text
        assert set(re.findall(r"microgrid_\w+", str(ALERTS))) <= set(re.findall(r"# TYPE (\w+)", declared))
