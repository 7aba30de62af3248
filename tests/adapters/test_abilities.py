"""What `check` says that a device can be told, and what becomes of it when control ends."""

import pytest

from adapters.field.abilities import abilities, narrow_registers
from daemon.cli.commands.check import check_site
from tests.adapters.mocks import table
from tests.adapters.test_maps import BATTERY, MAP, battery_unit, with_keys

FORCED = "take_control = [{ reference = 40009, value = 2 }]\n"


def test_what_a_device_can_be_told_is_said_in_words(field):
    bench = field(battery_unit(), table("battery", MAP), own=BATTERY)
    assert abilities(bench.it, bench.it.read()) == [
        "can be told ref_kw",
        "cannot be told ref_kvar",
        "has no watchdog of its own, so it keeps its last command if the daemon or the link fails",
        "is given back when control ends",
    ]


@pytest.mark.parametrize(
    ("release", "said"),
    [
        ("release = [{ reference = 40009, value = 0 }]", "is given back when control ends"),
        ("release = []", "is left as it is when control ends"),
        (
            "release = [{ reference = 40001, value = 0 }]",
            "is given back when control ends, but keeps what take_control wrote to holding 8",
        ),
        (
            "",
            "is not given back when control ends: it is told ref_kw = 0 and stays in the mode that take_control set,"
            " since its map has no release",
        ),
    ],
)
def test_a_mode_that_outlasts_control_is_named(field, release, said):
    bench = field(battery_unit(), table("battery", MAP), own=f"{FORCED}{release}\n{BATTERY}")
    assert abilities(bench.it, bench.it.read())[-1] == said


def test_check_says_that_earlier_settings_are_not_restored(field, capsys):
    check_site(field(battery_unit(), table("battery", MAP), own=BATTERY).files.document.path)
    assert "such as a fixed PV limit or a battery's own power limits, is not restored" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (BATTERY.replace('"int16", scale', '"uint16", scale'), "it takes values of one sign only, so it needs a dir"),
        (BATTERY.replace("scale = 0.1", "scale = 0.0001"), "check its type and scale"),
        (with_keys("enum = { 1 = 10 }"), "check its enum"),
        (with_keys('direction = { reference = 40002, type = "uint16", enum = { 1 = 1, -1 = -1 } }'), "a code in the"),
    ],
)
def test_a_register_that_is_too_narrow_is_named_with_the_cause(field, own, cause):
    first, *_ = narrow_registers(field(battery_unit(), table("battery", MAP), own=own).it.wiring)
    assert first.startswith(f"it: the register of ref_kw cannot hold -10; {cause}")
