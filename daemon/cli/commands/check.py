"""`microgridd check`: reads every device once, and writes nothing."""

from contextlib import closing
from datetime import datetime
from pathlib import Path

from adapters.clock import Clock, start_of_step
from adapters.field.modbus.devices import Devices
from adapters.field.modbus.mapped import MappedDriver
from adapters.field.plausibility import findings
from adapters.files.site_file import read_site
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
    mapped = {name: driver for name, driver in devices.drivers.items() if isinstance(driver, MappedDriver)}
    swapped = {name: driver.with_words_swapped() for name, driver in mapped.items()}
    read = {name: driver.last_read() for name, driver in mapped.items()}

    readings, problems = table("device", "link", "unit", "values", text_columns=4), []
    points: dict[str, dict[str, float]] = {}
    for device in site.devices:
        reading, address = snapshot.readings[device.name], device.modbus
        assert address is not None
        held = {point: value for point, value in read.get(device.name, {}).items() if value is not None}
        values = points[device.name] = vars(reading.values) | held if reading.values else {}
        shown = "  ".join(f"{point} {value:z.6g}" for point, value in values.items())
        readings.add_row(device.name, address.link, str(address.unit), shown or "-")
        if reading.problem or reading.local:
            problems.append(f"{device.name}: {reading.problem or 'it is in local mode, and takes no commands'}")
    problems += findings(site, files.network, points, swapped, forecast[0].load_kw)
    out.print(f"{site.name}: the files are valid. It runs in {site.control.mode} mode.", readings)
    for name, (good, answer) in answers.items():
        (out.print if good else problems.append)(f"provider {name}: {answer}")
    for line in problems or ["Every device answers, and the readings are plausible."]:
        out.print(line, soft_wrap=True)
    return not problems


def _ask(source: Source, now: datetime) -> tuple[bool, str]:
    try:
        series, _ = source.fetch(now)
    except ProviderError as error:
        return False, str(error)
    span = f"from {moment(series.starts[0]):%Y-%m-%d %H:%M} to {moment(series.ends[-1]):%Y-%m-%d %H:%M} UTC"
    values = f"{' and '.join(source.provider.quantities)} of {series.values.min():z.6g} to {series.values.max():z.6g}"
    current = series.ends[-1] > now.timestamp()
    return current, f"{values}, {span}" + ("" if current else ", which is all in the past")
