"""What a file says of its time zone: in a heading, in a column of its own, or in a title."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from adapters.files.table import Table, plain_name
from adapters.series.spelling import EUROPEAN_ZONES, GERMAN_ZONES, ZONE_IN_HEADING, parse_offset, spaced_words
from adapters.series.time_columns import SAMPLE_ROWS
from config.series import zone_named

REGIONS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US"
ZONE_NAME = re.compile(rf"\b(?:{REGIONS})(?:/[A-Za-z_]+(?:[-+]\w+)*)+")
SHORT_NAME = re.compile(r"\b(?:[ECMPAN][SD]T|AK[SD]T|A[ECW][SD]T|NZ[SD]T|[CE]EST|MESZ|[BHIJK]ST|SAST)\b")
OFFSET = re.compile(r"[-+]\d\d?(?::?\d\d)?")
LABEL = r"time[ _]?zone|tz|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria|fuso orario|(?:utc|gmt|tz)[ _]?offset"
LABELLED = re.compile(rf"\W*(?:{LABEL})\b\W*?[:= ]*(?P<zone>[-+(\w].*)?", re.I)
ALL_TIMES = re.compile(
    r"(?:^\W*|[.;,(] ?|\balle? )(?:times|time ?stamps?|dates and times|zeiten|zeitangaben|zeitstempel)"
    r"(?: (?:are|is|sind|given|shown|stated))* (?:in|are) (?P<zone>.*)",
    re.I,
)
# A title that says when the file was made says nothing of its rows.
MAKING = re.compile(r"made|created|generated|exported|saved|updated|printed|erstellt|(?<![-+\d])\d\d?:\d\d", re.I)


@dataclass(frozen=True)
class Statement:
    place: str
    text: str
    # None if the words cannot be understood.
    zone: tzinfo | None
    # Whether it is surely about the rows' times.
    is_plain: bool = True


def fixed(seconds: float) -> timezone:
    return timezone(timedelta(seconds=seconds))


def own_offsets(zone: tzinfo) -> list[timedelta | None]:
    """In January and in July."""
    return [datetime(2025, month, 15, tzinfo=zone).utcoffset() for month in (1, 7)]


def in_heading(heading: str, place: str, given: ZoneInfo) -> Statement | None:
    return Statement(place, heading, _zone(heading, given)) if _names_a_zone(heading) else None


def in_titles(table: Table, given: ZoneInfo) -> Iterator[Statement]:
    below = dict(table.notes)
    for line, cells in table.notes:
        place, text = f"line {line}", " ".join(filter(None, cells))
        if found := next(filter(None, map(ALL_TIMES.search, [*cells, text])), None):
            if _names_a_zone(found["zone"]):
                yield Statement(place, text, _zone(found["zone"], given))
        elif value := _labelled_value(cells, below.get(line + 1, [])):
            yield in_cell(value, place, given)
        elif _names_a_zone(text) and not MAKING.search(text):
            yield Statement(place, text, _zone(text, given), is_plain=False)


def in_cell(text: str, place: str, given: ZoneInfo) -> Statement:
    """Of a cell that is known to hold a zone."""
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", text) and abs(float(text)) <= 14:
        # A bare number may be a code, or hours west.
        return Statement(place, text, fixed(3600 * float(text)), is_plain=False)
    spelt = "UTC" if text == "Z" else f"UTC{text}" if OFFSET.fullmatch(text) else text
    return Statement(place, text, given if re.match("lo[ck]al", text, re.I) else _zone(spelt, given))


def zone_column(table: Table) -> int | None:
    """By its name, or by cells that can be nothing else."""
    for column, name in enumerate(table.names):
        cells = set(table.only(slice(SAMPLE_ROWS)).cells(column)) - {""}
        if cells and re.fullmatch(LABEL, plain_name(spaced_words(name))):
            return column
        if cells and plain_name(name) in ("", "zone", "offset") and all(map(_is_only_a_zone, cells)):
            return column
    return None


def _is_only_a_zone(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]\d\d:\d\d|(UTC|GMT)([-+][\d:]+)?|CES?T", cell) or ZONE_NAME.fullmatch(cell))


def _labelled_value(cells: list[str], below: list[str]) -> str:
    """What follows a label such as `Time zone:`, in its own cell, in the next, or in the one below."""
    for column, cell in enumerate(cells):
        if found := LABELLED.fullmatch(cell):
            beside, under = "".join(cells[column + 1 : column + 2]), "".join(below[column : column + 1])
            is_a_row_of_labels = len(cells) > 2 and column > 0 and not _names_a_zone(beside)
            return found["zone"] or (under if is_a_row_of_labels else beside)
    return ""


def _names_a_zone(text: str) -> bool:
    return bool(ZONE_NAME.search(text) or ZONE_IN_HEADING.search(spaced_words(text)) or SHORT_NAME.search(text))


def _zone(text: str, given: ZoneInfo) -> tzinfo | None:
    """A bare offset is a `timezone`, and all else a `ZoneInfo`."""
    with suppress(ValueError):
        if found := ZONE_NAME.search(text):
            return zone_named(found[0])
        if not (found := ZONE_IN_HEADING.search(spaced_words(text))):
            return _by_short_names(SHORT_NAME.findall(text), given)
        hours, minutes, name = found.groups()
        if not name:
            return fixed(parse_offset(f"{hours}:{minutes or '00'}")) if hours else ZoneInfo("UTC")
        # Portals write CET all year, so `given` stays if its winter fits.
        named = ZoneInfo(EUROPEAN_ZONES[name.upper()])
        return given if own_offsets(named)[0] == own_offsets(given)[0] else named
    return None


def _by_short_names(names: list[str], given: ZoneInfo) -> tzinfo | None:
    """Names such as CST mean different things around the world, so only the zone's own are known."""
    moments = (datetime(2025, month, 15, tzinfo=given) for month in (1, 7))
    own = {moment.tzname(): timezone(moment.utcoffset() or timedelta()) for moment in moments}
    zones = {own.get(GERMAN_ZONES.get(name, name)) for name in names}
    if not zones or None in zones:
        return None
    return zones.pop() if len(zones) == 1 else given
