"""Each kind of link against a real server."""

import asyncio
import socket
import ssl
import subprocess
import time
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import pytest
from pymodbus.framer import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTlsServer

from adapters.clock import SteppedClock
from adapters.field.devices import Devices
from adapters.field.modbus.link import Connection, NoAnswerError
from config.modbus import Link
from tests.adapters.mocks import Unit, gateway, table
from tests.adapters.servers import holding_registers, serving
from tests.daemon.processes import eventually
from tests.sites import NOON


def connect(folder=Path(), **settings):
    place = {} if "serial_port" in settings else {"host": "127.0.0.1"}
    return closing(Connection(Link(name="link", **place | settings), folder))


def assert_reads_and_writes(connection):
    connection.write(1, "holding", 1, [7], single=True)
    assert connection.read(1, "holding", 0, 3) == [1, 7, 3]


def test_serial(program, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    cable = subprocess.Popen([program("socat"), *(f"pty,raw,echo=0,link={end}" for end in (ours, theirs))])
    try:
        eventually(lambda: ours.exists() and theirs.exists())
        with (
            serving(holding_registers(0, [1, 2, 3]), ModbusSerialServer, port=str(theirs), baudrate=9600),
            connect(kind="serial", serial_port=str(ours), parity="none") as connection,
        ):
            assert_reads_and_writes(connection)
    finally:
        cable.kill()
        cable.wait()


def test_a_late_rtu_reply_is_never_taken_for_the_next_one():
    async def slow_at_zero(function, start, address, *_):
        await asyncio.sleep(0.5 * (address == 0 and function == 4))

    with (
        serving(holding_registers(0, [1, 2, 3], slow_at_zero), framer=FramerType.RTU) as port,
        connect(kind="rtu-over-tcp", port=port, timeout_seconds=0.3) as connection,
    ):
        with pytest.raises(NoAnswerError):
            connection.read(1, "input", 0, 1)
        time.sleep(0.3)
        assert connection.read(1, "input", 2, 1) == [3]
        assert_reads_and_writes(connection)


def test_mutual_tls_checks_both_sides(program, tmp_path):
    for name, subject in (
        ("server", "IP:127.0.0.1"),
        ("misnamed", "DNS:other"),
        ("client", "DNS:a"),
        ("stranger", "DNS:b"),
    ):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem"
        names = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={subject}"]
        subprocess.run([program("openssl"), *request.split(), *names], cwd=tmp_path, check=True, capture_output=True)

    def talk(server, trusted, client):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "client.pem")
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_cert_chain(tmp_path / f"{server}.pem", tmp_path / f"{server}.key")
        files = {"ca_file": f"{trusted}.pem", "cert_file": f"{client}.pem", "key_file": f"{client}.key"}
        with (
            serving(holding_registers(0, [1, 2, 3]), ModbusTlsServer, sslctx=context) as port,
            connect(tmp_path, kind="tls", port=port, **files) as connection,
        ):
            assert_reads_and_writes(connection)

    talk("server", "server", "client")
    for wrong in (
        ("server", "server", "stranger"),
        ("server", "stranger", "client"),
        ("misnamed", "misnamed", "client"),
    ):
        with pytest.raises(NoAnswerError):
            talk(*wrong)


def test_requests_are_paced_and_wait_after_connecting():
    unit, times = Unit({("holding", 0): [1]}), [time.monotonic()]
    unit.habit = lambda *_: times.append(time.monotonic())
    with gateway({0: unit}) as server, connect(port=server.port, gap_seconds=0.05, connect_delay_seconds=0.2) as link:
        assert [link.read(0, "holding", 0, 1) for _ in range(3)] == [[1]] * 3
    first, *later = (after - before for before, after in pairwise(times))
    assert first >= 0.2
    assert min(later) >= 0.05


def test_a_connection_that_the_device_has_closed_costs_neither_a_read_nor_a_write():
    unit = Unit({("holding", 0): [1]})
    with gateway({1: unit}) as server, connect(port=server.port) as connection:
        connection.read(1, "holding", 0, 1)
        server.clients[-1].shutdown(socket.SHUT_RDWR)
        connection.write(1, "holding", 0, [2])
        server.clients[-1].shutdown(socket.SHUT_RDWR)
        assert (connection.read(1, "holding", 0, 1), len(unit.writes)) == ([2], 1)


@pytest.mark.parametrize(("refused", "code", "single"), [(16, 2, False), (16, 1, False), (6, 1, True)])
def test_the_other_write_function_is_tried_once_and_remembered(refused, code, single):
    unit, functions = Unit(), []
    unit.habit = lambda function, *_: functions.append(function) or (function == refused and code)
    with gateway({1: unit}) as server, connect(port=server.port) as connection:
        for value in (1, 2):
            connection.write(1, "holding", 0, [value], single)
    assert functions == [refused, 22 - refused, 22 - refused]


def test_units_that_a_gateway_calls_silent_are_left_out_and_hold_up_no_other(field):
    meters = "".join(table("meter", 'profile = "eastron-sdm630"', f"m{unit}", unit) for unit in (1, 2, 3))
    sound, silent, asked = Unit({("input", 0): [0] * 80}), Unit(), []
    silent.habit = lambda *_: asked.append(1) or 11
    devices = field({1: silent, 2: silent, 3: sound, 99: sound}, meters).devices
    for _ in range(3):
        assert [r.quality for r in devices.poll().readings.values()] == ["good", "no_answer", "no_answer", "good"]
    assert len(asked) == 2


def test_a_dead_link_is_not_waited_for_again(start_rig):
    files = start_rig(10).files
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        dead = Link(name="dead", host="127.0.0.1", port=deaf.getsockname()[1], timeout_seconds=0.5)
        meters = [
            m.model_copy(update={"modbus": m.modbus.model_copy(update={"link": "dead"})}) for m in files.site.meters
        ]
        with closing(
            Devices(files.changed(links=[dead, *files.site.links], meters=meters), SteppedClock(NOON))
        ) as devices:
            devices.poll()
            deaf.setblocking(False)
            asked = [deaf.accept()[0] for _ in range(2)]
            readings = devices.poll().readings
            with pytest.raises(BlockingIOError):
                deaf.accept()
            for connection in asked:
                connection.close()
    assert {name for name, reading in readings.items() if reading.values is None} == {"meter-5", "meter-7", "meter-9"}
