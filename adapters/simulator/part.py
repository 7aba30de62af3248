"""One part of the simulated network. No branch leaves it, so it has its own frequency, and lives or dies alone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from adapters.files.site_file import SiteFiles
from adapters.physics import FlowCase, Physics, SteadyState
from adapters.simulator.equipment import Equipment
from adapters.simulator.world import Conditions
from config.network import Network

# What a generating set gives beyond its rating before an island collapses.
OVERLOAD = 0.1


class Part:
    def __init__(self, files: SiteFiles, whole: Network, mapped: Mapping[str, Collection[str]]) -> None:
        self._site, self._network = files.site, files.network
        self._equipment = Equipment(files.site, files.network, mapped)
        self.twins = self._equipment.twins
        self.bus_indices = [whole.bus_index[bus.number] for bus in files.network.buses]
        self.load_share = files.network.nominal_load_kw / whole.nominal_load_kw
        self._solved: tuple[FlowCase, float] | None = None
        self._grid_live = False
        # None while it is dead.
        self.state: SteadyState | None = None

    def advance(self, seconds: float) -> None:
        for twin in self.twins.values():
            twin.advance(seconds, self._grid_live)

    def settle(self, site_wide: Conditions, now: datetime) -> None:
        self._grid_live = any(map(site_wide.feeds, self._site.grids))
        step = replace(site_wide.step, load_kw=self.load_share * site_wide.step.load_kw)
        conditions = replace(site_wide, step=step, grid_live=self._grid_live)
        for name, twin in self.twins.items():
            twin.set_faults(conditions.faults.get(name, {}))
        self.advance(0)
        self._solve(conditions, now)
        self._equipment.measure(conditions, now, self.state)

    def _solve(self, conditions: Conditions, now: datetime) -> None:
        site, factor = self._site, conditions.impedance_factor
        case = self._equipment.flow_case(conditions, now, overload=0)
        if self._solved is None or self._solved[1] != factor:
            self._physics = Physics(self._network.scaled(factor), site.source_buses[0], site.frequency.nominal_hz)
        if (case, factor) != self._solved:
            self.state = self._physics.solve(case)
            if self.state is None:
                self.state = self._physics.solve(self._equipment.flow_case(conditions, now, OVERLOAD))
            self._solved = case, factor


def joined(parts: Sequence[Part], nominal_hz: float) -> SteadyState | None:
    """With the frequency that is furthest from nominal. None if any part is dead."""
    states = [part.state for part in parts if part.state]
    if len(states) < len(parts):
        return None
    order = np.argsort(np.concatenate([part.bus_indices for part in parts]))
    return SteadyState(
        hz=max((state.hz for state in states), key=lambda hz: abs(hz - nominal_hz)),
        voltages_pu=np.concatenate([state.voltages_pu for state in states])[order],
        formers_kva=tuple(kva for state in states for kva in state.formers_kva),
        grids_kva={bus: kva for state in states for bus, kva in state.grids_kva.items()},
        backstops_kva=tuple(kva for state in states for kva in state.backstops_kva),
    )
