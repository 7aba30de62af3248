"""How a wrong map, or a wrong address, is refused."""

import pytest

from config.errors import InputError
from tests.adapters.mocks import gateway, small_site, table
from tests.adapters.test_maps import BATTERY, GENSET, MAP, battery_unit, with_keys
from tests.daemon.processes import microgridd

IN_A_TABLE = "format = 1\n[pv.points]\n" + BATTERY.replace("[points]", "[battery.points]")


def direction_at(reference):
    return f'direction = {{ reference = {reference}, type = "uint16", enum = {{ 1 = 1, 2 = -1 }} }}'


def taking(keys):
    return f"take_control = [{{ {keys} }}]\n{BATTERY}"


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (BATTERY.replace("soc", "charge"), "line 3, points.charge: unknown point; it has kw, kvar, soc"),
        (BATTERY[: BATTERY.index("ref_kw")], "line 1, points: it also needs ref_kw"),
        (IN_A_TABLE[: IN_A_TABLE.index("ref_kw")], "line 3, battery.points: it also needs ref_kw"),
        (
            IN_A_TABLE.replace("scale = 0.1", "scal = 0.1"),
            "line 6, battery.points.ref_kw.scal: unknown key; did you mean",
        ),
        (BATTERY.replace('"holding"', '"input"').replace('0, type = "int16", s', '5, type = "int16", s'), "line 4"),
        (BATTERY.replace("address = 1", "address = 0"), "line 3, points.soc: overlaps kw"),
        (
            with_keys('given_in = "power_factor"'),
            "line 4, points.ref_kw.given_in: power_factor can stand only for kvar",
        ),
        (with_keys('link = "nowhere"'), "line 4, points.ref_kw: no [[link]] of the site is named 'nowhere'"),
        (with_keys("events = { 0 = [1], 1 = [2] }"), "line 4, points.ref_kw.events: only run and close can be events"),
        (with_keys('direction = { reference = 40009, type = "uint16", enum = { 1 = 1 } }'), "one for -1"),
        (
            with_keys('scale = "__import__(1)"').replace("scale = 0.1,", ""),
            "line 4, points.ref_kw.scale: should be a valid",
        ),
        (BATTERY.replace("0.01 }", "0.01, write_only = true }"), "line 3, points.soc.write_only: is for setpoints"),
        (
            'release = [{ table = "input", address = 9, value = 0 }]\n' + BATTERY,
            "line 1, release entry 1.table: only a",
        ),
        (
            "take_control = [{ reference = 40009 }]\n" + BATTERY,
            "line 1, take_control entry 1.type: this key is required",
        ),
        (
            "release = [{ reference = 40009, value = 70000 }]\n" + BATTERY,
            "line 1, release entry 1.value: 70000 does not fit",
        ),
        (with_keys(direction_at(40001)), "line 4, points.ref_kw.direction: ref_kw is written to register 0, so"),
        (with_keys('plus = [{ reference = 40001, type = "int16" }]'), "ref_kw.plus entry 1: ref_kw is written to"),
        (with_keys('scale_factor = { reference = 40001, type = "int16" }'), "scale_factor: ref_kw is written to"),
        (
            with_keys(direction_at(40002)) + 'ref_kvar = { reference = 40002, type = "int16" }',
            "line 5, points.ref_kvar: ref_kw is written to register 1",
        ),
        (taking("reference = 40001, value = 1"), "line 1, take_control entry 1: ref_kw is written to register 0"),
        (taking("reference = 40009, value = 2.5"), "line 1, take_control entry 1.value: 2.5 does not fit this uint16"),
        (taking("reference = 40009, value = 2.55, scale = 0.1"), "2.55 does not fit"),
        (taking("reference = 40009, bit = 1, value = 0.6"), "0.6 does not fit this bit"),
        (taking('reference = "00009", value = [1, 0]'), "a coil takes one word"),
        (taking("reference = 465536, value = [1, 0]"), "run past the last register"),
        (with_keys("least = 500"), "line 4, points.ref_kw.least: this is 500 kW, but it may be told at most 10 kW"),
        (IN_A_TABLE.replace("battery", "batery"), "line 3, batery: unknown key; did you mean battery?"),
        (IN_A_TABLE.replace("battery", "storage"), "line 3, storage: unknown key; the kinds of device are"),
        ('format = "1"\n' + BATTERY, "line 1, format: should be 1, not '1'; remove the quotes"),
        ("format = 2\n[turbine.points]\n" + BATTERY, "line 1, format: format 2 is not one"),
        (with_keys('write_only = "true"'), "remove the quotes"),
        (with_keys('offset = "-0.5"'), "remove the quotes"),
        ("repeat_enable = true\n" + BATTERY, "line 1, repeat_enable: has a meaning only with sunspec = true"),
    ],
)
def test_a_wrong_map_is_refused_with_its_line_and_cause(tmp_path, own, message):
    with pytest.raises(InputError, match=r"own\.toml") as refusal:
        small_site(tmp_path, table("battery", MAP), own=own).register_maps()
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        (table("battery", 'profile = "sungrow-shh"'), "did you mean sungrow-sh?"),
        (table("battery", 'profile = "../site"'), "no built-in profile is named"),
        (table("battery", 'profile = "abb-terra-ac"'), "has no table for a battery, only for: flexible_load"),
        (table("generator", 'profile = "woodward-easygen-3500"'), "nominal_volts: this key is required"),
        (table("battery", MAP) + table("battery", MAP, "twin"), "unit 1 of link 'field' is used twice"),
        (table("battery", MAP) + table("generator", 'map = "set.toml"', "set"), "register 0 of unit 1 is used twice"),
        (table("battery", 'map = "."'), "is a folder, not a file"),
        (table("battery", f'map = "{"x" * 300}"'), 'battery "it".modbus.map: '),
        (table("battery", 'map = "sungrow-sh"'), 'for the built-in profile, write profile = "sungrow-sh"'),
        (table("battery", 'profile = "own.toml"'), 'write map = "own.toml"'),
        (table("battery", 'profile = "sungrow-sh", sunspec = true'), "modbus.sunspec: give this or profile, not both"),
        (table("battery", "phases = 3"), '"it".modbus: give either a profile, a map or sunspec = true'),
        (table("battery", f"{MAP}, nominal_volts = 0.23"), "nominal_volts: 0.23 is too low; give volts"),
        ("[ready_to_island]\nhours = 1", "a site that islands must read its breaker"),
    ],
)
def test_a_wrong_address_is_refused_at_its_line_of_the_site_file(tmp_path, devices, message):
    with pytest.raises(InputError, match=r"site\.toml: line \d+") as refusal:
        small_site(tmp_path, devices, own=BATTERY, set=GENSET).register_maps()
    assert message in str(refusal.value)


