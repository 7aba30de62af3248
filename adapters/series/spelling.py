"""One date, time of day or range, in the spellings that people use."""

import re
import unicodedata
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

DAY_SECONDS = 86400
YEARS = range(1970, 2200)
EPOCH_DAY = date(1970, 1, 1).toordinal()
# The starts of each month's names in English, German, French, Spanish, Italian and Dutch.
MONTHS = (
    ("jan", "ene", "gen"),
    ("feb", "fev"),
    ("mar", "maa", "mrt", "mrz"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mag", "mei"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott"),
    ("nov",),
    ("dec", "dez", "dic"),
)
# A and B mark the two passes of a repeated hour.
CLOCK = re.compile(
    r"(\d\d?)[AB]?(?:[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[AP]\.?M))(?: ?([AP])\.? ?M\.?)?(?: ?Uhr)?"
    r"(?: ?\(?(?:(?:UTC|GMT)?([-+]\d\d?(?::?\d\d)?)|([A-Z]{1,5}))\)?)?",
    re.I,
)
CLOCK_START = re.compile(r"(?:^|(?<=[ T_,]))\d\d?(?:[AB]?[:h]\d\d| ?[AP]\.?M\b)", re.I)
COMPACT = re.compile(r"((?:19|20)\d{6})[T :]?(\d\d)(\d\d)(\d\d)?(\D.*)?")
NUMERIC_DATE = re.compile(r"(?:[^\W\d]+\.?,? )?(\d\d?)([-/.]) ?(\d\d?)\2 ?\d\d")
SPACED_RANGE = re.compile(r" (?:[-\u2013\u2014~]|to|bis) | ?[\u2013\u2014] ?|(?<=[\dZ])/(?=\d{4}-)", re.I)
# Without spaces, the second part could be an offset from UTC. Those come with seconds, or after a T.
TIGHT_RANGE = re.compile(r"((?:[^T:]* )?\d\d?:\d\d(?: ?[AP]M)?)-(\d\d?:\d\d(?: ?[AP]M)?)", re.I)
UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")
# A spreadsheet's count of days, from 1982 on, in a cell that has lost its format.
SERIAL_DAY, SERIAL_1970 = re.compile(r"[3-6]\d{4}([.,]\d+)?|[3-6]\.\d+e\+04"), 25569
WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# The words that headings in one letter case run together.
JOINED_WORDS = re.compile(
    r"(?:utc|gmt|cet|date|time|stamp|hour|interval|period|start|begin(?:ning)?|end(?:ing)?)", re.I
)
ZONE_IN_HEADING = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt) ?(?:([-+]\d\d?)(?::?([0-5]\d))?)?(?![-+:]?\d)|(cet|mez|eet|wet))(?![a-z])", re.I
)
EUROPEAN_ZONES = {"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
GERMAN_ZONES = {"MEZ": "CET", "MESZ": "CEST"}


class Clock(NamedTuple):
    seconds: int
    # East of UTC, if it is stated.
    offset_seconds: int | None


def split_range(cell: str, tight: bool) -> tuple[str, str]:
    """The start and the end. The end is empty unless the cell is a range."""
    if tight and (found := TIGHT_RANGE.fullmatch(cell)):
        return found[1], found[2]
    start, *rest = SPACED_RANGE.split(cell, maxsplit=1)
    if rest and ":" in rest[0] and ":" not in start:  # only a dash between a date and its time
        return f"{start} {rest[0]}", ""
    return start, "".join(rest)


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty."""
    if found := COMPACT.fullmatch(text):
        return found[1], f"{found[2]}:{found[3]}:{found[4] or '00'}{found[5] or ''}"
    if found := CLOCK_START.search(text):
        return text[: found.start()].rstrip(" T_,").removesuffix(" at"), text[found.start() :]
    return text, ""


def parse_clock(text: str, zone: ZoneInfo) -> Clock:
    if not (found := CLOCK.fullmatch(text)):
        raise ValueError(text)
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    half, offset, name = found.groups()[3:]
    if minute > 59 or second > 59 or hour > (12 if half else 24) or (hour == 24 and minute + second):
        raise ValueError(text)
    hour = hour % 12 + 12 * (half.upper() == "P") if half else hour
    return Clock(3600 * hour + 60 * minute + second, parse_offset(offset) if offset else _named_offset(name, zone))


def parse_date(text: str, day_first: bool) -> int:
    """In seconds since 1970."""
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    numbers, words = re.findall(r"\d+", text), re.findall("[a-z]{3,}", _without_accents(text))
    # The last, since a weekday such as "martes" comes first.
    named = [i for word in words for i, starts in enumerate(MONTHS, 1) if word.startswith(starts)][-1:]
    named = named if len(numbers) == 2 else []
    first, month, last = [numbers[0], str(named[0]), numbers[1]] if named else numbers
    day, year = (last, first) if len(first) == 4 else (first, last)
    if not (day_first or named or len(first) == 4):
        day, month = month, day
    if len(day) > 2 or len(month) > 2 or (full_year := int(year) + 2000 * (len(year) == 2)) not in YEARS:
        raise ValueError(text)
    return DAY_SECONDS * (date(full_year, int(month), int(day)).toordinal() - EPOCH_DAY)


def spaced_words(heading: str) -> str:
    """HourUTC is Hour UTC, and so is HOURUTC."""

    def spaced(word: re.Match[str]) -> str:
        parts = JOINED_WORDS.findall(word[0])
        return " ".join(parts) if "".join(parts) == word[0] else word[0]

    return re.sub("[A-Za-z]+", spaced, WORD_BREAK.sub(" ", heading))


def named_zone(heading: str) -> ZoneInfo | None:
    """None also for an offset that is not of whole hours, since no fixed zone has one."""
    if not (found := ZONE_IN_HEADING.search(spaced_words(heading))):
        return None
    hours, minutes, name = found.groups()
    if name or not hours:
        return ZoneInfo(EUROPEAN_ZONES[name.upper()] if name else "UTC")
    return ZoneInfo(f"Etc/GMT{-int(hours):+}") if -12 <= int(hours) <= 14 and not int(minutes or 0) else None


def _without_accents(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()


def parse_offset(text: str) -> int:
    digits = text[1:].replace(":", "")
    hours, minutes = (int(digits[:-2]), int(digits[-2:])) if len(digits) > 2 else (int(digits), 0)
    if hours > 14 or minutes > 59:
        raise ValueError(text)
    return int(f"{text[0]}1") * (3600 * hours + 60 * minutes)


def _named_offset(name: str | None, zone: ZoneInfo) -> int | None:
    """Names such as CST mean different things around the world, so only the zone's own are known."""
    if name is None:
        return None
    known = {"Z": 0, "UTC": 0, "GMT": 0}
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=zone)
        known[moment.tzname() or ""] = parse_offset(f"{moment:%z}")
    if (offset := known.get(GERMAN_ZONES.get(name.upper(), name.upper()))) is None:
        raise ValueError(name)
    return offset
