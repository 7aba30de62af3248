"""Every built-in profile: against raw registers from its source, and served by the simulator."""

from contextlib import closing

import pytest

from adapters.clock import SteppedClock
from adapters.field.abilities import narrow_registers
from adapters.field.devices import Devices
from adapters.files.document import Document
from adapters.files.map_file import MapFile, profile_names, profile_path
from adapters.simulator.assembly import simulator
from tests.adapters.mocks import Trail, Unit, small_site, sunspec_unit, table
from tests.adapters.profile_samples import SAMPLES
from tests.daemon.processes import microgridd
from tests.sites import NOON, Levels

FILES = {name: MapFile(Document.from_toml(profile_path(name))) for name in profile_names()}
TABLES = [(name, kind) for name, file in FILES.items() for kind in file.kinds]
FORMING = "frequency_droop_pct = 1\nvoltage_droop_pct = 4"


def site_with(profile, kind):
    how = f'profile = "{profile}", nominal_volts = 230'
    more = FORMING if (profile, kind) == ("epc-converter", "battery") else ""
    if kind == "grid":
        return {"grid": f"unit = 1, {how}"}
    devices = table(kind, how, more=more)
    sheddable = "close" in FILES[profile].map_for(kind).points
    return {"devices": devices if sheddable else devices.replace("priority = 2\nlost_load_cost_per_kwh = 5", "")}


def test_every_profile_names_its_source_and_says_that_it_has_not_met_hardware():
    assert len(FILES) >= 20
    for name, kind in TABLES:
        layout = FILES[name].map_for(kind)
        assert layout.source
        assert layout.description
        assert FILES[name].document.text.startswith("# Not tried on hardware.")
        assert (name, kind) in SAMPLES or not layout.points


@pytest.mark.parametrize(("profile", "kind"), SAMPLES)
def test_a_profile_reads_and_writes_the_registers_of_its_source(field, profile, kind):
    sample, layout = SAMPLES[profile, kind], FILES[profile].map_for(kind)
    units = {
        1: sunspec_unit({103: {"W": 0, "W_SF": 0}}) if layout.sunspec else Unit(whole_values=layout.one_value_a_read)
    }
    for key, words in sample["registers"].items():
        number, *place = key if len(key) == 3 else (1, *key)
        units.setdefault(number, Unit()).put(*place, words)
    if layout.largest_gap:
        spans = [(table, at) for table, at in units[1].words]
        units[1].words |= {(t, a): 0 for t, at in spans for a in range(at, at + 121) if (t, a) not in units[1].words}
    bench = field(units, **site_with(profile, kind))
    remote = bench.it or bench.devices.by_name["grid"]
    reading = remote.read()
    assert reading.values, reading.problem
    assert {name: remote.last_read[name] for name in sample["reads"]} == pytest.approx(sample["reads"], abs=2e-3)
    assert list(narrow_registers(remote.wiring)) == []
    if "command" in sample:
        assert bench.tell(**sample["command"]) is None
        assert {key: units[1].get(*key, len(words)) for key, words in sample["writes"].items()} == sample["writes"]
        assert remote.release(bench.trail) is None
        assert {key: units[1].get(*key, len(words)) for key, words in sample["released"].items()} == sample["released"]


COMMANDS = {
    "generator": [
        ({"ref_kw": 10, "ref_kvar": 0, "no_load_hz": 50.5, "no_load_pu": 1, "run": 1}, {"running": 1, "kw": 10})
    ],
    "battery": [({"ref_kw": kw, "ref_hz": 50, "ref_pu": 1}, {"kw": kw, "soc": 0.5}) for kw in (-6, 3, 0, -9)],
    "pv": [({"limit_kw": 12}, {"kw": 12})],
    "flexible_load": [({"limit_kw": kw}, {"load_kw": kw}) for kw in (6.9, 0, 4.14, 0)],
    "load": [({"close": 0}, {"closed": 0, "load_kw": 0}), ({"close": 1}, {"closed": 1, "load_kw": 5})],
    "meter": [({}, {"load_kw": 10})],
    "grid": [({}, {"kw": 10})],
    "breaker": [({}, {"closed": 1, "through_kw": 10})],
    "utility_orders": [({}, {"may_act": 1, "disconnect": 0})],
}
WHEN_GIVEN_BACK = {
    "generator": {"running": 0},
    "battery": {"kw": 0},
    "pv": {"kw": 24},
    "flexible_load": {"load_kw": 11},
}


@pytest.mark.parametrize(("profile", "kind"), TABLES)
def test_the_simulator_serves_a_profile_and_acts_on_it(tmp_path, profile, kind):
    options, clock, trail = site_with(profile, kind), SteppedClock(NOON), Trail()
    files = small_site(tmp_path, **options)
    with (
        simulator(files, clock, lambda _: None, Levels(1)) as (plant, served),
        closing(Devices(served, clock)) as devices,
    ):
        remote = devices.by_name["grid" if kind == "grid" else "it"]

        def settles_at(expected):
            clock.advance(20)
            values = remote.read().values
            assert {name: values[name] for name in expected} == pytest.approx(expected, abs=0.11)

        steered = remote.wiring.points.steered_by(remote.read().takes)
        measured_only = {"pv": [({}, {"kw": 24})], "load": [({}, {"load_kw": 5})]}
        for setpoints, expected in COMMANDS[kind] if steered else measured_only.get(kind, COMMANDS[kind]):
            assert remote.ensure(setpoints, trail) is None
            settles_at(expected)
        if steered and kind in WHEN_GIVEN_BACK:
            assert remote.release(trail) is None
            settles_at(WHEN_GIVEN_BACK[kind])
    assert plant.bad_writes == []


@pytest.mark.parametrize("profile", ["sungrow-sh", "solaredge-hybrid", "kostal-plenticore", "fronius-gen24"])
def test_a_hybrid_puts_array_battery_and_meter_on_one_unit(tmp_path, profile):
    how, clock = f'profile = "{profile}"', SteppedClock(NOON)
    grid = f"unit = 1, {how if 'grid' in FILES[profile].kinds else 'sunspec = true'}"
    files = small_site(tmp_path, table("battery", how) + table("pv", how, "roof"), grid=grid)
    with (
        simulator(files, clock, lambda _: None, Levels(0.5)) as (_, served),
        closing(Devices(served, clock)) as devices,
    ):
        devices.poll()
        assert devices.write({"it": {"ref_kw": -7}}, Trail()) == {"it": None}
        powers = {name: reading.values["kw"] for name, reading in devices.poll().readings.items()}
    assert powers == pytest.approx({"grid": 10 + 7 - 12, "it": -7, "roof": 12}, abs=0.02)


def test_a_printed_profile_serves_as_a_map(tmp_path):
    listed, printed = microgridd("profiles").stdout, microgridd("profiles", "sungrow-sh").stdout
    assert all(name in listed for name in FILES)
    by_map = small_site(tmp_path, table("battery", 'map = "own.toml"'), own=printed).register_maps()["it"]
    assert by_map == FILES["sungrow-sh"].map_for("battery")
    refused = microgridd("profiles", "sungrow")
    assert (refused.returncode, "did you mean sungrow-s" in refused.stderr) == (2, True)