def test_a_wrong_map_ends_the_daemon_before_any_device_is_touched(tmp_path):
    with gateway({1: battery_unit()}) as server:
        small_site(tmp_path, table("battery", MAP), server.port, own=BATTERY.replace("soc", "charge"))
        done = microgridd("run", tmp_path / "site.toml", "--port", 0)
    assert (done.returncode, server.clients) == (2, [])
    assert "own.toml: line 3" in done.stderr


@pytest.mark.parametrize("keys", ["value = 2.3, scale = 0.1", 'value = 2.5, type = "float32"', "value = 2.0"])
def test_a_constant_may_have_any_value_that_its_register_holds(tmp_path, keys):
    assert small_site(tmp_path, table("battery", MAP), own=taking(f"reference = 40009, {keys}")).register_maps()


def charger(max_kw, keys=""):
    return table("flexible_load", f'profile = "alfen-eve"{keys}').replace("max_kw = 11", f"max_kw = {max_kw}")


def test_a_charger_whose_least_current_is_above_its_rating_ends_the_daemon(tmp_path):
    with gateway({}) as server:
        small_site(tmp_path, charger(3.7), server.port)
        done = microgridd("run", tmp_path / "site.toml", "--port", 0)
    assert (done.returncode, server.clients) == (2, [])
    assert 'site.toml: line 30, flexible_load "it".modbus: its least current of 6 A' in done.stderr
    assert "is 4.14 kW, but it may be told at most 3.7 kW; give phases = 1" in done.stderr


@pytest.mark.parametrize(("max_kw", "keys", "min_kw"), [(3.7, ", phases = 1", 1.38), (4.14, "", 4.14)])
def test_a_charger_is_planned_with_its_least_current(tmp_path, max_kw, keys, min_kw):
    files = small_site(tmp_path, charger(max_kw, keys))
    assert files.register_maps()
    assert files.site.flexible_loads[0].min_kw == pytest.approx(min_kw)
