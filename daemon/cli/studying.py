"""The commands that work on files alone."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.options import (
    NO_PLAN,
    AnyExample,
    AsJson,
    Column,
    Counter,
    DateOrder,
    Decimal,
    IgnoreOffsets,
    Report,
    SeriesPath,
    SitePath,
    Stamp,
    UnitName,
    Where,
    Year,
    Zone,
)

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the site.")],
    example: AnyExample = "nine-bus",
) -> None:
    """Write an example site that points at the simulator."""
    from daemon.cli.commands.init import write_example

    site = write_example(folder, example)
    print(f"Wrote {site}. Next, in two terminals:\n  microgridd simulate {site}\n  microgridd run {site}")


@app.command()
def plan(
    site: SitePath,
    forecast: Annotated[Path | None, typer.Option(help="A forecast file, in place of the site's.")] = None,
    state: Annotated[Path | None, typer.Option(help="The plant's state. Without it, every unit is off.")] = None,
    date_order: DateOrder = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Make and verify one plan. Touches no device."""
    from daemon.cli.commands.plan import plan_once

    if not plan_once(site, forecast, state, date_order, report, as_json):
        raise typer.Exit(NO_PLAN)


@app.command()
def opf(
    case: Annotated[Path, typer.Argument(metavar="CASE.m", help="A MATPOWER case.")], as_json: AsJson = False
) -> None:
    """Solve one period of AC optimal power flow."""
    from daemon.cli.commands.opf import solve_case

    if not solve_case(case, as_json):
        raise typer.Exit(NO_PLAN)


@app.command()
def series(
    file: SeriesPath,
    column: Column,
    unit: UnitName,
    timezone: Zone,
    stamp: Stamp = None,
    where: Where = None,
    date_order: DateOrder = None,
    counter: Counter = False,
    ignore_offsets: IgnoreOffsets = False,
    decimal: Decimal = None,
    year: Year = None,
) -> None:
    """Show an exported time series as it is understood: 15-minute steps in UTC, in kW or a price per kWh."""
    from daemon.cli.commands.series import SeriesOptions, show_series

    show_series(
        SeriesOptions(
            file, column, unit, timezone, stamp, where or [], date_order, counter, ignore_offsets, decimal, year
        )
    )


@app.command()
def fit(
    file: SeriesPath,
    column: Column,
    unit: UnitName,
    timezone: Zone,
    latitude: Annotated[float, typer.Option(min=-90, max=90)],
    longitude: Annotated[float, typer.Option(min=-180, max=180, help="West is negative.")],
    altitude_m: Annotated[float, typer.Option(min=-500, max=9000)] = 0,
    tilt: Annotated[float | None, typer.Option(min=0, max=90, help="In degrees. Without it, it is fitted.")] = None,
    azimuth: Annotated[float | None, typer.Option(min=0, max=360, help="180 is south. Or it is fitted.")] = None,
    rated_kw: Annotated[float | None, typer.Option(min=0.001, help="Of all arrays. Or the highest output.")] = None,
    states: Annotated[int, typer.Option(min=2, max=15, help="More make each plan slower.")] = 3,
    step_minutes: Annotated[int, typer.Option(min=1, max=60, help="That of the site.")] = 15,
    stamp: Stamp = None,
    where: Where = None,
    date_order: DateOrder = None,
    counter: Counter = False,
    ignore_offsets: IgnoreOffsets = False,
    decimal: Decimal = None,
    year: Year = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Learn the clear-sky output and the PV chain from a measured history, and score them."""
    from daemon.cli.commands.fit import Array, fit_history
    from daemon.cli.commands.series import SeriesOptions

    options = SeriesOptions(
        file, column, unit, timezone, stamp, where or [], date_order, counter, ignore_offsets, decimal, year
    )
    fit_history(
        options, Array(latitude, longitude, altitude_m, tilt, azimuth, rated_kw), states, step_minutes, report, as_json
    )


@app.command("score-load")
def score_load(
    file: SeriesPath,
    column: Column,
    unit: UnitName,
    timezone: Zone,
    stamp: Stamp = None,
    where: Where = None,
    date_order: DateOrder = None,
    counter: Counter = False,
    ignore_offsets: IgnoreOffsets = False,
    decimal: Decimal = None,
    year: Year = None,
    as_json: AsJson = False,
) -> None:
    """Score the daemon's load forecast on a measured history, beside the same time last week."""
    from daemon.cli.commands.score_load import score_load
    from daemon.cli.commands.series import SeriesOptions

    score_load(
        SeriesOptions(
            file, column, unit, timezone, stamp, where or [], date_order, counter, ignore_offsets, decimal, year
        ),
        as_json,
    )


@app.command()
def backtest(
    site: SitePath,
    history: Annotated[Path, typer.Option(metavar="FILE", help="Measured time, load_kw and pv_kw.")],
    start: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The first local day.")],
    days: Annotated[int, typer.Option(min=1, max=3660)],
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The market's, unless the tariff is fixed.")
    ] = None,
    price_column: Annotated[str | None, typer.Option(metavar="NAME", help="If the file has several.")] = None,
    price_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="If its name does not say.")] = None,
    load_column: Annotated[str, typer.Option(metavar="NAME", help="Of the history.")] = "load_kw",
    pv_column: Annotated[str, typer.Option(metavar="NAME", help="Of the history.")] = "pv_kw",
    pv_forecast_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the history: the day before's forecast of the PV.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", help="Of the history: W, kW, MW, Wh, kWh or MWh. Or as it states, or kW.")
    ] = None,
    counter: Annotated[bool, typer.Option("--counter", help="The history holds meters' running totals.")] = False,
    where: Where = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of the history, if not the site's.")] = None,
    ignore_offsets: IgnoreOffsets = False,
    stamp: Stamp = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    load_scale: Annotated[float, typer.Option(min=0, help="A factor on the measured load.")] = 1,
    pv_scale: Annotated[float, typer.Option(min=0, help="A factor on the measured PV.")] = 1,
    start_soc: Annotated[float | None, typer.Option(min=0, max=1, help="The batteries' charge at the start.")] = None,
    strategy: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only these. May be repeated.")] = None,
    outage: Annotated[list[str] | None, typer.Option(metavar="START/MINUTES", help="May be repeated.")] = None,
    random_outages: Annotated[int, typer.Option(min=0, max=1000, help="So many, drawn from the seed.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Of the random outages.")] = 0,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Replay measured days under this controller, under simpler ones, with foresight, and with no control."""
    from daemon.cli.commands.backtest import backtest
    from daemon.cli.commands.series import wanted_values

    case = {"site": str(site), "history": str(history), "prices": prices and str(prices), "date_order": date_order}
    case |= {"stamp": stamp, "decimal": decimal, "load_column": load_column, "pv_column": pv_column, "unit": unit}
    reading = {"counter": counter, "timezone": timezone, "ignore_offsets": ignore_offsets}
    chosen = {"where": wanted_values(where or []), "pv_forecast_column": pv_forecast_column}
    measured = {"price_column": price_column, "price_unit": price_unit, "load_scale": load_scale, "pv_scale": pv_scale}
    charge = {"start_soc": start_soc}
    options = {"starts": [start.date()], "days": days, "random_outages": [random_outages], "seed": seed}
    keys = {**case, **reading, **chosen, **measured, **charge}
    backtest(keys, options | {"strategies": strategy or None}, outage or [], report, as_json)


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP.toml", help="The sites, periods and settings.")],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster's.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, max=512, help="Local processes. By default one a core.")] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Run many backtests on Dask."""
    from daemon.cli.commands.backtest import sweep

    sweep(file, scheduler, workers, report, as_json)
