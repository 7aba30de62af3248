"""What the plant will do at one moment, and where that leaves its limits."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from config.network import Network
from config.site.site import Site
from optimizer.arrays import Complexes, Reals
from optimizer.regulation.estimator import Estimate
from optimizer.regulation.flow import Case, Flow, Solution, State
from optimizer.regulation.limits import VOLTAGE_SIZE_PU, Kind, Limit, between

Range = tuple[float, float]
UNLIMITED: Range = (-math.inf, math.inf)
Limits = Mapping[Kind, Limit]


@dataclass(frozen=True)
class Output:
    """One device's power into the network."""

    # By its index.
    bus: int
    measured_kva: complex
    # What it will give, if the frequency and its voltage stay as they are.
    kva: complex
    kw_per_hz: float = 0.0
    kvar_per_pu: float = 0.0
    # While the site is connected, its kvar do not answer the voltage.
    only_in_an_island: bool = False
    size_kw: float = 1.0
    kw_range: Range = UNLIMITED
    kvar_range: Range = UNLIMITED
    max_kva: float = math.inf
    # Outside it the device only wears: a generator under its minimum, or a battery past its limits of charge.
    gentle_kw_range: Range = UNLIMITED


@dataclass(frozen=True)
class Moment:
    # By device. The others stay as they are.
    outputs: Mapping[str, Output]
    ratios: tuple[float, ...]
    # Of its limits, beside those of other moments.
    weight: float = field(default=1.0, compare=False)

    def plus(self, kva: Mapping[str, complex]) -> "Moment":
        outputs = {name: replace(output, kva=output.kva + kva.get(name, 0)) for name, output in self.outputs.items()}
        return replace(self, outputs=outputs)


@dataclass(frozen=True)
class Prediction:
    moment: Moment
    solution: Solution
    limits: Limits


def size_kw(site: Site, network: Network) -> float:
    return max(network.nominal_load_kw, site.dispatchable_kw, site.curtailable_kw) or 1.0


class Predictor:
    """From one estimate of the plant."""

    def __init__(
        self,
        site: Site,
        network: Network,
        flow: Flow,
        estimate: Estimate,
        exchange_kw: Sequence[Range],
        most_kvar: Sequence[float],
    ) -> None:
        """The last two have an entry for each of the site's connections."""
        self._flow, self._estimate, self._exchange_kw = flow, estimate, exchange_kw
        self._kvar_ranges = [(-kvar, kvar) for kvar in most_kvar]
        self.size_kw = size_kw(site, network)
        self._pu_ranges = np.array([(bus.min_pu, bus.max_pu) for bus in network.buses])
        self._ratings_kva = np.array(2 * [branch.rating_kva or math.inf for branch in network.branches])

    def aiming_at(self, exchange_kw: Range) -> "Predictor":
        other = copy(self)
        other._exchange_kw = [exchange_kw] * len(self._exchange_kw)
        return other

    def without_the_grid(self) -> "Predictor":
        other = copy(self)
        other._estimate = replace(self._estimate, islanded=True)
        return other

    def present(self, moment: Moment) -> Limits:
        """As the plant is, with the ranges that its devices have in that moment."""
        solution = self._estimate.solution
        as_measured = {name: output.measured_kva - output.kva for name, output in moment.outputs.items()}
        return self._limits(moment.plus(as_measured), solution.case, solution.state, 0j)

    def predict(self, moment: Moment) -> Prediction | None:
        """None if it has no steady state, as an island without a forming unit."""
        present, state = self._estimate.solution.case, self._estimate.solution.state
        kva, kw_per_hz, kvar_per_pu = present.kva.copy(), np.zeros(self._flow.count), np.zeros(self._flow.count)
        for output in moment.outputs.values():
            kva[output.bus] += output.kva - output.measured_kva
            kw_per_hz[output.bus] += output.kw_per_hz
            kvar_per_pu[output.bus] += self._kvar_per_pu(output)
        kva += 1j * kvar_per_pu * state.vm_pu
        case = replace(present, kva=kva, kw_per_hz=kw_per_hz, kvar_per_pu=kvar_per_pu, ratios=np.array(moment.ratios))
        if self._estimate.islanded:
            case = replace(case, grids_pu=(None,) * len(case.grids_pu))
        if (solution := self._flow.solve(case, state)) is None:
            return None
        return Prediction(moment, solution, self._limits(moment, case, solution.state, 0j))

    def slopes(self, prediction: Prediction, shifts_kva: Complexes) -> dict[Kind, Complexes]:
        """How each limit's values move. Each row of `shifts_kva` shifts the moment's outputs, in their order."""
        moment, solution, step = prediction.moment, prediction.solution, 1e-6 * self.size_kw
        injected = np.zeros((len(shifts_kva), self._flow.count), complex)
        np.add.at(injected.T, [output.bus for output in moment.outputs.values()], shifts_kva.T)
        moved = solution.state.plus(step * solution.changes(injected))
        limits = self._limits(moment, solution.case, moved, step * shifts_kva)
        return {kind: (limit.values - prediction.limits[kind].values) / step for kind, limit in limits.items()}

    def _kvar_per_pu(self, output: Output) -> float:
        return 0.0 if output.only_in_an_island and not self._estimate.islanded else output.kvar_per_pu

    def _limits(self, moment: Moment, case: Case, state: State, shifts_kva: Complexes | complex) -> Limits:
        limits = [*self._of_devices(list(moment.outputs.values()), state, shifts_kva), *self._of_network(case, state)]
        return {limit.kind: limit for limit in limits}

    def _of_devices(self, outputs: list[Output], state: State, shifts_kva: Complexes | complex) -> list[Limit]:
        def each(name: str) -> Reals:
            return np.array([getattr(output, name) for output in outputs])

        rise_pu = (state.vm_pu - self._estimate.solution.state.vm_pu)[..., [output.bus for output in outputs]]
        kvar_per_pu = np.array([self._kvar_per_pu(output) for output in outputs])
        kva = each("kva") + shifts_kva - each("kw_per_hz") * state.hz[..., None] - 1j * kvar_per_pu * rise_pu
        sizes, ranges = each("size_kw"), [o.kw_range for o in outputs] + [o.kvar_range for o in outputs]
        return [
            between("rating", np.concatenate([kva.real, kva.imag], axis=-1), ranges, np.tile(sizes, 2)),
            Limit("apparent power", kva / sizes, each("max_kva") / sizes),
            between("wear", kva.real, each("gentle_kw_range"), sizes),
        ]

    def _of_network(self, case: Case, state: State) -> list[Limit]:
        limits = [
            between("voltage", state.vm_pu + self._estimate.unexplained_pu, self._pu_ranges, VOLTAGE_SIZE_PU),
            Limit("branch", self._flow.branch_kva(case, state) / self._ratings_kva, np.ones(len(self._ratings_kva))),
        ]
        if not self._estimate.islanded:
            limits.append(between("exchange", state.grids_kva.real, self._exchange_kw, self.size_kw))
            limits.append(between("grid kvar", state.grids_kva.imag, self._kvar_ranges, self.size_kw))
        return limits
