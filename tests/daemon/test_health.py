from datetime import UTC, datetime

import pytest

from adapters.field.snapshot import Reading, Snapshot
from adapters.files.site_file import read_site
from daemon.supervision.health import Health


@pytest.mark.parametrize(
    ("polls", "conditions"),
    [
        ([(900, 500), (950, 500), (950, 800), (950, 800), (950, 800)], {}),
        ([(900, 500), (900, 500), (900, 800), (900, 800), (900, 800)], {"meter-5": "frozen"}),
    ],
    ids=["one change seen over two polls", "a change that the meter misses"],
)
def test_a_meter_is_frozen_only_if_it_misses_a_change(example, polls, conditions):
    health, time = Health(read_site(example), frozenset({"grid"})), datetime(2026, 6, 17, tzinfo=UTC)
    for minute, (load_kw, gas_kw) in enumerate(polls):
        values = {"meter-5": {"load_kw": load_kw, "hz": 60}, "gas": {"running": 1, "kw": gas_kw}}
        readings = {name: Reading(time, "good", value) for name, value in values.items()}
        view = health.assess(Snapshot(time, readings), 60 * minute)
    assert view.conditions == conditions
