"""Our SunSpec driver and the simulator's SunSpec devices, each against an independent peer."""

from contextlib import closing
from pathlib import Path

import pytest
from sunspec2 import device as reference
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from adapters.field.modbus.link import Connection
from adapters.field.sunspec.battery import BatteryDriver
from adapters.field.sunspec.inverter import InverterDriver
from adapters.field.sunspec.meter import MeterDriver
from adapters.files.site_file import read_site
from config.modbus import Address, Link
from daemon.cli.commands.init import EXAMPLES
from tests.adapters.servers import holding_registers, serving
from tests.sites import Levels, edit


@pytest.fixture
def scanned():
    clients = []

    def scan(bench, unit):
        clients.append(SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", bench.files.site.links[0].port))
        clients[-1].scan()
        return clients[-1].models

    yield scan
    for client in clients:
        client.close()


def test_pysunspec2_scans_and_commands_the_simulated_inverter(start_rig, scanned):
    bench = start_rig(11, sun=Levels(0.95))
    models = scanned(bench, 4)
    assert models[1][0].Mn.value == "microgridd"
    assert models[701][0].W.cvalue == pytest.approx(1000 * bench.plant.read("solar-4")["kw"], abs=50)
    controls = models[704][0]
    controls.WMaxLimPctRvrtTms.value, controls.WMaxLimPct.cvalue, controls.WMaxLimPctEna.value = 30, 25, 1
    controls.write()
    models[701][0].read()
    assert models[701][0].W.cvalue == 450_000
    bench.wait(31)
    controls.read()
    assert (controls.WMaxLimPctEna.value, bench.plant.read("solar-4")["kw"] > 1000) == (0, True)
    assert scanned(bench, 8)[213][0].Hz.value == 60


def test_pysunspec2_finds_the_curves_and_timers_that_the_daemon_set(example, start_rig, scanned):
    edit(example, "max_kvar = 0\n", "voltage_droop_pct = 3\n")
    bench = start_rig(11)
    bench.run(1, poll_seconds=30)
    models = scanned(bench, 4)
    droop, volt_var, controls = models[711][0], models[705][0], models[704][0]
    assert (droop.Ena.value, droop.Ctl[0].DbOf.cvalue, droop.Ctl[0].KOf.cvalue) == (1, 1.0, 0.04)
    assert [(p.V.cvalue, p.Var.cvalue) for p in volt_var.Crv[0].Pt] == [(92, 100), (95, 0), (105, 0), (108, -100)]
    assert (controls.WMaxLimPctRvrtTms.value, controls.WMaxLimPctEnaRvrt.value) == (60, 0)
    assert models[715][0].ControllerHb.value > 1


def chain(models):
    """Laid out by pysunspec2, with no length after the end marker."""
    data = b"SunS"
    for model_id, points in models.items():
        model = reference.Model(model_id)
        for name, value in points.items():
            model.points[name].value = value
        model.points["L"].value = len(model.get_mb()) // 2 - 2
        data += model.get_mb()
    return [int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2)] + [0xFFFF]


SCALED = {"W": 1234, "W_SF": 2, "VAr": -50, "VAr_SF": 1}
FLOATS = {"W": 123400.0, "VAr": -500.0}


@pytest.mark.parametrize("base", [40000, 0, 50000])
@pytest.mark.parametrize(("model_id", "points"), [(101, SCALED), (103, SCALED), (111, FLOATS), (113, FLOATS)])
def test_an_inverter_with_the_older_models(example, base, model_id, points):
    controls = {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "VArPct_SF": 0, "WMaxLimPct_RvrtTms": 0, "VArPct_Mod": 0}
    words = chain({1: {}, model_id: points, 121: {"WMax": 2000, "WMax_SF": 3}, 123: controls})
    edit(example, "frequency_droop_pct = 4\n# SunSpec", "# SunSpec")
    edit(example, "max_kvar = 0", "max_kvar = 500")
    files = read_site(example)
    with (
        serving(holding_registers(base, words)) as port,
        closing(Connection(Link(name="a", host="127.0.0.1", port=port), Path())) as connection,
    ):
        driver = InverterDriver(
            connection, Address(link="a", unit=1, sunspec=True), files.site.pvs[0], files.site, files.network
        )
        assert driver.read() == {"kw": 123.4, "kvar": -0.5, "limit_kw": 2000, "local": 0}
        driver.write("limit_kw", 500)
        driver.write("ref_kvar", -200)
        peer = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", port)
        peer.scan()
        written = peer.models[123][0]
        peer.close()
    assert (written.WMaxLimPct.cvalue, written.WMaxLim_Ena.value, written.WMaxLimPct_RvrtTms.value) == (25, 1, 60)
    assert (written.VArWMaxPct.cvalue, written.VArPct_Mod.value, written.VArPct_Ena.value) == (-10, 1, 1)


