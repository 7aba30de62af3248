"""`microgridd plan`: one plan from files."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from numpy.linalg import matrix_power
from rich.console import Console

from adapters.clock import Clock, start_of_step
from adapters.files.plan_json import plan_to_json
from adapters.files.site_file import SiteFiles, read_site
from adapters.files.state_file import read_state
from adapters.forecasts.forecast_file import Forecast, read_site_forecast
from adapters.forecasts.outlook import LATEST_READING
from config.series import DateOrder
from config.site.site import Site
from daemon.cli.commands.tables import console, table
from daemon.planning.framing import under_skies
from daemon.runtime.stored import stored_forecast
from optimizer.causes import causes
from optimizer.forecasting.chain import Chain, as_rows
from optimizer.forecasting.sky import SkyObservation
from optimizer.parts import is_planned_in_parts, joined, part_of
from optimizer.plan import Plan, PlannedStep
from optimizer.problem import Problem
from optimizer.state import PlantState
from optimizer.step import Sky, Step

log = logging.getLogger(__name__)

# What stands in place of a device's power while this figure of it is false.
IDLE_WORDS = {"on": "off", "served": "shed"}
# The figures that are whole numbers, and so are shown as a range and not as a mean.
COUNT_HEADINGS = {"position": "position", "stages_on": "stages"}
# Below this, whole kW say too little.
SMALL_SITE_KW = 20


def plan_once(
    site_path: Path,
    forecast_path: Path | None,
    state_path: Path | None,
    date_order: DateOrder | None,
    report: Path | None,
    as_json: bool,
) -> bool:
    """Returns whether the plan is verified."""
    whole = read_problem(site_path, forecast_path, state_path, date_order)
    from optimizer.planner import Planner  # after reading, so that bad input is refused without waiting for Pyomo

    planner, seconds = Planner(time.perf_counter), whole.site.control.solve_deadline_seconds
    parts = [part_of(whole, network) for network in whole.network.parts] if is_planned_in_parts(whole) else [whole]
    answers = [(part, planner.solve(part, seconds)) for part in parts]
    problem, plan = joined(whole, answers)
    if as_json:
        print(plan_to_json(problem, plan))
    else:
        _print_plan(console(), problem, plan)
    if report:
        from daemon.pages.plan_report import write_plan_report

        write_plan_report(report, read_site(site_path), problem, plan, answers)
    return plan.status == "feasible"


def read_problem(
    site_path: Path, forecast_path: Path | None, state_path: Path | None, date_order: DateOrder | None = None
) -> Problem:
    files = read_site(site_path)
    site, uncontrolled = _as_mapped(files)
    state = read_state(state_path, site) if state_path else _state_at_rest(site)
    state = replace(state, held=uncontrolled)
    steps = _from_file(files, forecast_path, date_order) if forecast_path else _as_the_daemon_expects(files, state)
    _warn_above_ratings(site, steps)
    if site.weather.ranges and not steps[0].sky:
        # Only the first step's state before is known.
        widest = min(low for low, _ in site.weather.ranges), max(high for _, high in site.weather.ranges)
        chain = Chain.of(site.weather)
        steps = tuple(
            replace(
                step,
                sky=Sky(
                    chain.learned.levels,
                    as_rows(matrix_power(chain.transitions, step.minutes // site.horizon.step_minutes)),
                    widest if t else tuple(site.weather.ranges[state.pv_state]),
                ),
            )
            for t, step in enumerate(steps)
        )
    # The step before a planned island brings the exchange to zero.
    planned = [site.plans_island(step.time, step.minutes) for step in steps]
    steps = tuple(replace(s, handover=not s.islanded and any(planned[t + 1 : t + 2])) for t, s in enumerate(steps))
    return Problem(
        site, files.network, steps, state, tuple(site.weather.levels), tuple(map(tuple, site.weather.transitions))
    )


def _as_mapped(files: SiteFiles) -> tuple[Site, frozenset[str]]:
    """The site as its maps let it be commanded, and the inverters that take no limit."""
    told = files.mapped_setpoints()
    site = files.site.with_devices(d.told_only(told[d.name]) for d in files.site.devices if d.name in told)
    return site, frozenset(pv.name for pv in site.curtailables if pv.name in told and "limit_kw" not in told[pv.name])


def _from_file(files: SiteFiles, path: Path, date_order: DateOrder | None) -> tuple[Step, ...]:
    site = files.site
    forecast = Forecast(path, site, date_order or site.forecast.date_order)
    return forecast.steps(
        forecast.first_time or start_of_step(Clock().now(), site.horizon.step), site.horizon.lengths_minutes
    )


def _as_the_daemon_expects(files: SiteFiles, state: PlantState) -> tuple[Step, ...]:
    """From the site's forecast file, and from what its daemon has stored. No provider is asked."""
    site, now = files.site, Clock().now()
    forecast = read_site_forecast(files)
    start = (forecast and not site.providers and forecast.first_time) or start_of_step(now, site.horizon.step)
    horizon_forecast = stored_forecast(files, start, now)
    for name, origin in horizon_forecast.origins.items():
        if fallbacks := [source for source in origin.shares if source in ("extended", "assumed")]:
            log.warning("%s is not known for the whole horizon, and is %s", name, " and ".join(fallbacks))
    for unit in site.renewables:
        if LATEST_READING in horizon_forecast.origins[unit.column].shares:
            log.warning("%s is not known for the whole horizon, and is taken as 0", unit.column)
    if all(map(math.isnan, horizon_forecast.clear_sky_indices)):
        return horizon_forecast.steps
    level = site.weather.levels[state.pv_state]
    return under_skies(site, Chain.of(site.weather), SkyObservation(start, level, level, level), horizon_forecast)


