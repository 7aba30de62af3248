"""`microgridd demo`: the example site's simulator and daemon together, on a fast clock."""

import csv
import threading
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from adapters.clock import FastClock, start_of_step
from adapters.files.site_file import SiteFiles, read_site
from adapters.simulator.assembly import read_truth, simulator
from adapters.simulator.plant import Period
from adapters.simulator.tally import Tally
from adapters.simulator.weather import MeasuredSun
from daemon.commands.init import write_example
from daemon.commands.tables import console, print_tally
from daemon.controller import Cycle
from daemon.service import Service

SUMMER_DAY = date(2026, 6, 17)
# A whole day's run then starts at 06:00.
MOST_STEPS_BEFORE_OUTAGE = 28


def run_demo(example: str, cycles: int, speed: float, port: int, pv_file: Path | None, stop: threading.Event) -> bool:
    """Returns whether every cycle had a verified plan."""
    with TemporaryDirectory(prefix="microgridd-demo-") as folder:
        files = _shortened(read_site(write_example(Path(folder), example)), cycles)
        site, step = files.site, files.site.horizon.step
        sun = MeasuredSun(pv_file, site, read_truth(files)) if pv_file else None
        opens = site.simulation.outages[0].start
        assert isinstance(opens, time)
        outage = datetime.combine(sun.first_day if sun else SUMMER_DAY, opens, site.zone).astimezone(UTC)
        start = outage - min(max(cycles * 2 // 5, 1), MOST_STEPS_BEFORE_OUTAGE) * step
        clock, show = FastClock(start, speed, step), _Show(files, start + cycles * step)
        with (
            simulator(files, clock, show.record, sun) as (plant, served),
            Service(served, clock, port, show.cycle) as service,
        ):
            show.begin(f"{cycles} cycles from {start.astimezone(site.zone):%Y-%m-%d %H:%M}", speed, service.url)
            service.run(stop, until=start + cycles * step)
            plant.catch_up()
    return show.finish()


def _shortened(files: SiteFiles, cycles: int) -> SiteFiles:
    """The example on a free port, with an outage short enough for the run to see the grid come back."""
    site, (outage,) = files.site, files.site.simulation.outages
    steps = int(min(outage.minutes // site.horizon.step_minutes, max(cycles // 4, 1)))
    path = files.beside(site.forecast.file or "")
    header, *rows = csv.reader(path.read_text().splitlines())
    column = header.index("grid_available")
    for row in [row for row in rows if row[column] == "0"][steps:]:
        row[column] = "1"
    path.write_text("".join(",".join(row) + "\n" for row in (header, *rows)))
    outages = [outage.model_copy(update={"minutes": steps * site.horizon.step_minutes})]
    return files.changed(
        # On a fast clock, minutes pass between two polls.
        control=site.control.model_copy(update={"watchdog_seconds": 3600}),
        links=[link.model_copy(update={"port": 0}) for link in site.links],
        simulation=site.simulation.model_copy(update={"outages": outages}),
    )


class _Show:
    """Prints a row when the simulator has lived through a step, so that the row shows what happened."""

    def __init__(self, files: SiteFiles, end: datetime) -> None:
        site = files.site
        self._files, self._site, self._end, self._out = files, site, end, console()
        self._whole, self._step = Tally(files.site, files.network), Tally(files.site, files.network)
        self._cycles: dict[datetime, Cycle] = {}
        self._steps: list[datetime] = []
        self._names = [d.name for d in (site.grid, *site.generators, *site.pvs, *site.batteries, *site.flexible_loads)]
        self._levels = ["tap"] * bool(site.tap_changers) + ["soc"] * bool(site.batteries)

    def begin(self, span: str, speed: float, url: str) -> None:
        self._out.print(f"{self._site.name}: {span}, at {speed:g} times real speed. Metrics: {url}/metrics")
        self._out.print(
            "Each row is what the simulator measured through a step; powers are mean kW into the network.\n"
        )
        self._print_row(["time", "PV", "mode", *self._names, *self._levels, "Hz", "voltage pu", "cost"])

    def cycle(self, cycle: Cycle) -> None:
        self._cycles[cycle.step] = cycle

    def record(self, period: Period) -> None:
        if period.start >= self._end:
            return
        self._whole.add(period)
        self._step.add(period)
        length = self._site.horizon.step
        start = start_of_step(period.start, length)
        if period.start + timedelta(seconds=period.seconds) == start + length:
            self._print_step(start, period)
            self._steps.append(start)
            self._step = Tally(self._site, self._files.network)
            self._step.last = period

    def finish(self) -> bool:
        plans = [cycle.plan for start in self._steps if (cycle := self._cycles.get(start)) and cycle.plan]
        self._out.print(f"\n{len(plans)} of {len(self._steps)} cycles had a verified plan.")
        if plans:
            seconds = [plan.solve_seconds for plan in plans]
            self._out.print(f"  Residual      at most {max(plan.verdict.residual_pu for plan in plans):.1e} pu")
            self._out.print(f"  Solve time    median {median(seconds):.2f} s, longest {max(seconds):.2f} s")
            print_tally(self._out, self._site, self._whole)
        return len(plans) == len(self._steps)

    def _print_step(self, start: datetime, last: Period) -> None:
        tally, cycle, hours = self._step, self._cycles.get(start), self._site.horizon.step_minutes / 60
        self._print_row(
            [
                f"{start.astimezone(self._site.zone):%H:%M}",
                str(cycle.pv_state) if cycle else "-",
                "island" if tally.islanded_seconds else "grid",
                *(f"{tally.kwh[name] / hours:z.0f}" for name in self._names),
                *(f"{last.measurements[tap.name]['position']:.0f}" for tap in self._site.tap_changers),
                *(f"{last.measurements[battery.name]['soc']:.0%}" for battery in self._site.batteries),
                f"{tally.hz:.2f}",
                f"{tally.vm_pu:.3f}",
                f"{tally.cost:.2f}",
            ],
            "" if cycle and cycle.plan else "  no plan",
        )

    def _print_row(self, cells: list[str], remark: str = "") -> None:
        widths = [5, 2, 6, *(max(len(name), 5) for name in self._names), *[4] * len(self._levels), 12, 12, 7]
        row = " ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        self._out.print(row + remark, soft_wrap=True)
