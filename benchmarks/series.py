"""The time-series reader on one year and on ten."""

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
    heading("Reading 15-minute rows in local time", "Years", "Time", "Memory above that of the imports")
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


def _read(path):
    imports_kb = re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    began = time.perf_counter()
    read_series(path, Column("kWh", "kWh"), Timing(ZONE)).regular()
    return int(imports_kb) / 1000, time.perf_counter() - began
