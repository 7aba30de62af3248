"""What several commands print in the same way."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table

from adapters.simulator.excursions import Spells
from adapters.simulator.tally import Tally
from config.site.site import Site


def console() -> Console:
    """Names from users' files stay text, and piped output is not squeezed into 80 columns."""
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 400)


def table(*columns: str, text_columns: int = 1) -> Table:
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, column in enumerate(columns):
        made.add_column(column, justify="left" if i < text_columns else "right", overflow="fold")
    return made


def print_tally(out: Console, site: Site, tally: Tally) -> None:
    band = site.frequency
    out.print("Measured by the simulator")
    out.print(f"  Frequency     {tally.hz:.3f} Hz (band {band.min_hz:g}-{band.max_hz:g})")
    out.print(f"  Voltage       {tally.vm_pu:.4f} pu")
    if site.grids:
        out.print(f"  Islanded      {tally.islanded_seconds / 60:.0f} min")
    out.print(f"  Cost          {tally.cost:.2f} (starts: {tally.starts}, tap changes: {tally.tap_changes})")
    if any(unit.fuel_curve for unit in site.generators):
        out.print(f"  Fuel          {tally.fuel:.1f}")
    if site.loads:
        out.print(f"  Unserved      {tally.unserved_kwh:.1f} kWh of the metered loads")
    out.print(f"  Excursions    {sum(excursion.spells.count for excursion in tally.excursions.values()) or 'none'}")
    for limit, excursion in tally.excursions.items():
        peak, spells, notable = excursion.peak, excursion.spells, excursion.notable
        worst = f"by up to {peak.amount:.4g} {peak.unit}"
        first = f"first at {excursion.first.astimezone(site.zone):%Y-%m-%d %H:%M:%S}"
        out.print(f"    {limit}: {spells.count}, {_durations(spells)}, {worst}, {first}")
        if peak.slight and notable.count:
            out.print(f"      by more than {peak.slight:.4g} {peak.unit}: {notable.count}, {_durations(notable)}")


def _durations(spells: Spells) -> str:
    return f"{spells.seconds:.2f} s in all, {spells.longest_seconds:.2f} s at the longest"
