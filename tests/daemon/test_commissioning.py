"""`check` and `scan`, and a site that mixes real and simulated devices."""

import shutil
from contextlib import closing

import pytest

from adapters.clock import Clock
from adapters.field.devices import Devices
from adapters.files.site_file import read_site
from daemon.cli.commands.check import check_site
from daemon.cli.commands.scan import scan_device
from tests.daemon.processes import eventually, on_a_free_port, running
from tests.sites import Levels, edit


@pytest.fixture
def bench(example, start_rig):
    """A running plant, and then its site file pointed at it."""
    bench = start_rig(17, sun=Levels(0.95))
    bench.plant.write("gas", {"ref_kw": 800, "run": 1})
    bench.wait(600)
    edit(example, "port = 5020", f"port = {bench.files.site.links[0].port}")
    return bench


def test_check_shows_values_and_writes_nothing(example, bench, capsys):
    before = {name: dict(twin.setpoints) for name, twin in bench.plant.twins.items()}
    assert check_site(example)
    assert "running 1  kw 800 " in capsys.readouterr().out
    bench.wait(600)
    assert {name: twin.setpoints for name, twin in bench.plant.twins.items()} == before
    assert not any(twin.abandoned for twin in bench.plant.twins.values())


@pytest.mark.parametrize(
    ("file", "old", "new", "finding"),
    [
        ("maps/grid.toml", "kw = {", "kw = { sign = -1,", "the sign of grid.kw"),
        ("maps/generator.toml", "scale = 0.01", "scale = 0.001", "the scale (times 10) of gas.kw"),
        ("maps/grid.toml", "kw = {", 'kw = { word_order = "little",', "the word order of grid.kw"),
        ("maps/grid.toml", "hz = {", 'hz = { word_order = "little",', "is outside 54 to 66; likely a wrong word order"),
        ("site.toml", "unit = 4,", "unit = 4, kw_sign = -1,", "the sign of solar-4.kw"),
        ("maps/generator.toml", "ref_hz = {", 'ref_hz = { word_order = "little",', "gas: ref_hz = "),
        ("site.toml", "unit = 3", "unit = 33", "diesel: Modbus exception 11"),
    ],
)
def test_check_names_the_likely_mistake(example, bench, capsys, file, old, new, finding):
    edit(example.parent / file, old, new)
    assert not check_site(example)
    assert finding in capsys.readouterr().out


def test_scan(example, bench, capsys):
    assert scan_device("127.0.0.1", bench.files.site.links[0].port, 4, None)
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line.strip()[:1].isdigit()]
    assert listed == ["1", "701", "702", "704", "705", "711", "715"]
    assert not scan_device(str(example), 502, 2, None)
    assert "no SunSpec marker" in capsys.readouterr().err


def test_a_real_devices_output_enters_the_simulated_physics(example, bench, tmp_path):
    """The running plant's generator stands in for a real one."""
    mixed = shutil.copytree(example.parent, tmp_path / "mixed") / "site.toml"
    real_port = bench.files.site.links[0].port
    edit(mixed, f"port = {real_port}", f'port = 5020\n[[link]]\nname = "bench"\nhost = "127.0.0.1"\nport = {real_port}')
    edit(mixed, 'link = "plant", unit = 2', 'link = "bench", unit = 2')
    edit(mixed, "outages = [{ start = 13:00:00, minutes = 60 }]", 'real_links = ["bench"]')
    on_a_free_port(mixed)

    with running("simulate", mixed) as simulator, closing(Devices(read_site(mixed), Clock())) as devices:

        def supply_less_load_kw():
            values = [reading.values for reading in devices.read_all().readings.values()]
            return sum(v.get("kw", 0) - v.get("load_kw", 0) for v in values)

        simulator.wait_for("the site is connected")
        assert devices.read_all().readings["gas"].values["kw"] == 800
        assert eventually(lambda: 0 < supply_less_load_kw() < 100)
