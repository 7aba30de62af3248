"""Bad input names the file, the place and the cause."""

import pytest

from adapters.files.site_file import read_site
from config.errors import InputError
from tests.sites import edit, read_case

LAST_ROW = "2026-06-17T14:45:00-04:00,2617.9,0.7801,0.1674,0.1274,0\n"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "site.toml",
            "max_kw = 2400",
            "max_kws = 2400",
            'line 32, generator "gas".max_kws: unknown key; did you mean max_kw?',
        ),
        ("site.toml", "[[generator]]", "[[generators]]", "line 28, generators: unknown key; did you mean generator?"),
        ("site.toml", "bus = 3", "bus = 33", 'line 45, generator "diesel".bus: unknown bus: the network has no bus 33'),
        (
            "site.toml",
            "0.2, 0.6, 0.2",
            "0.2, 0.6, 0.3",
            "line 26, weather.transitions entry 2: the row [0.2, 0.6, 0.3] must sum to 1, not 1.1",
        ),
        ("site.toml", "min_kw = 480", "min_kw = 4800", 'line 31, generator "gas".min_kw: 4800 is above max_kw (2400)'),
        ("site.toml", "min_kw = 480", 'min_kw = "480"', "min_kw: should be a valid number, not '480'"),
        ("site.toml", "min_kw = 480", "min_kw = nan", "min_kw: should be a finite number"),
        ("site.toml", "min_kw = 480\n", "", 'line 28, generator "gas".min_kw: this key is required'),
        ("site.toml", "min_kw = 480", "min_kw 480", "line 31, column 8: not valid TOML"),
        ("site.toml", '"diesel"', '"gas"', "the name 'gas' is used twice"),
        ("site.toml", "New_York", "Gotham", "line 2, timezone: unknown time zone"),
        ("site.toml", "from_bus = 1\nto_bus = 4", "from_bus = 4\nto_bus = 1", "one runs the other way"),
        (
            "site.toml",
            "name =",
            "format = 2\nnew_key = 1\nname =",
            "line 1, format: format 2 is not one that this release reads",
        ),
        ("site.toml", "name =", "deep = " + "[" * 5000 + "\nname =", "nested too deeply"),
        ("site.toml", "steps = 12", "steps = 100000", "should be less than or equal to 1000"),
        (
            "network.m",
            "0.0586\t0\t3\t3\t3\t0\t0\t1",
            "0.0586\t0\t3\t3\t3\t0\t0\t0",
            "bus 3: the network is disconnected",
        ),
        ("network.m", "\t8\t2\t0", "\t8\t22\t0", "line 25, branch row 7: unknown bus 22"),
        ("network.m", "0.017\t0.092", "0.017", "line 20, branch row 2: has 12 columns, but row 1 has 13"),
        ("network.m", "mpc.version", "system('ls');\nmpc.version", "line 3: cannot follow `system('ls')`"),
        ("network.m", "360;\n];", "360;\n", "line 18: a bracket is never closed"),
        (
            "forecast.csv",
            LAST_ROW,
            "",
            "line 12: the forecast is too short: no row for 2026-06-17T14:45:00-04:00; it covers 11 of the",
        ),
        ("forecast.csv", "T12:15", "T15:15", "line 2: the forecast has a gap: no row for 2026-06-17T12:15"),
        ("forecast.csv", "T12:15", "T12:00", "line 3, column time: the same time as on line 2"),
        ("forecast.csv", "2533.1", "lots", "line 3, column load_kw: 'lots' is not a number"),
        ("forecast.csv", "2533.1", "", "line 3, column load_kw: the value is missing"),
        ("forecast.csv", "2533.1", "2533,1", "line 3: has 7 values for 6 columns"),
        ("forecast.csv", "0.8893", "88.93", "line 2, column pv_clear_sky: 88.93 is outside 0 to 1.5"),
        ("forecast.csv", "grid_available", "grid_availabel", "line 1: unknown column grid_availabel"),
        (
            "forecast.csv",
            "2026-06-17T12:00:00-04:00",
            "06/07/2026 12:00",
            "line 2, column time: '06/07/2026 12:00' may have the day or the month first",
        ),
        ("state.json", '"pv_state": 1', '"pv_state": 3', "pv_state: the site's PV states are 0 to 2"),
        ("state.json", '"diesel"', '"petrol"', "generators.petrol: not in the site, which has gas, diesel"),
        ("state.json", '"oltc": 0', "", "taps.oltc: missing"),
        ("state.json", '"oltc": 0', '"oltc": 0, "oltc": 1', "oltc: the key is given twice"),
        ("state.json", "}}", "}", "not valid JSON"),
    ],
)
def test_a_fault_in_a_planning_input(nine_bus, file, old, new, message):
    edit(nine_bus / file, old, new)
    with pytest.raises(InputError) as raised:
        read_case(nine_bus)
    assert str(raised.value).startswith(f"{nine_bus / file}: ")
    assert message in str(raised.value)


@pytest.mark.parametrize("file", ["site.toml", "network.m", "forecast.csv", "state.json"])
@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02\xff" * 9, b"\x1f\x8b cut short", None])
def test_an_empty_binary_or_missing_file(nine_bus, file, content):
    (nine_bus / file).unlink()
    if content is not None:
        (nine_bus / file).write_bytes(content)
    with pytest.raises(InputError, match=file):
        read_case(nine_bus)


def test_a_file_past_its_limit(nine_bus):
    (nine_bus / "site.toml").write_text("#" * 2_000_001)
    with pytest.raises(InputError, match="larger than the limit of 2 MB"):
        read_case(nine_bus)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("address = 3,", "address = 2,", "points.kvar: overlaps kw at register 2"),
        ("ref_hz =", "ref_herz =", "points.ref_herz: unknown point"),
        ('run = { table = "holding", address = 0', 'run = { table = "input", address = 90', "a setpoint must be"),
    ],
)
def test_a_fault_in_a_register_map(example, old, new, message):
    edit(example.parent / "maps" / "generator.toml", old, new)
    with pytest.raises(InputError, match=rf"generator.toml: line \d+, .*{message}"):
        read_site(example).register_maps()
