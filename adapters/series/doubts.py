"""What makes a reading of a file look wrong, though it is what was asked for."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from adapters.series.series import Series, moment
from adapters.series.stated_unit import unit_doubts
from adapters.series.timeline import Timeline
from config.series import Timing

SAMPLE_ROWS = 500


def doubts(timeline: Timeline, name: str, unit: str, timing: Timing, series: Series) -> Iterator[str]:
    table = timeline.table
    column = table.require(name)
    yield from unit_doubts(table, column, unit)
    first, last = (moment(stamp).astimezone(timing.zone) for stamp in (series.starts[0], series.starts[-1]))
    a_step_late = first.hour * 3600 + first.minute * 60 == series.ends[0] - series.starts[0]
    if not timeline.stamp_is_known and a_step_late and (last.hour, last.minute) == (0, 0):
        yield "it runs from just after midnight to midnight, as the ends of intervals do; see --stamp"
    rows = list(table.rows.only(np.argsort(timeline.stamps)[:SAMPLE_ROWS]))
    for other in set(range(len(table.names))) - {column, *timeline.columns} if len(rows) > 5 else ():
        cells = [cell for row in rows for cell in row[other : other + 1] if re.search(r"[^\W\d]{2}", cell)]
        if sum(a != b for a, b in pairwise(cells)) > 0.6 * len(rows) > 3 * len(set(cells)) * 0.6:
            yield f"column {table.names[other]} changes from row to row, as if it held several series; see --where"
