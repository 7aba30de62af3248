"""What the devices are told. Field names are the setpoints' names in a register map."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from optimizer.plan import PlannedStep


@dataclass(frozen=True)
class GeneratorSetpoints:
    # In the order of writing: a unit has its references before it is told to run.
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


Setpoints = GeneratorSetpoints | PvSetpoints | TapSetpoints


@dataclass(frozen=True)
class Command:
    time: datetime
    islanded: bool
    generators: Mapping[str, GeneratorSetpoints]
    pv: Mapping[str, PvSetpoints]
    taps: Mapping[str, TapSetpoints]

    @property
    def setpoints(self) -> dict[str, Setpoints]:
        return {**self.generators, **self.pv, **self.taps}


def command_for(step: PlannedStep, pv_state: int) -> Command:
    """A firm step has one command. A later step has one for each state, and the nearest state's is taken."""
    outcome = min(step.outcomes, key=lambda outcome: abs(outcome.pv_state - pv_state))
    return Command(
        time=step.time,
        islanded=step.islanded,
        generators={
            name: GeneratorSetpoints(unit.ref_kw, unit.ref_kvar, unit.ref_hz, unit.ref_pu, unit.on)
            for name, unit in outcome.generators.items()
        },
        pv={name: PvSetpoints(pv.limit_kw, pv.kvar) for name, pv in outcome.pv.items()},
        taps={name: TapSetpoints(position) for name, position in outcome.taps.items()},
    )
