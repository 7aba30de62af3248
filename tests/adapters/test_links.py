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
from pymodbus.simulator import DataType, SimData, SimDevice

from adapters.clock import SteppedClock
from adapters.field.modbus.devices import Devices
from adapters.field.modbus.link import Connection, NoAnswerError
from adapters.field.modbus.mapped import MappedDriver
from config.modbus import Link
from config.register_map import RegisterMap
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


def test_reads_are_batched_within_the_limit_and_paced():
    requests = []

    async def note(function, start, address, count, *_):
        requests.append((time.monotonic(), address, count))

    points = {f"p{i}": {"table": "holding", "address": 3 * i, "type": "uint32"} for i in range(60)}
    with (
        serving(holding_registers(0, list(range(180)), note)) as port,
        connect(port=port, gap_seconds=0.05) as connection,
    ):
        values = MappedDriver(connection, 1, RegisterMap(points=points, largest_gap=1)).read()
    assert [request[1:] for request in requests] == [(0, 125), (126, 53)]
    assert all(later[0] - earlier[0] >= 0.05 for earlier, later in pairwise(requests))
    assert values["p59"] == 177 * 65536 + 178


def test_all_four_tables_and_bits_that_share_a_register():
    bits, words = DataType.BITS, DataType.REGISTERS
    tables = [
        [SimData(0, values=v, datatype=t)]
        for v, t in (([False] * 16, bits), ([False, True] * 8, bits), ([0x8001], words), ([9], words))
    ]
    points = {
        "coil": {"reference": "00003"},
        "discrete": {"reference": 10002},
        "low": {"reference": 40001, "bit": 0},
        "middle": {"reference": 400001, "bit": 4},
        "input": {"reference": 30001, "type": "uint16"},
    }
    with serving(SimDevice(1, tuple(tables))) as port, connect(port=port) as connection:
        driver = MappedDriver(connection, 1, RegisterMap(points=points))
        assert driver.read() == {"coil": 0, "discrete": 1, "low": 1, "middle": 0, "input": 9}
        for name, value in (("coil", 1), ("middle", 1), ("low", 0)):
            driver.write(name, value)
        assert connection.read(1, "holding", 0, 1) == [0x8010]
        assert connection.read(1, "coil", 0, 4) == [0, 0, 1, 0]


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
