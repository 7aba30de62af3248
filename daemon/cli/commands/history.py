"""`microgridd export` and `microgridd backup`: the database, read while the daemon runs."""

import csv
import sys
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from pathlib import Path

from adapters.clock import EPOCH, NEVER
from adapters.files.site_file import SiteFiles, read_site
from adapters.storage.store import Store
from config.errors import InputError

# A spreadsheet would run a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export_table(path: Path, table: str, since: str | None, until: str | None) -> None:
    files, writer = read_site(path), csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    span = _moment("--since", since, files) or EPOCH, _moment("--until", until, files) or NEVER

    def write(row: Iterable[object]) -> None:
        writer.writerow(
            [
                f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell
                for cell in row
            ]
        )

    with closing(_opened(files)) as store:
        store.each_row(table, span, write)


def back_up(path: Path, copy: Path) -> None:
    if copy.exists():
        raise InputError(copy, "", "exists already; choose another name")
    with closing(_opened(read_site(path))) as store:
        try:
            copy.touch()
            store.copy_to(copy.absolute())
        except OSError as error:
            raise InputError(copy, "", f"cannot be written: {error.strerror}") from None
        except InputError:
            copy.unlink()
            raise
    print(f"Wrote {copy}, {copy.stat().st_size / 1e6:.1f} MB.")


def _opened(files: SiteFiles) -> Store:
    if not files.database.exists():
        raise InputError(files.database, "", "does not exist; if the service sets MICROGRIDD_STATE, set it here too")
    return Store(files.database, read_only=True)


def _moment(option: str, text: str | None, files: SiteFiles) -> datetime | None:
    try:
        moment = datetime.fromisoformat(text) if text else None
        if moment and not EPOCH.year <= moment.year < NEVER.year:
            raise ValueError(text)
    except ValueError:
        raise InputError(option, "", f"should be a date or time such as 2026-06-17T13:00, not {text!r}") from None
    return moment and moment.replace(tzinfo=moment.tzinfo or files.site.zone)