@pytest.mark.parametrize(
    ("model_id", "points", "load_kvar"),
    [
        (201, {"W": 500, "W_SF": 1, "VAR": 10, "VAR_SF": 2, "PhVphA": 2300, "V_SF": -1, "Hz": 5000, "Hz_SF": -2}, 1),
        (204, {"W": 500, "W_SF": 1, "PPV": 3984, "V_SF": -1, "Hz": 5000, "Hz_SF": -2}, None),
        (214, {"W": 5000.0, "VAR": 1000.0, "PhV": 230.0, "Hz": 50.0}, 1),
    ],
)
def test_meters(model_id, points, load_kvar):
    address = Address(link="a", unit=1, sunspec=True, kw_sign=-1, nominal_volts=230)
    with (
        serving(holding_registers(40000, chain({1: {}, model_id: points}))) as port,
        closing(Connection(Link(name="a", host="127.0.0.1", port=port), Path())) as connection,
    ):
        values = MeterDriver(connection, address).read()
    assert values == pytest.approx({"load_kw": -5, "load_kvar": load_kvar, "vm_pu": 1, "hz": 50, "local": 0}, abs=1e-4)


def test_a_changed_scale_factor_changes_neither_readings_nor_writes(start_rig):
    fault = {"kind": "changed_scale_factors", "device": "solar-4", "after_minutes": 1, "minutes": 5}
    bench = start_rig(11, sun=Levels(0.95), faults=[fault])
    driver = bench.daemon.devices.drivers["solar-4"]
    before = driver.read()["kw"]
    bench.wait(90)
    driver.write("limit_kw", 1710)
    assert bench.plant.read("solar-4")["limit_kw"] == pytest.approx(1710)
    assert driver.read()["kw"] == pytest.approx(before, abs=0.55)


STORAGE = {
    "WChaMax": 1000,
    "WChaMax_SF": 2,
    "ChaState": 425,
    "ChaState_SF": -1,
    "InOutWRte_SF": -1,
    "InOutWRte_RvrtTms": 0,
}


@pytest.mark.parametrize(
    ("models", "control", "written"),
    [
        ({124: STORAGE}, 124, {"OutWRte": -30, "InWRte": 30, "StorCtl_Mod": 3, "InOutWRte_RvrtTms": 60}),
        (
            {704: {"WSet_SF": 1, "WSetMod": 0}, 802: {"SoC": 425, "SoC_SF": -1}},
            704,
            {"WSet": -30_000, "WSetMod": 1, "WSetEna": 1},
        ),
        ({704: {"WSet_SF": 0}, 713: {"SoC": 425, "Pct_SF": -1}}, 704, {"WSet": -30_000}),
    ],
)
def test_a_battery_is_told_to_charge(models, control, written):
    battery = read_site(EXAMPLES / "campus" / "site.toml").site.batteries[0]
    with (
        serving(holding_registers(40000, chain({1: {}, 103: SCALED, **models}))) as port,
        closing(Connection(Link(name="a", host="127.0.0.1", port=port), Path())) as connection,
    ):
        driver = BatteryDriver(connection, Address(link="a", unit=1, sunspec=True), battery, watchdog_seconds=60)
        assert driver.read()["soc"] == pytest.approx(0.425)
        driver.write("ref_kw", -30)
        peer = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", port)
        peer.scan()
        peer.close()
    assert {name: peer.models[control][0].points[name].cvalue for name in written} == written