def _warn_above_ratings(site: Site, steps: tuple[Step, ...]) -> None:
    """The plan cuts such a forecast to the rating, which would hide a wrong unit."""
    for unit in site.renewables:
        peak = max(steps, key=lambda step: step.renewables_kw[unit.name])
        # The mean of a longer step may be above the rating by rounding alone.
        if (peak_kw := round(peak.renewables_kw[unit.name], 6)) > unit.rated_kw:
            log.warning(
                "%s reaches %g kW at %s, and is cut to the rated_kw of %g; check that the forecast is in kW",
                unit.column,
                peak_kw,
                f"{peak.time.astimezone(site.zone):%H:%M}",
                unit.rated_kw,
            )


def _state_at_rest(site: Site) -> PlantState:
    pv_state = int(Chain.of(site.weather).usual_chances.argmax())
    log.info("no --state: taking generators as off, taps as 0, batteries as half full and the PV state as %d", pv_state)
    return PlantState(pv_state)


def _print_plan(out: Console, problem: Problem, plan: Plan) -> None:
    site, verdict = problem.site, plan.verdict
    if not plan.steps:
        out.print("No plan: " + ("stopped at the deadline." if plan.stopped_at_deadline else "the solver failed."))
        return
    if plan.status != "feasible":
        why = "was found before the deadline" if plan.stopped_at_deadline else "was found"
        out.print(f"No feasible plan {why}. The least-violating one follows; it must not be dispatched.")
    elif plan.stopped_at_deadline:
        out.print("Stopped at the deadline. This is the best verified plan so far.")
    steps = table(*_cells(site, plan.steps[0]), text_columns=2)
    for step in plan.steps:
        steps.add_row(*_cells(site, step).values())
    out.print(steps)
    out.print("Powers are expected values. Ranges span the PV states.")
    for sentence in (*_remarks(site, plan), *causes(plan.eased(problem), plan)):
        out.print(sentence, soft_wrap=True)
    out.print(
        f"{plan.status.capitalize()}: expected cost {verdict.expected_cost:.2f}, "
        f"{verdict.expected_tap_changes:.2f} expected tap changes, residual {verdict.residual_pu:.1e} pu, "
        f"solved in {plan.solve_seconds:.2f} s ({plan.iterations} iterations)"
    )


def _remarks(site: Site, plan: Plan) -> Iterator[str]:
    """What the table does not show."""
    if site.batteries:
        yield f"The change in stored energy is worth {plan.verdict.stored_value:z.2f}, which the cost leaves out."
    for name, kwh in plan.verdict.missed_kwh.items():
        yield f"{name} misses its deadline by {kwh:.1f} kWh."
    yield from _empty_tanks(site, plan)
    if plan.readiness_cost is not None:
        yield f"Being ready to island costs {plan.readiness_cost:.2f}."
    if plan.given_up and plan.status == "feasible":
        yield f"There was no plan with: {', '.join(plan.given_up)}."
    if "later_reserve" in plan.given_up:
        yield "The first step keeps its reserve. The later steps are planned without one."


def _empty_tanks(site: Site, plan: Plan) -> Iterator[str]:
    """A level never stops a generator, so a feasible plan may burn fuel that is not there."""
    for tank in site.fuel_tanks:
        dry = [step for step in plan.steps if step.outcomes[0].devices[tank.name]["level"] <= 0]
        units = [unit.name for unit in site.drawing_on(tank)]
        running = [name for name in units if any(step.outcomes[0].devices[name]["on"] for step in dry)]
        if running:
            when = dry[0].time.astimezone(site.zone)
            yield (
                f'The fuel tank "{tank.name}" is empty by the end of the {when:%H:%M} step, '
                f"but the plan still runs {', '.join(running)}. Refuel it, or check its gauge."
            )


def _cells(site: Site, step: PlannedStep) -> dict[str, str]:
    """One step's row, by column."""
    outcomes, first = step.outcomes, step.outcomes[0]
    decimals = 1 if max(site.dispatchable_kw, site.curtailable_kw) < SMALL_SITE_KW else 0

    def expected(values: Iterable[float], decimals: int) -> str:
        mean = sum(outcome.probability * value for outcome, value in zip(outcomes, values, strict=True))
        return f"{round(mean, 9):z.{decimals}f}"

    def spread(values: list[float], spec: str) -> str:
        low, high = format(min(values), spec), format(max(values), spec)
        return low if low == high else f"{low}..{high}"

    cells = {"time": f"{step.time.astimezone(site.zone):%H:%M}", "mode": "island" if step.islanded else "grid"}
    for name, planned in first.devices.items():
        if "kw" in planned:
            idle = [word for switch, word in IDLE_WORDS.items() if not planned.get(switch, True)]
            cells[f"{name} kW"] = idle[0] if idle else expected((o.devices[name]["kw"] for o in outcomes), decimals)
        for share in planned.keys() & {"soc", "level"}:
            cells[f"{name} %"] = expected((100 * o.devices[name][share] for o in outcomes), 0)
    for figure, heading in COUNT_HEADINGS.items():
        for name in first.figures(figure):
            cells[f"{name} {heading}"] = spread([o.devices[name][figure] for o in outcomes], "z.0f")
    cells["Hz"] = spread([o.frequency_hz for o in outcomes], ".2f")
    return cells | {"voltage pu": spread([vm for o in outcomes for vm in o.vm_pu], ".3f")}
