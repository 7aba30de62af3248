"""`microgridd check`: reads every device once, and writes nothing."""

from contextlib import closing
from pathlib import Path

from adapters.clock import Clock, start_of_step
from adapters.files.site_file import read_site
from adapters.forecasts.forecast_file import read_site_forecast
from adapters.modbus.devices import Devices
from adapters.modbus.mapped import MappedDriver
from daemon.assembly import require_runnable
from daemon.commands.tables import console, table
from daemon.plausibility import findings


def check_site(path: Path) -> bool:
    """Returns whether all is in order."""
    files, clock, out = read_site(path), Clock(), console()
    site = files.site
    require_runnable(files)
    forecast = read_site_forecast(files).steps(
        start_of_step(clock.now(), site.horizon.step), site.horizon.lengths_minutes
    )
    with closing(Devices(files, clock)) as devices:
        snapshot = devices.read_all()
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
    for line in problems or ["Every device answers, and the readings are plausible."]:
        out.print(line, soft_wrap=True)
    return not problems
