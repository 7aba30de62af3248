"""Any JSON reply, read through the lists of times and values that a provider's expressions select."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import jmespath
import numpy as np

from adapters.files.rows import Rows
from adapters.files.table import Table
from adapters.forecasts.providers.errors import ProviderError
from adapters.series.series import Series
from adapters.series.timeline import Timeline, dated
from config.series import Timing, Unit
from config.site.providers import Provider
from optimizer.arrays import Mask

# For how long a last period with no end holds.
UNTIL_FURTHER_NOTICE_SECONDS = 10 * 365 * 86400
# A price that seems to be followed by a gap more often than this is a tariff with periods of unequal length.
MOST_GAPS = 0.25


def read_lists(provider: Provider, timing: Timing, reply: Any) -> Series:
    lists = _select(provider, reply)
    rows = [[_text(item) for item in items] for items in zip(*lists.values(), strict=True)]
    names = ["start", "end", "value"] if provider.ends else ["time", "value"]
    table = Table(Path("the reply"), ",", 0, names, [], Rows.of(enumerate(rows, 1)))
    timeline, unit = dated(Timeline(table, timing)), Unit.named(provider.unit)
    series = timeline.read("value", unit)
    if unit.kind != "price":
        return series
    if provider.ends:
        has_no_end = np.array([end is None for end in lists["ends"]])
        return _held(series, timeline, open_ended=has_no_end[timeline.table.lines - 1])
    unequal = len(series.values) == len(rows) and len(series.gaps()) > max(MOST_GAPS * len(rows), 1)
    return _without_gaps(series, timing) if unequal else series


def _select(provider: Provider, reply: Any) -> dict[str, list[Any]]:
    """A projection drops nulls, so the lengths are compared: a gap must not shift the values after it."""
    paths = {"times": provider.times, "ends": provider.ends, "values": provider.values}
    lists = {key: jmespath.search(path, reply) for key, path in paths.items() if path}
    lengths = [len(items) if isinstance(items, list) else "no list" for items in lists.values()]
    if len(set(lengths)) > 1 or lengths[0] in (0, "no list"):
        keys, found = " and ".join(lists), " and ".join(map(str, lengths))
        raise ProviderError(f"{keys} must select lists of one length, and select {found}; map(&key, list) keeps nulls")
    return lists


def _text(item: object) -> str:
    if isinstance(item, float):
        # In this form no reader can take a point for a thousands mark.
        return f"{item:.0f}" if item.is_integer() else f"{item:.17e}"
    return "" if item is None else str(item)


def _held(series: Series, timeline: Timeline, open_ended: Mask) -> Series:
    """A price whose end is null holds until the next row's start."""
    starts = np.unique(timeline.stamps)
    following = np.r_[starts[1:], starts[-1] + UNTIL_FURTHER_NOTICE_SECONDS][np.searchsorted(starts, series.starts)]
    return replace(series, ends=np.where(np.isin(series.starts, timeline.stamps[open_ended]), following, series.ends))


def _without_gaps(series: Series, timing: Timing) -> Series:
    if timing.stamp == "end":
        return replace(series, starts=np.r_[series.starts[0], series.ends[:-1]])
    return replace(series, ends=np.r_[series.starts[1:], series.ends[-1]])
