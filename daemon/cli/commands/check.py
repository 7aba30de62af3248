"""`microgridd check`: reads every device once, and writes nothing."""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

from rich.table import Table

from adapters.clock import Clock, start_of_step
from adapters.field.abilities import abilities, narrow_registers
from adapters.field.devices import Devices
from adapters.field.modbus.driver import RELEASE
from adapters.field.modbus.mapped import MappedDriver
from adapters.field.plausibility import ReadPoints, findings
from adapters.field.snapshot import Snapshot
from adapters.files.site_file import SiteFiles, read_site
from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.providers.sources import Source, checked_sources
from adapters.series.series import moment
from daemon.cli.commands.tables import console, table
from daemon.runtime.assembly import require_runnable
from daemon.runtime.stored import stored_forecast


def check_site(path: Path) -> bool:
    """Returns whether all is in order."""
    files, clock, out = read_site(path), Clock(), console()
    site = files.site
    require_runnable(files)
    now = clock.now()
    forecast = stored_forecast(files, start_of_step(now, site.horizon.step), now).steps
    with closing(Devices(files, clock)) as devices:
        snapshot = devices.read_all()
        answers = {source.provider.name: _ask(source, now) for source in checked_sources(files, devices.read_registers)}
    problems = [
        *_device_problems(devices, snapshot),
        *findings(files, _read_points(devices, snapshot), forecast[0].load_kw),
    ]
    out.print(f"{site.name}: the files are valid. It runs in {site.control.mode} mode.", _readings(devices, snapshot))
    for line in _remarks(files, devices, snapshot):
        out.print(line, soft_wrap=True)
    for name, (good, answer) in answers.items():
        (out.print if good else problems.append)(f"provider {name}: {answer}")
    for line in problems or ["Every device answers, and the readings are plausible."]:
        out.print(line, soft_wrap=True)
    return not problems


def _read_points(devices: Devices, snapshot: Snapshot) -> dict[str, ReadPoints]:
    read = {}
    for name, remote in devices.by_name.items():
        if values := snapshot.readings[name].values:
            held = {point: value for point, value in remote.last_read.items() if value is not None}
            mapped = {point: held[point] for point in remote.wiring.layout.points if point in held}
            drivers = (reader for reader in remote.readers if isinstance(reader, MappedDriver))
            read[name] = ReadPoints({**values, **mapped}, next((d.with_words_swapped() for d in drivers), {}))
    return read


def _readings(devices: Devices, snapshot: Snapshot) -> Table:
    readings, read = table("device", "link", "unit", "values", text_columns=4), _read_points(devices, snapshot)
    for name, remote in devices.by_name.items():
        shown = (
            "  ".join(f"{point} {value:z.6g}" for point, value in read[name].values.items()) if name in read else "-"
        )
        readings.add_row(name, remote.wiring.address.link, str(remote.wiring.address.unit), shown)
    return readings


def _device_problems(devices: Devices, snapshot: Snapshot) -> Iterator[str]:
    for name, reading in snapshot.readings.items():
        if reading.problem or reading.local:
            yield f"{name}: {reading.problem or 'it is in local mode, and takes no commands'}"
        yield from narrow_registers(devices.by_name[name].wiring)


def _remarks(files: SiteFiles, devices: Devices, snapshot: Snapshot) -> Iterator[str]:
    """What is no fault, but should be known before the site is controlled."""
    if not files.site.grids:
        yield "The site has no [grid], so it is run off-grid."
    for name in (grid.name for grid in files.site.grids if grid.name not in devices.breakers_read):
        yield f"{name}: has no breaker signal, so the site is taken never to island"
    for name in (device.name for device in files.site.devices):
        if name not in devices.by_name:
            yield f"{name}: has no address, so it is only forecast"
        elif snapshot.readings[name].values and (said := abilities(devices.by_name[name], snapshot.readings[name])):
            yield f"{name}: {'; '.join(said)}"
    if any(RELEASE in reading.takes for reading in snapshot.readings.values()):
        yield (
            "When control ends, fixed values are written. An earlier setting in the same registers, such as a fixed PV"
            " limit or a battery's own power limits, is not restored: note it now, or put it in the release of a map."
        )


def _ask(source: Source, now: datetime) -> tuple[bool, str]:
    try:
        series, _ = source.fetch(now)
    except ProviderError as error:
        return False, str(error)
    span = f"from {moment(series.starts[0]):%Y-%m-%d %H:%M} to {moment(series.ends[-1]):%Y-%m-%d %H:%M} UTC"
    values = f"{' and '.join(source.provider.quantities)} of {series.values.min():z.6g} to {series.values.max():z.6g}"
    current = series.ends[-1] > now.timestamp()
    return current, f"{values}, {span}" + ("" if current else ", which is all in the past")
