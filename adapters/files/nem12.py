"""NEM12, the Australian market's file of meter readings. Each record begins with its kind."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from adapters.files.rows import MAX_ROWS, Numbered, Rows
from config.errors import InputError

CHANNEL, DAY, EVENT = "200", "300", "400"
# The market keeps Eastern Standard Time all year, in every state.
OFFSET = "+10:00"
NO_READING = "N"


@dataclass(frozen=True)
class Channel:
    meter: str
    name: str
    unit: str
    minutes: int


@dataclass(frozen=True)
class Day:
    line: int
    channel: Channel
    date: str
    values: list[str]


def is_nem12(rows: Rows) -> bool:
    """By a channel and its first day, since some retailers leave out the file's header."""
    top = pairwise(rows.only(slice(10)))
    return any(channel[0] == CHANNEL and day[0] == DAY and len(channel) < 12 < len(day) for channel, day in top)


def channel_rows(path: Path, rows: Rows, name: str | None) -> Iterator[Numbered]:
    """One channel, such as E1, as a header and a row for each interval."""
    channels = [_channel(path, line, row) for line, row in zip(rows.lines, rows, strict=True) if row[0] == CHANNEL]
    wanted = [channel for channel in channels if channel.name.casefold() == (name or channels[0].name).casefold()]
    if not wanted:
        names = ", ".join(dict.fromkeys(channel.name for channel in channels))
        raise InputError(path, "", f"no channel is named {name}; the channels are {names:.500}")
    if len(units := {channel.unit.casefold() for channel in wanted}) > 1:
        raise InputError(path, f"channel {wanted[0].name}", f"is given in {' and in '.join(sorted(units))}")
    # A day that is sent again replaces the earlier one.
    days = {(day.channel.meter, day.date): day for day in _days(path, rows, set(wanted))}
    yield 1, ["NMI", "start", "end", wanted[0].name]
    yield 1, ["", "", "", wanted[0].unit]
    for day in days.values():
        for number, value in enumerate(day.values):
            start, end = (_clock(edge * day.channel.minutes) for edge in (number, number + 1))
            yield day.line, [day.channel.meter, f"{day.date} {start}", f"{day.date} {end}", value]


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}:00{OFFSET}"


def _channel(path: Path, line: int, row: list[str]) -> Channel:
    if len(row) < 9 or row[8] not in ("1", "5", "10", "15", "30", "60"):
        raise InputError(path, f"line {line}", "its ninth value should be the minutes of an interval, such as 30")
    return Channel(meter=row[1], name=row[4], unit=row[7], minutes=int(row[8]))


def _days(path: Path, rows: Rows, wanted: set[Channel]) -> list[Day]:
    days: list[Day] = []
    channel, intervals = None, 0
    for line, row in zip(map(int, rows.lines), rows, strict=True):
        if row[0] == CHANNEL:
            channel = _channel(path, line, row)
        elif channel in wanted and row[0] == DAY:
            days.append(_day(path, line, row, channel))
            intervals += len(days[-1].values)
        elif channel in wanted and row[0] == EVENT and row[3:4] == [NO_READING] and days:
            _blank(path, line, row, days[-1])
        if intervals > MAX_ROWS:
            raise InputError(path, "", f"more than the limit of {MAX_ROWS} intervals")
    return days


def _day(path: Path, line: int, row: list[str], channel: Channel) -> Day:
    count = 1440 // channel.minutes
    values, quality = row[2 : 2 + count], "".join(row[2 + count : 3 + count])
    if len(values) < count or quality[:1].isdigit() or values[-1][:1].isalpha():
        raise InputError(path, f"line {line}", f"should have {count} values of {channel.minutes} minutes")
    date = f"{row[1][:4]}-{row[1][4:6]}-{row[1][6:]}"
    return Day(line, channel, date, [""] * count if quality == NO_READING else values)


def _blank(path: Path, line: int, row: list[str], day: Day) -> None:
    """Intervals that were not read are written as zero."""
    if not (row[1].isdecimal() and row[2].isdecimal() and 0 < float(row[1]) <= float(row[2]) <= len(day.values)):
        raise InputError(path, f"line {line}", f"should name intervals from 1 to {len(day.values)}")
    for number in range(int(row[1]) - 1, int(row[2])):
        day.values[number] = ""
