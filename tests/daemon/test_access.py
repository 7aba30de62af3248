"""Tokens, TLS, rates and the watchdog, on a service in this process."""

import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager

import httpx
import pytest

from adapters.clock import Clock
from adapters.files.site_file import read_site
from config.errors import InputError
from daemon.cli.commands.client import Client
from daemon.cli.commands.token import add_token
from daemon.runtime import loops
from daemon.runtime.service import Service
from daemon.web import guard
from daemon.web.server import serving_http
from tests.daemon.processes import eventually, free_port, on_a_free_port
from tests.sites import edit


@contextmanager
def served(site_file, **options):
    on_a_free_port(site_file)
    edit(site_file, "port = 9715", f"port = {free_port()}")
    with (
        Service(lambda: read_site(site_file), Clock(), lambda _: None) as service,
        serving_http(service) as url,
        httpx.Client(base_url=url, trust_env=False, **options) as http,
    ):
        yield service, http


def test_with_no_token_nothing_can_be_changed_and_the_rate_is_limited(example, monkeypatch):
    monkeypatch.setitem(guard.RATES, "read", (0.001, 4))
    with served(example) as (_, http):
        assert http.post("/api/v1/plan", headers={"Authorization": "Bearer x"}).status_code == 403
        assert [http.get(path).status_code for path in ("/metrics", "/healthz", "/readyz", "/")] == [200, 200, 503, 429]


def test_beyond_loopback_it_does_not_start_without_a_token(example):
    edit(example, '[http]\nhost = "127.0.0.1"', '[http]\nhost = "0.0.0.0"')
    with pytest.raises(InputError, match=r"http\.host: .* needs a token"), served(example):
        pass


def test_beyond_loopback_reading_needs_a_token_and_tls_is_spoken(example, program, monkeypatch):
    # The site takes this loopback address for one beyond it, so that nothing has to listen there.
    monkeypatch.setattr(guard, "is_loopback", lambda host: host != "127.0.0.1")
    subject = ["-subj", "/CN=site", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem", "-out", "cert.pem"]
    command = [program("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", *subject]
    subprocess.run(command, cwd=example.parent, check=True, capture_output=True)
    edit(example, "[http]", '[http]\ncert_file = "cert.pem"\nkey_file = "key.pem"')
    monkeypatch.setenv("MICROGRIDD_TOKEN", add_token(example, "wall", "viewer"))
    with served(example, verify=ssl.create_default_context(cafile=example.parent / "cert.pem")) as (_, http):
        assert http.base_url.scheme == "https"
        paths = "/metrics", "/api/v1/status", "/api/v1/site", "/api/v1/plan", "/api/v1/audit", "/healthz"
        assert [http.get(path, headers={"Host": "localhost"}).status_code for path in paths] == [401] * 5 + [200]
        assert Client(str(example)).call("GET", "/caller") == {"name": "wall", "role": "viewer"}


def test_the_watchdog_is_not_fed_while_planning_hangs(example, tmp_path, monkeypatch):
    edit(example, "poll_seconds = 2", "poll_seconds = 0.1\nsolve_deadline_seconds = 0.5")
    monkeypatch.setattr(loops, "SLACK_SECONDS", -loops.GRACE_SECONDS)
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    stop, release = threading.Event(), threading.Event()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, served(example) as (service, http):
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(1)
        service.daemon.controller.cycle = lambda _: release.wait(60)
        (thread := threading.Thread(target=service.loops.run, args=(stop,))).start()
        try:
            eventually(lambda: http.get("/healthz").status_code == 503)
            heard = []
            with pytest.raises(TimeoutError):
                heard += (systemd.recv(100) for _ in range(100))
            assert set(heard) == {b"READY=1", b"WATCHDOG=1"}
        finally:
            stop.set()
            release.set()
            thread.join()
        assert systemd.recv(100) in (b"WATCHDOG=1", b"STOPPING=1")
