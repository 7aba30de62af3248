"""What several commands take, and the exit codes."""

from pathlib import Path
from typing import Annotated, Literal

import typer

NOT_IN_ORDER, BAD_INPUT, NO_PLAN = 1, 2, 3

SitePath = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")]
Example = Annotated[Literal["nine-bus", "campus", "feeder33", "banshee"], typer.Option(help="Which example site.")]
AnyExample = Annotated[
    Literal["nine-bus", "campus", "feeder33", "farm", "home", "off-grid", "banshee"],
    typer.Option(help="Which example site."),
]
SeriesPath = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, gzipped CSV or xlsx.", show_default=False)]
Column = Annotated[str, typer.Option(metavar="NAME", help="The column of values.")]
UnitName = Annotated[str, typer.Option("--unit", help="W, kW, MW, Wh, kWh, MWh, or a price such as EUR/MWh.")]
Zone = Annotated[str, typer.Option(metavar="ZONE", help="Of times without an offset, such as Europe/Zurich.")]
Stamp = Annotated[Literal["start", "end"] | None, typer.Option(help="Which end of its interval a row's time is.")]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN=VALUE", help="Only these rows. Repeat it for another column, or another value."),
]
Year = Annotated[int | None, typer.Option(min=1970, max=2199, help="For a typical year with columns of month and day.")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="For dates such as 06/07/2026.")]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="For numbers such as 1,204.")]
Counter = Annotated[bool, typer.Option("--counter", help="The column is a meter's running total of energy.")]
IgnoreOffsets = Annotated[bool, typer.Option("--ignore-offsets", help="The times are local, whatever they state.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also draw it, as a page.")]
PORT_HELP = "The HTTP port. 0 picks a free one."
