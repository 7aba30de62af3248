"""What the demo prints."""

import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from statistics import median

from adapters.clock import start_of_step
from adapters.files.site_file import SiteFiles
from adapters.simulator.plant import Period
from adapters.simulator.tally import Tally
from daemon.cli.commands.tables import console, print_tally
from daemon.planning.controller import Cycle
from optimizer.plan import Plan


class Show:
    """Prints a row when the simulator has lived through a step, so that the row shows what happened."""

    def __init__(self, files: SiteFiles, end: datetime, stop: threading.Event) -> None:
        site, self._stop = files.site, stop
        self._files, self._site, self._end, self._out = files, site, end, console()
        self._whole, self._step = Tally(files.site, files.network), Tally(files.site, files.network)
        self._cycles: dict[datetime, Cycle] = {}
        self._at_the_end: Callable[[], None] = lambda: None
        self._finished = False
        self._steps: list[datetime] = []
        self._names = [
            d.name for d in site.devices if d.carries_power and d not in (*site.tap_changers, *site.loads, *site.meters)
        ]
        self._levels = ["tap"] * bool(site.tap_changers) + ["soc"] * bool(site.batteries)

    def when_it_ends(self, then: Callable[[], None]) -> None:
        self._at_the_end = then

    def begin(self, span: str, speed: float, url: str, console_url: str) -> None:
        self._out.print(f"{self._site.name}: {span}, at up to {speed:g} times real speed. Metrics: {url}/metrics")
        self._out.print(f"Console: {console_url}", soft_wrap=True)
        self._out.print(
            "Each row is what the simulator measured through a step; powers are mean kW into the network.\n"
        )
        self._print_row(["time", "PV", "mode", *self._names, *self._levels, "Hz", "voltage pu", "cost"])

    def cycle(self, cycle: Cycle) -> None:
        if cycle.step < self._end:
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
            self._step = Tally(self._site, self._files.network, before=period)
            if start + length >= self._end:
                self._at_the_end()

    def finish(self) -> bool:
        cycles = [self._cycles[start] for start in self._steps if start in self._cycles]
        plans = [cycle.plan for cycle in cycles if cycle.plan and not cycle.fell_back]
        if not self._finished:
            self._finished = True
            self._print_summary(plans)
        return len(plans) == len(self._steps)

    def _print_summary(self, plans: list[Plan]) -> None:
        self._out.print(f"\n{len(plans)} of {len(self._steps)} cycles had a verified plan.")
        if plans:
            seconds = [plan.solve_seconds for plan in plans]
            self._out.print(f"  Residual      at most {max(plan.verdict.residual_pu for plan in plans):.1e} pu")
            self._out.print(f"  Solve time    median {median(seconds):.2f} s, longest {max(seconds):.2f} s")
            print_tally(self._out, self._site, self._whole)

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
            "" if cycle and not cycle.fell_back else "  no plan",
        )

    def _print_row(self, cells: list[str], remark: str = "") -> None:
        widths = [5, 2, 6, *(max(len(name), 5) for name in self._names), *[4] * len(self._levels), 12, 12, 7]
        row = " ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        try:
            self._out.print(row + remark, soft_wrap=True)
        except SystemExit:  # rich's answer to a closed pipe, which here would end only the simulator's thread
            self._stop.set()
