"""Asks one provider, of whatever kind."""

import os
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Generic, TypeVar
from urllib.parse import quote

import jmespath
import numpy as np
from jmespath.exceptions import JMESPathError

from adapters.clock import start_of_step
from adapters.field.modbus.codec import decode
from adapters.field.modbus.link import NoAnswerError, RefusedError
from adapters.files.site_file import SiteFiles
from adapters.files.text import read_text
from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.providers.services import SERVICES, timing_of
from adapters.series.reader import Column, read_series
from adapters.series.series import Series, moment
from config.errors import InputError
from config.register import Table
from config.series import NO_READING, Unit
from config.settings import LARGEST_NUMBER

# From a link's name, a unit, a table, an address and a count to the words there.
ReadRegisters = Callable[[str, int, Table, int, int], list[int]]
Content = TypeVar("Content")
MOST_WORDS_A_READ = 120
LONGEST_CAUSE = 300


class Watched(Generic[Content]):
    """A file that is read again only when it has changed."""

    def __init__(self, path: Path, read: Callable[[Path], Content]) -> None:
        self._path, self._read = path, read
        self._known: tuple[tuple[int, int, int], Content] | None = None

    def read(self) -> tuple[Content, datetime]:
        """With the time of its last change."""
        try:
            status = self._path.stat()
        except (OSError, ValueError) as error:
            raise InputError(self._path, "", f"cannot be read: {getattr(error, 'strerror', error)}") from None
        mark = status.st_ino, status.st_mtime_ns, status.st_size
        if self._known is None or self._known[0] != mark:
            self._known = mark, self._read(self._path)
        return self._known[1], moment(status.st_mtime)


class Source:
    def __init__(self, files: SiteFiles, number: int, read_registers: ReadRegisters) -> None:
        self.provider = provider = files.site.providers[number]
        self._files, self._number, self._read_registers = files, number, read_registers
        self._unit, timing = Unit.named(provider.unit), timing_of(provider, files.site)
        column = Column(provider.column, provider.unit, provider.conditions, decimal=provider.decimal)
        self._file = Watched(files.beside(provider.file), lambda path: read_series(path, column, timing))

    def check(self) -> None:
        """Raises InputError for what no later try could mend."""
        self._key()
        for name in sorted({"times", "ends", "values"} & self.provider.model_fields_set):
            try:
                jmespath.compile(getattr(self.provider, name))
            except (JMESPathError, RecursionError):
                raise self._files.error(("provider", self._number, name), "not a JMESPath expression") from None

    def fetch(self, now: datetime) -> tuple[Series, datetime]:
        """With the time from which its age counts. Raises only ProviderError, whose text holds no key."""
        key = ""
        try:
            key = self._key()
            series, issued = self._file.read() if self.provider.kind == "file" else (self._ask(key, now), now)
            _require_sound(series)
        except (ProviderError, InputError, NoAnswerError, RefusedError) as error:
            raise ProviderError(_without(key, str(error)), getattr(error, "retry_at", None)) from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ProviderError(_without(key, f"the reply has another form than expected ({error!r})")) from None
        return series, min(issued, now)

    def _ask(self, key: str, now: datetime) -> Series:
        provider, site = self.provider, self._files.site
        if provider.kind == "modbus":
            return self._registers(now)
        from adapters.forecasts.providers.http import get_json  # most sites of tests and demos need no HTTP client

        ask, read = SERVICES[provider.kind]
        request = ask(provider, site, key, now)
        return read(provider, site, get_json(request.url, request.query, request.headers, now))

    def _registers(self, now: datetime) -> Series:
        provider, point = self.provider, self.provider.point
        assert point is not None
        end, words = point.address + provider.count * point.words, []
        for address in range(point.address, end, MOST_WORDS_A_READ):
            count = min(end - address, MOST_WORDS_A_READ)
            words += self._read_registers(provider.link, provider.modbus_unit, point.table, address, count)
        values = np.array([decode(point, words[i : i + point.words]) for i in range(0, len(words), point.words)], float)
        values[np.isin(values, NO_READING)] = np.nan
        values *= self._unit.factor * (60 / provider.minutes if self._unit.kind == "energy" else 1)
        midnight = now.astimezone(self._files.site.zone).replace(hour=0, minute=0, second=0, microsecond=0)
        first = midnight if provider.first == "midnight" else start_of_step(now, timedelta(minutes=provider.minutes))
        starts = (first.timestamp() + 60.0 * provider.minutes * np.arange(provider.count))[~np.isnan(values)]
        return Series(starts, starts + 60 * provider.minutes, values[~np.isnan(values)])

    def _key(self) -> str:
        provider = self.provider
        if not (provider.key_env or provider.key_file):
            return ""
        key = (
            read_text(self._files.beside(provider.key_file), 1)
            if provider.key_file
            else os.getenv(provider.key_env, "")
        )
        if not key.strip():
            name = "key_file" if provider.key_file else "key_env"
            # Its value is not shown: someone may have put the key itself there.
            cause = "the file is empty" if provider.key_file else "no variable of that name is set"
            raise self._files.error(("provider", self._number, name), cause)
        return key.strip()


def checked_sources(files: SiteFiles, read_registers: ReadRegisters) -> list[Source]:
    sources = [Source(files, number, read_registers) for number in range(len(files.site.providers))]
    for source in sources:
        source.check()
    return sources


def _require_sound(series: Series) -> None:
    if not len(series.values):
        raise ProviderError("the reply holds no value")
    ordered = (series.starts < series.ends).all() and (series.ends[:-1] <= series.starts[1:]).all()
    if not (
        ordered and series.starts[0] > 0 and series.ends[-1] < 1e10 and (abs(series.values) <= LARGEST_NUMBER).all()
    ):
        raise ProviderError("the reply's times are out of order, or its numbers out of range")


def _without(key: str, text: str) -> str:
    for form in (key, quote(key, safe="")) if key else ():
        text = text.replace(form, "***")
    return text[:LONGEST_CAUSE]
