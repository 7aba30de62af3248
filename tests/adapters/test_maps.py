"""What a register map can say, against mock devices."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.field.modbus.point_codec import PointCodec
from config.register_map import MappedPoint
from tests.adapters.mocks import SILENCE, Unit, gateway, small_site, table

MAP = 'map = "own.toml"'
BATTERY = """[points]
kw = { table = "input", address = 0, type = "int16" }
soc = { table = "input", address = 1, type = "uint16", scale = 0.01 }
ref_kw = { table = "holding", address = 0, type = "int16", scale = 0.1 }
"""
GENSET = """[points]
running = { table = "input", address = 0, type = "uint16" }
kw = { table = "input", address = 1, type = "int16" }
ref_kw = { table = "holding", address = 0, type = "int16" }
run = { table = "holding", address = 1, type = "uint16" }
"""


def battery_unit():
    return Unit({("input", 0): [0, 50], ("holding", 0): [0]})


def with_keys(keys):
    return BATTERY.replace("scale = 0.1 }", f"scale = 0.1, {keys} }}")


def test_all_four_tables_and_bits_that_share_a_register(field):
    own = """[points]
    running = { reference = 10002 }
    kw = { reference = 30001, type = "uint16" }
    local = { reference = "00003" }
    run = { reference = 400001, bit = 4 }
    heartbeat = { reference = 40001, bit = 0 }
    """
    unit = Unit({("discrete", 1): [1], ("input", 0): [9], ("coil", 2): [0], ("holding", 0): [0x8000]})
    bench = field(unit, table("generator", MAP), own=own)
    assert bench.it.read().values == {"running": 1, "kw": 9, "run": 0}
    bench.tell(run=1)
    assert unit.get("holding", 0, 1) == [0x8011]
    bench.tell(run=1)
    assert unit.get("holding", 0, 1) == [0x8010]


@pytest.mark.parametrize(
    ("keys", "requests"),
    [
        ("", [(0, 2), (3, 2)]),
        ("largest_gap = 1", [(0, 5)]),
        ("largest_gap = 1\nmost_registers_a_read = 4", [(0, 4), (4, 1)]),
        ("one_value_a_read = true", [(0, 1), (1, 1), (3, 1), (4, 1)]),
    ],
)
def test_reads_are_batched_as_the_map_allows(field, keys, requests):
    places = {"load_kw": 0, "load_kvar": 1, "vm_pu": 3, "hz": 4}
    points = "".join(
        f'{name} = {{ table = "input", address = {at}, type = "uint16" }}\n' for name, at in places.items()
    )
    unit, asked = Unit({("input", 0): [7, 8, 0, 1, 50]}), []
    unit.habit = lambda _, address, count: asked.append((address, count))
    values = field(unit, table("meter", MAP), own=f"{keys}\n[points]\n{points}").it.read().values
    assert (values, asked) == ({"load_kw": 7, "load_kvar": 8, "vm_pu": 1, "hz": 50}, requests)


def test_an_optional_register_that_the_device_lacks_is_left_out_and_not_asked_for_again(field):
    unit, asked = battery_unit(), []
    bench = field(unit, table("battery", MAP), own=BATTERY + 'kvar = { table = "input", address = 2, type = "int16" }')
    assert bench.it.read().values == {"kw": 0, "soc": 0.5}
    unit.habit = lambda _, address, count: asked.extend(range(address, address + count))
    assert bench.it.read().values
    assert 2 not in asked
    del unit.words["input", 1]
    assert bench.it.read().problem == "Modbus exception 2 (illegal address) on reading input 1"


def test_a_deep_sea_with_no_engine_state_is_judged_by_its_speed(field):
    unit = Unit({("holding", 772): [1], ("holding", 1030): [1500], ("holding", 1536): [0, 9000]})
    bench = field(unit, table("generator", 'profile = "deepsea-gencomm"'))
    assert bench.it.read().values == {"running": 1, "kw": 9}
    for _ in range(2):
        bench.tell(run=0)
        bench.clock.advance(100)
    assert unit.writes == [(16, 4104, [35733, 29802])]


def test_a_read_back_may_lag_by_ten_seconds_while_the_setpoint_keeps_changing(field):
    unit = battery_unit()
    bench, unit.keeps_writes = field(unit, table("battery", MAP), own=BATTERY), False
    for poll in range(20):
        if poll >= 5:
            unit.put("holding", 0, unit.writes[poll - 5][2])
        assert bench.tell(ref_kw=0.1 * (poll + 1)) is None
        bench.clock.advance(2)
    assert [result for _, _, result, _ in bench.trail.results] == ["confirmed"] * 15


def test_a_write_that_never_shows_is_sent_once_and_then_fails(field):
    unit = battery_unit()
    bench, unit.keeps_writes = field(unit, table("battery", MAP), own=BATTERY), False
    failures = []
    for _ in range(9):
        failures.append(bench.tell(ref_kw=5))
        bench.clock.advance(2)
    assert failures == [None] * 7 + ["not_kept"] * 2
    assert len(unit.writes) == 3


def test_a_unit_is_not_started_until_it_shows_its_references(field):
    unit = Unit({("input", 0): [0, 0], ("holding", 0): [0, 0]})
    bench, unit.keeps_writes = field(unit, table("generator", MAP), own=GENSET), False
    bench.tell(ref_kw=20, run=1)
    assert [address for _, address, _ in unit.writes] == [0]
    unit.put("holding", 0, [20])
    bench.tell(ref_kw=20, run=1)
    assert [address for _, address, _ in unit.writes] == [0, 1]


def test_a_release_is_written_even_if_the_command_before_it_does_not_show_yet(field):
    unit = battery_unit()
    bench, unit.keeps_writes = field(unit, table("battery", MAP), own=BATTERY), False
    bench.tell(ref_kw=-10)
    bench.it.release(bench.trail)
    assert [words for _, _, words in unit.writes] == [[65436], [0]]


def test_a_write_only_setpoint_is_never_read_and_is_written_again_after_a_silence(field):
    unit = Unit({("input", 0): [0, 50]})
    bench = field(unit, table("battery", MAP), own=with_keys("write_only = true"), link="timeout_seconds = 0.2")
    unit.habit = lambda function, *_: function == 3 and 4
    assert [bench.tell(ref_kw=5), bench.tell(ref_kw=5), len(unit.writes)] == [None, None, 1]
    unit.habit = lambda *_: SILENCE
    assert bench.it.read().quality == "no_answer"
    unit.habit = lambda *_: None
    bench.tell(ref_kw=5)
    assert [result for _, _, result, _ in bench.trail.results] == ["sent", "sent"]


def test_a_setpoint_with_a_time_out_of_its_own_is_repeated_within_it(field):
    unit = battery_unit()
    bench = field(unit, table("battery", MAP), own=with_keys("repeat_seconds = 4"))
    for _ in range(7):
        bench.tell(ref_kw=5)
        bench.clock.advance(2)
    assert len(unit.writes) == 4


def test_a_breaker_that_trips_is_not_closed_again_by_its_old_order(field):
    relay = Unit({("input", 18): [5, 0], ("input", 24): [0b100]})
    bench = field(relay, table("load", 'profile = "banshee-relay"'))
    for closed in (0b100, 0b100, 0b010, 0b100, 0b100):
        relay.put("input", 24, [closed])
        bench.tell(close=1)
        bench.clock.advance(20)
    assert [words for _, _, words in relay.writes] == [[0], [0]]  # both before it had first closed


def test_control_is_taken_with_the_first_setpoint_and_again_when_it_is_lost(field):
    unit = Unit({("input", 13000): [0] * 23, ("holding", 13049): [0, 0xCC, 0]})
    bench = field(unit, table("battery", 'profile = "sungrow-sh"'))
    bench.tell()
    assert unit.writes == []
    bench.tell(ref_kw=-4)
    unit.put("holding", 13049, [0])
    bench.tell(ref_kw=-4)
    assert unit.writes == [(6, 13049, [2]), (6, 13051, [4000]), (6, 13050, [0xAA]), (6, 13049, [2])]


def test_a_point_may_be_on_another_link_and_unit(field):
    own = """[points]
    kw = { table = "input", address = 0, type = "int16" }
    closed = { link = "switchgear", unit = 7, table = "discrete", address = 3 }
    """
    with gateway({7: Unit({("discrete", 3): [1]})}) as other:
        link = f'[[link]]\nname = "switchgear"\nhost = "127.0.0.1"\nport = {other.port}'
        bench = field(Unit({("input", 0): [12]}), grid=f"unit = 1, {MAP}, kw_sign = -1", link=link, own=own)
        assert bench.devices.poll().readings["grid"].values == {"closed": 1, "kw": -12}


def test_a_single_phase_charger_is_told_in_amps_and_planned_with_its_least_current(field):
    unit = Unit({("holding", 0x400E): [0, 0], ("holding", 0x401C): [0, 0]})
    bench = field(unit, table("flexible_load", 'profile = "abb-terra-ac", phases = 1, nominal_volts = 240'))
    bench.tell(limit_kw=2.4)
    assert unit.writes == [(16, 0x4100, [0, 10_000])]
    limit = bench.files.points["it"].setpoints["limit_kw"]
    assert [limit.clamped(kw) for kw in (1.4, 1.44, 2)] == pytest.approx([0, 1.44, 2])


@pytest.mark.parametrize(("kw", "tenths_of_amps"), [(4.1, 0), (4.139, 60), (4.14, 60), (6.9, 100)])
def test_a_limit_below_the_least_current_pauses_the_charger(field, kw, tenths_of_amps):
    unit = Unit({("input", 14): [0], ("holding", 261): [160]})
    field(unit, table("flexible_load", 'profile = "heidelberg-energy-control"')).tell(limit_kw=kw)
    assert unit.get("holding", 261, 1) == [tenths_of_amps]


def register(address, **keys):
    return {"table": "holding", "address": address, "type": "uint16", "scale": 0.001} | keys


FORMS = [
    register(0, direction=register(1, scale=1.0, enum={7: 1, 8: -1, 9: 0})),
    register(0, only="positive", plus=[register(1, only="negative", sign=-1)]),
    register(0, type="int16", plus=[register(1, type="int16"), register(2, type="int16")]),
    register(0, type="int16", scale=0.01, given_in="percent"),
    register(0, type="float32", given_in="amps", word_order="little"),
]


@pytest.fixture(scope="module")
def battery(tmp_path_factory):
    return small_site(tmp_path_factory.mktemp("site"), table("battery", MAP), own=BATTERY).site.batteries[0]


@given(st.sampled_from(FORMS), st.lists(st.floats(-10, 10), min_size=1, max_size=4))
def test_a_setpoint_reads_back_as_it_was_written_whatever_was_there_before(battery, form, powers):
    point, held = MappedPoint.model_validate(form), {}
    codec = PointCodec(battery, battery.modbus, lambda register: held.get(register.address, [0] * register.words))
    for kw in powers:
        writes = codec.writes(point, codec.to_given("ref_kw", point, {"ref_kw": kw}))
        held |= {register.address: words for register, words in writes}
        assert codec.value("ref_kw", point, {}) == pytest.approx(kw, abs=0.002)


@pytest.mark.parametrize(("kvar", "factor"), [(3, 0.8), (-3, -0.8), (0, 1), (-1e-9, 1), (40, 0.71)])
def test_a_power_factor_stands_for_kvar(battery, kvar, factor):
    point = MappedPoint.model_validate(register(0, type="int16", given_in="power_factor", least=0.71))
    codec = PointCodec(battery, battery.modbus, lambda _: [0])
    assert codec.to_given("ref_kvar", point, {"ref_kw": 4, "ref_kvar": kvar}) == pytest.approx(factor)
    assert codec.from_given("kvar", point, math.copysign(0.8, factor), {"kw": 4}) == pytest.approx(
        math.copysign(3, factor)
    )


@pytest.mark.parametrize(("state", "values"), [(0, {"running": 0, "kw": 0, "run": 0}), (3, None)])
def test_a_fault_mark_is_no_reading_of_power_unless_the_set_is_stopped(field, state, values):
    unit = Unit({("holding", 772): [1], ("holding", 1408): [state], ("holding", 1536): [0x7FFF, 0xFFFD]})
    assert field(unit, table("generator", 'profile = "deepsea-gencomm"')).it.read().values == values


@pytest.mark.parametrize(
    ("state", "word", "kw"), [(0b10, 2500, -2.5), (0b100, 2500, 2.5), (0b10, 63036, -2.5), (0, 63036, -2.5)]
)
def test_a_magnitude_may_come_with_a_direction_or_a_sign_or_both(field, state, word, kw):
    unit = Unit({("input", 13000): [state], ("input", 13021): [word, 500], ("holding", 13049): [0, 0xCC, 0]})
    assert field(unit, table("battery", 'profile = "sungrow-sh"')).it.read().values["kw"] == kw
