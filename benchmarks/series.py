"""The time-series reader on one year, on ten, and at its limits."""

import re
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from adapters.series.reader import Column, read_series
from benchmarks.measuring import heading, measure, row
from config.series import Timing

ZONE = ZoneInfo("Europe/Berlin")


def long_series():
    heading("Reading 15-minute rows in local time", "Years", "Processor time", "Memory above that of the imports")
    results = []
    with TemporaryDirectory() as folder:
        for years in (1, 10):
            first, path = datetime(2015, 1, 1, tzinfo=UTC), Path(folder) / f"{years}.csv"
            times = ((first + timedelta(minutes=15 * i)).astimezone(ZONE) for i in range(35040 * years))
            path.write_text("Datum;Uhrzeit;kWh\n" + "".join(f"{at:%d.%m.%Y;%H:%M};{at.day},25\n" for at in times))
            imports_mb, seconds, peak_mb = measure(_read, path, repeats=5)
            results.append((seconds, peak_mb - imports_mb))
            row(years, f"{seconds:.2f} s", f"{peak_mb - imports_mb:.0f} MB")
    row("Ratio", *(f"{ten / one:.1f}" for one, ten in zip(*results, strict=True)))


def largest_files():
    heading("Reading a file of 94 MB", "Rows", "Columns", "Processor time", "Peak memory")
    with TemporaryDirectory() as folder:
        for spare_columns in (200, 8):
            path, first = Path(folder) / "large.csv", datetime(2005, 1, 1, tzinfo=UTC)
            rows = 94_000_000 // (39 + 5 * spare_columns)
            with path.open("w", encoding="utf-8") as file:
                file.write("von;bis;kWh" + ";€" * spare_columns + "\n")
                for i in range(rows, 0, -1):
                    start, end = ((first + timedelta(minutes=15 * edge)).astimezone(ZONE) for edge in (i, i + 1))
                    file.write(f"{start:%F %R};{end:%F %R};{start:%d},5" + ";12,5" * spare_columns + "\n")
            _, seconds, peak_mb = measure(_read, path)
            row(rows, 3 + spare_columns, f"{seconds:.0f} s", f"{peak_mb:.0f} MB")


def _read(path):
    imports_kb = re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    began = time.process_time()
    read_series(path, Column("kWh", "kWh"), Timing(ZONE)).regular()
    return int(imports_kb) / 1000, time.process_time() - began
