"""A unit's references go in one request, as seen by a device on a socket."""

import pytest

from tests.adapters.mocks import SILENCE, Unit, table
from tests.adapters.test_maps import BATTERY, MAP

GENSET = """[points]
running = { table = "input", address = 0, type = "uint16" }
kw = { table = "input", address = 1, type = "int16" }
run = { table = "holding", address = 0, type = "uint16" }
ref_hz = { table = "holding", address = 1, type = "uint16", scale = 0.01 }
ref_kw = { table = "holding", address = 2, type = "int32", word_order = "little" }
ref_kvar = { table = "holding", address = 4, type = "int16" }
ref_pu = { table = "holding", address = 5, type = "uint16", scale = 0.001 }
"""
LINE = {"ref_kw": 20, "ref_kvar": 3, "ref_hz": 50, "ref_pu": 1, "run": 1}
OTHER_LINE = {"ref_kw": 30, "ref_kvar": 4, "ref_hz": 50.1, "ref_pu": 1.01, "run": 1}


@pytest.fixture
def unit():
    return Unit({("input", 0): [0, 0], ("holding", 0): [0] * 8})


@pytest.fixture
def bench(field, unit):
    return field(unit, table("generator", MAP), own=GENSET)


def addresses(unit):
    return [address for _, address, _ in unit.writes]


def test_each_reference_is_audited_before_the_one_request_and_run_follows(bench, unit):
    audited = []
    bench.trail.writing = lambda write: audited.append((write.point, len(unit.writes)))
    assert bench.tell(**LINE) is None
    assert unit.writes == [(16, 1, [5000, 20, 0, 3, 1000]), (16, 0, [1])]
    assert audited == [("ref_hz", 0), ("ref_kw", 0), ("ref_kvar", 0), ("ref_pu", 0), ("run", 1)]
    assert [result for _, _, result, _ in bench.trail.results] == ["confirmed"] * 5


@pytest.mark.parametrize(
    ("change", "writes", "refreshes"),
    [
        ({}, [], {}),
        ({"ref_kvar": 4}, [(16, 4, [4])], {"ref_kvar": False}),
        (
            {"ref_kw": 30, "ref_pu": 1.01},
            [(16, 2, [30, 0, 3, 1010])],
            {"ref_kw": False, "ref_kvar": True, "ref_pu": False},
        ),
    ],
)
def test_a_request_runs_from_the_first_change_to_the_last(bench, unit, change, writes, refreshes):
    bench.tell(**LINE)
    unit.writes.clear()
    audited = {}
    bench.trail.writing = lambda write: audited.update({write.point: write.refresh})
    bench.tell(**LINE | change)
    assert (unit.writes, audited) == (writes, refreshes)


@pytest.mark.parametrize(
    ("own", "how", "written"),
    [
        ("single_writes = true\n" + GENSET, MAP, [2, 4, 1, 5, 0]),
        (GENSET, f"{MAP}, single_writes = true", [2, 4, 1, 5, 0]),
        ("one_value_a_read = true\n" + GENSET, MAP, [2, 4, 1, 5, 0]),
        (GENSET.replace("address = 5", "address = 6"), MAP, [1, 6, 0]),
        (GENSET.replace("address = 5", "address = 5, unit = 2"), MAP, [1, 5, 0]),
        (GENSET.replace("address = 4", "address = 4, write_only = true"), MAP, [1, 0]),
    ],
)
def test_only_what_the_map_allows_is_joined(field, unit, own, how, written):
    assert field({1: unit, 2: unit}, table("generator", how), own=own).tell(**LINE) is None
    assert addresses(unit) == written


def test_a_batterys_references_are_joined_too(field, unit):
    bench = field(unit, table("battery", MAP), own=BATTERY + 'ref_kvar = { reference = 40002, type = "int16" }')
    bench.tell(ref_kw=5, ref_kvar=2)
    assert unit.writes == [(16, 0, [50, 2])]


def test_a_set_is_not_started_until_it_shows_them_all(bench, unit):
    unit.keeps_writes = False
    bench.tell(**LINE)
    unit.put("holding", 1, [5000, 20, 0, 3])
    bench.tell(**LINE)
    assert addresses(unit) == [1]
    unit.put("holding", 5, [1000])
    bench.tell(**LINE)
    assert addresses(unit) == [1, 0]


def test_a_device_that_takes_one_value_at_a_time_is_asked_for_more_only_once(bench, unit):
    unit.habit = lambda function, _, words: function == 16 and len(words) > 2 and 2
    assert [bench.tell(**LINE), bench.tell(**OTHER_LINE)] == [None, None]
    assert unit.get("holding", 0, 6) == [1, 5010, 30, 0, 4, 1010]
    assert [result for _, _, result, _ in bench.trail.results] == ["refused"] * 4 + ["confirmed"] * 9


def test_a_value_that_is_refused_leaves_the_old_line_whole(bench, unit):
    bench.tell(**LINE)
    unit.habit = lambda function, _, words: function != 3 and function != 4 and 1010 in words and 3
    assert bench.tell(**OTHER_LINE) == "refused"
    assert unit.get("holding", 1, 5) == [5000, 20, 0, 3, 1000]


@pytest.mark.parametrize(("answer", "failure"), [(6, "refused"), (SILENCE, "no_answer")])
def test_a_busy_or_silent_device_gets_no_part_of_the_line_and_no_start(field, unit, answer, failure):
    bench = field(unit, table("generator", MAP), own=GENSET, link="timeout_seconds = 0.2")
    unit.habit = lambda function, _, words: function == 16 and len(words) > 2 and answer
    assert (bench.tell(**LINE), unit.writes) == (failure, [])
    assert [result for _, _, result, _ in bench.trail.results] == [failure] * 4


def test_a_value_that_does_not_fit_holds_back_the_whole_line(bench, unit):
    assert (bench.tell(**LINE | {"ref_pu": 70}), unit.writes) == ("out_of_range", [])
