"""Our SunSpec driver and the simulator's SunSpec devices, each against an independent peer."""

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from adapters.field.abilities import abilities
from tests.adapters.mocks import SILENCE, sunspec_unit, table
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
    assert models[701][0].LNV.cvalue == pytest.approx(2402 * abs(bench.plant.present(0).state.voltages_pu[3]), abs=0.1)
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


SUNSPEC = "sunspec = true"
SCALED = {"W": 1234, "W_SF": 1, "VAr": -50, "VAr_SF": 1, "St": 4}
FLOATS = {"W": 12340.0, "VAr": -500.0}
LIMIT = {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
KVAR = {"VArWMaxPct": 0, "VArPct_SF": 0, "VArPct_Mod": 0, "VArPct_Ena": 0}


def points(unit, model_id, *names):
    return [unit.point(f"{model_id}.{name}") for name in names]


@pytest.mark.parametrize("base", [40000, 0, 50000])
@pytest.mark.parametrize(("model_id", "measured"), [(101, SCALED), (103, SCALED), (111, FLOATS), (113, FLOATS)])
def test_an_inverter_with_the_older_models(field, base, model_id, measured):
    unit = sunspec_unit({model_id: measured, 121: {"WMax": 20, "WMax_SF": 3}, 123: LIMIT | KVAR}, base=base)
    bench = field(unit, table("pv", SUNSPEC))
    assert bench.it.read().values == {"kw": 12.34, "kvar": -0.5, "limit_kw": 20}
    assert bench.tell(limit_kw=5, ref_kvar=-2) is None
    assert points(unit, 123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms") == [250, 1, 60]
    assert points(unit, 123, "VArWMaxPct", "VArPct_Mod", "VArPct_Ena") == [-10, 1, 1]
    bench.it.release(bench.trail)
    assert points(unit, 123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms", "VArPct_Ena") == [1000, 0, 0, 0]


@pytest.mark.parametrize(
    ("end", "beyond"), [((), 2), ((), 4), ((), SILENCE), ((0xFFFF,), 2), ((0,), 2), ((0, 0), 2), ((7, 9000), 2)]
)
def test_a_chain_may_end_badly(field, end, beyond):
    unit = sunspec_unit({103: SCALED, 123: LIMIT}, end)
    unit.habit = lambda f, address, count: f == 3 and None in unit.get("holding", address, count) and beyond
    assert field(unit, table("pv", SUNSPEC), link="timeout_seconds = 0.2").tell(limit_kw=15) is None
    assert unit.point("123.WMaxLimPct") == 500


def test_one_lost_reply_does_not_pass_for_the_end_of_the_chain(field):
    unit, faults = sunspec_unit({103: SCALED, 123: LIMIT}), [SILENCE]
    unit.habit = lambda _, address, __: address == unit.addresses["123.ID"] and faults and faults.pop()
    assert "limit_kw" in field(unit, table("pv", SUNSPEC), link="timeout_seconds = 0.2").it.read().takes


@pytest.mark.parametrize(
    ("models", "takes"),
    [
        ({}, set()),
        ({123: {"Conn": 1}}, set()),
        ({123: {"Conn": 1, "WMaxLimPct_SF": 0, "VArPct_SF": 0, "VArPct_Ena": 0}}, set()),
        ({123: LIMIT, 704: {"PFWInjEna": 0}, 715: {"LocRemCtl": 0}}, {"limit_kw", "release"}),
        ({123: {"VArMaxPct": 0, "VArPct_SF": 0}}, {"ref_kvar", "release"}),
    ],
)
def test_only_what_is_implemented_is_written(field, models, takes):
    unit = sunspec_unit({103: SCALED, **models})
    unit.habit = lambda function, address, _: (
        function != 3 and unit.get("holding", address, 1)[0] in (0xFFFF, 0x8000) and 2
    )
    bench = field(unit, table("pv", SUNSPEC))
    assert bench.it.read().takes == takes
    assert bench.tell(limit_kw=15, ref_kvar=0) is None
    assert {point for point, *_ in bench.trail.results} == takes - {"release"}


@pytest.mark.parametrize("hidden_by", ["refusal", "mark"])
def test_a_write_only_limit_is_repeated_and_its_enable_is_not(field, hidden_by):
    unit = sunspec_unit({103: SCALED, 123: {"WMaxLimPct_SF": 0, "WMaxLim_Ena": 1}})
    limit, unit.keeps_writes = unit.addresses["123.WMaxLimPct"], False
    if hidden_by == "refusal":
        unit.habit = lambda function, address, count: function == 3 and address <= limit < address + count and 2
    bench = field(unit, table("pv", SUNSPEC))
    for _ in range(4):
        assert bench.tell(limit_kw=15) is None
        bench.clock.advance(10)
    assert (unit.writes_to("123.WMaxLimPct"), unit.writes_to("123.WMaxLim_Ena")) == ([[50], [50]], [])
    assert bench.it.read().values["limit_kw"] == 15


def test_a_profile_may_have_the_enable_written_after_each_limit(field):
    unit = sunspec_unit({103: SCALED, 123: LIMIT | {"WMaxLim_Ena": 1}})
    bench = field(unit, table("pv", 'profile = "fronius-inverter"'))
    bench.tell(limit_kw=15)
    bench.tell(limit_kw=12)
    assert unit.writes_to("123.WMaxLim_Ena") == [[1], [1]]


def test_a_timer_that_is_refused_holds_up_no_limit(field):
    unit = sunspec_unit({103: SCALED, 123: LIMIT})
    unit.habit = lambda function, address, _: (
        function != 3 and address == unit.addresses["123.WMaxLimPct_RvrtTms"] and 3
    )
    bench = field(unit, table("pv", SUNSPEC))
    assert (bench.tell(limit_kw=15), unit.point("123.WMaxLimPct"), bench.it.has_watchdog) == (None, 500, False)


def test_a_droop_curve_that_cannot_be_set_holds_up_no_limit(field):
    droop = {"Ena": 0, "NCtl": 1, "Db_SF": -3, "K_SF": -3, "Ctl": [{"DbOf": 1}]}
    unit = sunspec_unit({103: SCALED, 123: LIMIT, 711: droop})
    bench = field(unit, table("pv", SUNSPEC, more="frequency_droop_pct = 4"))
    assert (bench.tell(limit_kw=15), unit.point("123.WMaxLimPct")) == (None, 500)
    assert "cannot be told ref_kvar, frequency_droop_pct" in abilities(bench.it, bench.it.read())


@pytest.mark.parametrize(("state", "quality"), [({"St": 2}, "asleep"), ({}, "asleep"), ({"St": 4}, "not_available")])
def test_an_inverter_with_no_power_is_asleep_unless_it_says_that_it_produces(field, state, quality):
    reading = field(sunspec_unit({103: {"W_SF": 0, **state}}), table("pv", SUNSPEC)).it.read()
    assert (reading.quality, reading.values) == (quality, {"kw": 0} if quality == "asleep" else None)


@pytest.mark.parametrize(
    ("models", "vm_pu"),
    [
        ({103: SCALED | {"PhVphA": 2415, "V_SF": -1}}, 1.05),
        ({701: {"W": 5, "W_SF": 3, "LLV": 4183, "V_SF": -1}}, 1.05),
        ({103: SCALED}, None),
        ({103: SCALED | {"PhVphA": 0, "V_SF": -1}}, None),
        ({103: SCALED | {"PhVphA": 2415, "V_SF": 0}}, None),
        ({103: {"W_SF": 0, "St": 2, "PhVphA": 2415, "V_SF": -1}}, None),
    ],
)
def test_an_inverters_voltage_is_read_unless_it_sleeps_or_shows_nonsense(field, models, vm_pu):
    values = field(sunspec_unit(models), table("pv", f"{SUNSPEC}, nominal_volts = 230")).it.read().values
    assert "kw" in values
    assert values.get("vm_pu") == pytest.approx(vm_pu, abs=1e-4)


def test_an_inverter_that_shows_its_last_voltage_does_not_hide_a_blackout(start_rig):
    frozen = {"kind": "frozen_values", "device": "solar-4", "after_minutes": 0, "minutes": 5}
    outage = {"kind": "outage", "after_minutes": 1, "minutes": 4}
    bench = start_rig(10, sun=Levels(0), faults=[frozen, outage])
    bench.daemon.poll()
    bench.wait(61)
    view = bench.daemon.poll()
    assert view.snapshot.readings["solar-4"].values["vm_pu"] > 0.9
    assert (view.dead, view.hz) == (True, 0)


@pytest.mark.parametrize(
    ("model_id", "measured", "kvar"),
    [
        (201, {"W": 500, "W_SF": 1, "VAR": 10, "VAR_SF": 2, "PhVphA": 2300, "V_SF": -1, "Hz": 5000, "Hz_SF": -2}, [1]),
        (204, {"W": 500, "W_SF": 1, "PPV": 3984, "V_SF": -1, "Hz": 5000, "Hz_SF": -2}, []),
        (214, {"W": 5000.0, "VAR": 1000.0, "PhV": 230.0, "Hz": 50.0}, [1]),
    ],
)
def test_meters_of_a_bus_and_of_the_grid(field, model_id, measured, kvar):
    how = f"{SUNSPEC}, kw_sign = -1, nominal_volts = 230"
    bench = field(sunspec_unit({103: SCALED, model_id: measured}), table("meter", how), grid=f"unit = 1, {how}")
    for reading in bench.devices.poll().readings.values():
        assert list(reading.values.values()) == pytest.approx([-5, *kvar, 1, 50], abs=1e-4)


def test_a_changed_scale_factor_changes_neither_readings_nor_writes(start_rig):
    fault = {"kind": "changed_scale_factors", "device": "solar-4", "after_minutes": 1, "minutes": 5}
    bench = start_rig(11, sun=Levels(0.95), faults=[fault])
    driver = bench.daemon.devices.by_name["solar-4"].driver
    before = driver.read()["kw"]
    bench.wait(90)
    driver.write("limit_kw", {"limit_kw": 1710})
    assert bench.plant.read("solar-4")["limit_kw"] == pytest.approx(1710)
    assert driver.read()["kw"] == pytest.approx(before, abs=0.55)


STORAGE = {"WChaMax": 100, "WChaMax_SF": 2, "ChaState": 425, "ChaState_SF": -1, "InOutWRte_SF": -1}
STORAGE |= {"InOutWRte_RvrtTms": 0, "StorCtl_Mod": 0, "OutWRte": 1000, "InWRte": 1000, "ChaGriSet": 0}
BANK = {"SoC": 425, "SoC_SF": -1}


@pytest.mark.parametrize(
    ("models", "written", "released"),
    [
        (
            {124: STORAGE},
            {"124.OutWRte": -300, "124.InWRte": 300, "124.StorCtl_Mod": 3, "124.InOutWRte_RvrtTms": 60},
            {"124.OutWRte": 1000, "124.InWRte": 1000, "124.StorCtl_Mod": 0, "124.ChaGriSet": 0},
        ),
        (
            {704: {"WSet": 0, "WSet_SF": 1, "WSetMod": 0, "WSetEna": 0}, 802: BANK},
            {"704.WSetMod": 1, "704.WSetEna": 1},
            {"704.WSetEna": 0},
        ),
        (
            {704: {"WSetPct": 0, "WSetPct_SF": 0, "WSetMod": 1, "WSetEna": 1}, 713: {"SoC": 425, "Pct_SF": -1}},
            {"704.WSetPct": -30, "704.WSetMod": 0},
            {"704.WSetEna": 0},
        ),
    ],
)
def test_a_battery_is_told_to_charge_and_given_back(field, models, written, released):
    unit = sunspec_unit({103: SCALED, **models})
    bench = field(unit, table("battery", SUNSPEC))
    assert bench.it.read().values["soc"] == pytest.approx(0.425)
    assert bench.tell(ref_kw=-3) is None
    assert {name: unit.point(name) for name in written} == written
    if "WSet" in models.get(704, {}):
        assert unit.writes_to("704.WSet") == [[0xFFFF, 0x10000 - 300]]
    assert bench.it.release(bench.trail) is None
    assert {name: unit.point(name) for name in released} == released


def test_the_two_limits_of_a_battery_never_cross(field):
    unit = sunspec_unit({103: SCALED, 124: STORAGE})
    unit.habit = lambda *_: unit.point("124.OutWRte") + unit.point("124.InWRte") < 0 and 3
    bench = field(unit, table("battery", SUNSPEC))
    assert [bench.tell(ref_kw=kw) for kw in (-10, 5, -2, 10, 0, -10)] == [None] * 6
    assert bench.it.release(bench.trail) is None


def test_a_gen24_gets_its_mode_and_its_timer_once_and_has_them_put_back(field):
    unit = sunspec_unit({103: SCALED, 124: STORAGE})
    bench = field(unit, table("battery", 'profile = "fronius-gen24"'))
    for kw in (-3, -3, 5):
        bench.tell(ref_kw=kw)
        bench.clock.advance(20)
    assert len(unit.writes_to("124.OutWRte")) == 3
    bench.it.release(bench.trail)
    assert (unit.writes_to("124.StorCtl_Mod"), unit.writes_to("124.InOutWRte_RvrtTms")) == ([[3], [0]], [[60], [0]])


def test_a_battery_bank_in_local_control_is_local(field):
    unit = sunspec_unit({103: SCALED, 802: BANK | {"LocRemCtl": 1}})
    assert field(unit, table("battery", SUNSPEC)).it.read().local


def inputs(*labels):
    modules = [{"IDStr": label, "DCW": watts} for label, watts in zip(labels, (5000, 3000, 2000, 0), strict=True)]
    return {160: {"DCW_SF": 0, "N": 4, "module": modules}, 124: STORAGE}


@pytest.mark.parametrize(
    "models",
    [
        inputs("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4"),
        inputs(None, None, None, None),
        {802: BANK | {"W": -2000, "W_SF": 0}, 124: STORAGE},
    ],
)
def test_a_hybrids_battery_is_told_from_its_array_and_counts_against_its_limit(field, models):
    unit = sunspec_unit({103: {"W": 6000, "W_SF": 0}, 123: LIMIT, **models})
    bench = field(unit, table("battery", SUNSPEC) + table("pv", SUNSPEC, "roof"))
    readings = bench.devices.poll().readings
    assert (readings["it"].values["kw"], readings["roof"].values["kw"]) == (-2, 8)
    bench.devices.write({"it": {"ref_kw": 6}, "roof": {"limit_kw": 0}}, bench.trail)
    assert unit.point("123.WMaxLimPct") == 200
