"""What the devices are told."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from datetime import datetime, timedelta

from config.devices.generator import Generator
from config.devices.points import Points, Values
from config.site.site import Site
from optimizer.balance import Balance
from optimizer.plan import PlannedStep
from optimizer.problem import Problem
from optimizer.step import Step


@dataclass(frozen=True)
class Arrangement:
    """How the breakers stand, beside whether the whole site is an island."""

    # The connections that are open while another is closed.
    lost_grids: frozenset[str] = frozenset()
    # Those in the network.
    open_breakers: frozenset[str] = frozenset()
    # The devices that no closed connection reaches, while one reaches others.
    cut_off: frozenset[str] = frozenset()

    def renamed(self, names: Mapping[str, str]) -> "Arrangement":
        """Without the devices that have no new name."""
        return Arrangement(*(frozenset(names[name] for name in each if name in names) for each in astuple(self)))


@dataclass(frozen=True)
class Command:
    # It is made for a site with no closed connection.
    islanded: bool
    # By device, and by the names of its setpoints.
    setpoints: Mapping[str, Values]
    # Units told to run now because a later step needs them.
    starting_early: frozenset[str] = frozenset()
    # The loads to shed at once if the grid is lost. None unless the plan has prepared for that.
    shedding_list: frozenset[str] | None = None
    balance: Balance | None = None
    # The devices that were in trouble when it was made. It has no say on one that has recovered since.
    made_without: frozenset[str] = frozenset()
    # The tariff's limit in this step, if it has one.
    max_export_kw: float | None = None
    # More sun than the plan has counted on would save money.
    wants_sun: bool = False
    # The breaker is due to open.
    handover: bool = False
    arrangement: Arrangement = field(default_factory=Arrangement)

    def within(self, part: Site) -> "Command":
        """For one part of the network, which may have been cut off or joined since."""
        names = {device.name for device in part.devices}
        sources = {device.name for device in (*part.grids, *part.generators, *part.batteries)}
        islanded = self.islanded or (sources or names) <= self.arrangement.cut_off
        setpoints = {name: values for name, values in self.setpoints.items() if name in names}
        shedding_list = None if self.shedding_list is None else self.shedding_list & names
        handover = self.handover and not islanded
        return replace(self, islanded=islanded, setpoints=setpoints, shedding_list=shedding_list, handover=handover)

    def changed(self, changes: Mapping[str, Values]) -> "Command":
        """Setpoints that it does not have are not added."""
        setpoints = {
            name: {point: changes.get(name, {}).get(point, value) for point, value in values.items()}
            for name, values in self.setpoints.items()
        }
        return replace(self, setpoints=setpoints)


def under_tariff(command: Command, step: Step) -> Command:
    max_export_kw = step.max_export_kw if math.isfinite(step.max_export_kw) else None
    return replace(command, max_export_kw=max_export_kw, wants_sun=step.import_price > 0)


def with_starts_kept(command: Command, problem: Problem) -> Command:
    """A plan that ends before a starting unit can be on line has no say on it."""
    state = problem.state
    free = (u for u in problem.site.generators if u.name not in state.held and problem.pin(u.name, "run", 0) is None)
    starting = (unit for unit in free if state.of(unit).minutes_starting and not state.of(unit).on)
    kept = {unit.name for unit in starting if problem.locked_minutes(unit) > problem.offsets_minutes[-1]}
    return replace(command.changed({name: {"run": 1} for name in kept}), starting_early=command.starting_early | kept)


def steps_from(steps: Sequence[PlannedStep], moment: datetime) -> tuple[PlannedStep, ...]:
    """The step that holds `moment`, and those after it. None if the plan does not cover it."""
    if not steps or moment < steps[0].time:
        return ()
    return tuple(step for step in steps if moment < step.time + timedelta(minutes=step.minutes))


def command_for(site: Site, points: Mapping[str, Points], steps: Sequence[PlannedStep], pv_state: int) -> Command:
    """For the first of `steps`. A firm step has one command; of a later step's, the nearest state's is taken."""
    step = steps[0]
    outcome = min(step.outcomes, key=lambda outcome: abs(outcome.pv_state - pv_state))
    setpoints = {
        name: {point.name: float(planned[point.planned]) for point in points[name].setpoints.values() if point.planned}
        for name, planned in outcome.devices.items()
        if points[name].setpoints
    }
    stopped = [unit for unit in site.generators if unit.name in setpoints and not setpoints[unit.name]["run"]]
    early = frozenset(unit.name for unit in stopped if _must_start_early(site, unit, steps))
    for unit in stopped:
        setpoints[unit.name] |= {"ref_kw": unit.min_kw, "ref_kvar": 0.0, "run": float(unit.name in early)}
    return Command(step.islanded, setpoints, early, _shedding_list(step))


def _must_start_early(site: Site, unit: Generator, steps: Sequence[PlannedStep]) -> bool:
    """A slow unit is started now if, started at the next cycle, it would miss the middle of its first step."""
    too_late = steps[0].time + timedelta(seconds=unit.start_delay_seconds) + site.horizon.step / 2
    return any(step.outcomes[0].devices[unit.name]["on"] and step.time < too_late for step in steps)


def _shedding_list(step: PlannedStep) -> frozenset[str] | None:
    if not step.if_islanded:
        return None
    return frozenset(name for name, served in step.if_islanded[0].figures("served").items() if not served)
