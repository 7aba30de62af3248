"""What the devices are told. Field names are the setpoints' names in a register map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from config.devices.generator import Generator
from config.site.site import Site
from optimizer.balance import Balance
from optimizer.plan import Outcome, PlannedStep


@dataclass(frozen=True)
class GeneratorSetpoints:
    ref_kw: float
    ref_kvar: float
    ref_hz: float
    ref_pu: float
    run: bool


@dataclass(frozen=True)
class PvSetpoints:
    limit_kw: float
    ref_kvar: float


@dataclass(frozen=True)
class TapSetpoints:
    target_position: int


@dataclass(frozen=True)
class BatterySetpoints:
    ref_kw: float
    ref_kvar: float
    # Only a grid-forming battery takes these.
    ref_hz: float
    ref_pu: float


@dataclass(frozen=True)
class LoadSetpoints:
    close: bool


@dataclass(frozen=True)
class FlexibleSetpoints:
    limit_kw: float


@dataclass(frozen=True)
class Command:
    islanded: bool
    generators: Mapping[str, GeneratorSetpoints]
    pv: Mapping[str, PvSetpoints]
    taps: Mapping[str, TapSetpoints]
    # Units told to run now because a later step needs them.
    starting_early: frozenset[str]
    batteries: Mapping[str, BatterySetpoints] = field(default_factory=dict)
    loads: Mapping[str, LoadSetpoints] = field(default_factory=dict)
    flexible_loads: Mapping[str, FlexibleSetpoints] = field(default_factory=dict)
    # The loads to shed at once if the grid is lost. None unless the plan has prepared for that.
    shedding_list: frozenset[str] | None = None
    balance: Balance | None = None

    @property
    def setpoints(self) -> dict[str, object]:
        return {**self.generators, **self.pv, **self.taps, **self.batteries, **self.loads, **self.flexible_loads}


def steps_from(steps: Sequence[PlannedStep], moment: datetime) -> tuple[PlannedStep, ...]:
    """The step that holds `moment`, and those after it. None if the plan does not cover it."""
    if not steps or moment < steps[0].time:
        return ()
    return tuple(step for step in steps if moment < step.time + timedelta(minutes=step.minutes))


def command_for(site: Site, steps: Sequence[PlannedStep], pv_state: int) -> Command:
    """For the first of `steps`. A firm step has one command; of a later step's, the nearest state's is taken."""
    step = steps[0]
    outcome = min(step.outcomes, key=lambda outcome: abs(outcome.pv_state - pv_state))
    generators = {unit.name: _generator(site, unit, steps, outcome) for unit in site.generators}
    planned = outcome.devices
    return Command(
        islanded=step.islanded,
        generators=generators,
        starting_early=frozenset(name for name, unit in generators.items() if unit.run > planned[name]["on"]),
        pv={pv.name: PvSetpoints(planned[pv.name]["limit_kw"], planned[pv.name]["kvar"]) for pv in site.pvs},
        taps={name: TapSetpoints(int(position)) for name, position in outcome.figures("position").items()},
        batteries={b.name: BatterySetpoints(*_references(planned[b.name])) for b in site.batteries},
        loads={load.name: LoadSetpoints(bool(planned[load.name]["served"])) for load in site.loads if load.sheddable},
        flexible_loads={load.name: FlexibleSetpoints(planned[load.name]["kw"]) for load in site.flexible_loads},
        shedding_list=frozenset(name for name, served in step.if_islanded[0].figures("served").items() if not served)
        if step.if_islanded
        else None,
    )


def _references(planned: Mapping[str, float]) -> tuple[float, float, float, float]:
    return planned["ref_kw"], planned["ref_kvar"], planned["ref_hz"], planned["ref_pu"]


def _generator(site: Site, unit: Generator, steps: Sequence[PlannedStep], outcome: Outcome) -> GeneratorSetpoints:
    now = outcome.devices[unit.name]
    if now["on"]:
        return GeneratorSetpoints(*_references(now), run=True)
    # A slow unit is started now if, started at the next cycle, it would miss the middle of its first step.
    too_late = steps[0].time + timedelta(seconds=unit.start_delay_seconds) + site.horizon.step / 2
    due = any(step.outcomes[0].devices[unit.name]["on"] and step.time < too_late for step in steps)
    return GeneratorSetpoints(unit.min_kw, 0.0, now["ref_hz"], now["ref_pu"], run=due)
