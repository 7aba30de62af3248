"""The rows of an xlsx workbook, as the text that a CSV export of it would hold."""

import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

from adapters.files.rows import MAX_ROWS, Numbered, Rows
from config.errors import InputError

ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
UNPACKED_LIMIT_MB = 200
MAX_COLUMNS = 1000
FIRST_DAY = date(1900, 1, 1)


def read_sheets(path: Path, data: bytes) -> list[Rows]:
    """Each visible sheet's rows. A formula gives the value that was last saved for it."""
    from openpyxl import load_workbook

    try:
        if sum(member.file_size for member in ZipFile(BytesIO(data)).infolist()) > UNPACKED_LIMIT_MB * 1_000_000:
            raise InputError(path, "", f"unpacks to more than the limit of {UNPACKED_LIMIT_MB} MB; save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            book = load_workbook(BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in sheets:
                sheet.reset_dimensions()  # many exporters state them wrongly
            return Rows.of_sheets(_rows(path, sheet.iter_rows(values_only=True)) for sheet in sheets)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip and XML parsing raise
        cause = f"not a readable xlsx workbook ({str(error)[:80]}); if it is a zip archive, unpack it"
        raise InputError(path, "", cause) from None


def _rows(path: Path, rows: Iterator[tuple[object, ...]]) -> Iterator[Numbered]:
    for number, row in enumerate(rows, 1):
        if number > MAX_ROWS:
            raise InputError(path, "", f"more than the limit of {MAX_ROWS} rows")
        yield number, [_text(value) for value in row[:MAX_COLUMNS]]


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.date() == FIRST_DAY:
        value = value - datetime.combine(FIRST_DAY, time()) + timedelta(days=1)  # 24:00, with no date
    # A sheet keeps times as fractions of a day, which come back a few milliseconds off.
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return f"{value:.17e}"  # in this form no reader can take its point for a thousands mark
    return "" if value is None else str(value).strip()
