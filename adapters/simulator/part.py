"""One part of the simulated network. No closed branch leaves it, so it has its own frequency and its own fate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from adapters.files.site_file import SiteFiles
from adapters.physics import FlowCase, Physics, SteadyState
from adapters.simulator.breaker import Terminal
from adapters.simulator.equipment import Equipment
from adapters.simulator.twin import Twin
from adapters.simulator.world import Conditions
from config.devices.breaker import Breaker
from config.network import Network

# What a generating set gives beyond its rating before an island collapses.
OVERLOAD = 0.1


class Part:
    def __init__(self, files: SiteFiles, whole: Network, twins: Mapping[str, Twin[Any]]) -> None:
        self._site, self.network = files.site, files.network
        self._equipment = Equipment(files.site, files.network, whole.nominal_load_kw, twins)
        self.bus_indices = [whole.bus_index[bus.number] for bus in files.network.buses]
        self.load_share = files.network.nominal_load_kw / whole.nominal_load_kw
        self._solved: tuple[FlowCase, float] | None = None
        self._grid_live = False
        # None while it is dead.
        self.state: SteadyState | None = None

    @property
    def is_blacked_out(self) -> bool:
        """A dead part that has only lesser load has been shed."""
        has_own_load = any(bus.load_kw for bus in self.network.buses if bus.number not in self._shed_buses)
        matters = has_own_load or self._site.grids or any(load.critical for load in self._site.loads)
        return self.state is None and bool(matters)

    @property
    def _shed_buses(self) -> set[int]:
        return {load.bus for load in self._site.loads if load.shed_by}

    def advance(self, seconds: float) -> None:
        for twin in self._equipment.twins.values():
            twin.advance(seconds, self._grid_live)

    def settle(self, site_wide: Conditions, now: datetime) -> None:
        self._grid_live = any(map(site_wide.feeds, self._site.grids))
        conditions = replace(site_wide, grid_live=self._grid_live)
        for name, twin in self._equipment.twins.items():
            twin.set_faults(conditions.faults.get(name, {}))
        self.advance(0)
        self._solve(conditions, now)
        self._equipment.measure(conditions, now, self.state)

    def terminal(self, bus: int) -> Terminal:
        if self.state is None:
            return Terminal()
        return Terminal(float(abs(self.state.voltages_pu[self.network.bus_index[bus]])), self.state.hz, self._grid_live)

    def through_kva(self, breaker: Breaker) -> complex:
        """Into its branch, from its `from_bus`."""
        closed = [i for i, branch in enumerate(self.network.branches) if branch.ends == breaker.ends]
        if not (self.state and self._solved and closed):
            return 0j
        case, _ = self._solved
        return self._physics.into_branch_kva(closed[0], breaker.from_bus, case, self.state)

    def _solve(self, conditions: Conditions, now: datetime) -> None:
        site, factor = self._site, conditions.impedance_factor
        if not site.source_buses:
            return
        case = self._equipment.flow_case(conditions, now, overload=0)
        if self._solved is None or self._solved[1] != factor:
            self._physics = Physics(self.network.scaled(factor), site.source_buses[0], site.frequency.nominal_hz)
        if (case, factor) != self._solved:
            self.state = self._physics.solve(case)
            if self.state is None:
                self.state = self._physics.solve(self._equipment.flow_case(conditions, now, OVERLOAD))
            self._solved = case, factor


def joined(parts: Sequence[Part], nominal_hz: float) -> SteadyState | None:
    """With the frequency that is furthest from nominal, and no voltage where load is shed. None in any blackout."""
    states = [part.state for part in parts if part.state]
    if not states or any(part.is_blacked_out for part in parts):
        return None
    order = np.argsort(np.concatenate([part.bus_indices for part in parts]))
    voltages = [part.state.voltages_pu if part.state else np.zeros(len(part.bus_indices), complex) for part in parts]
    return SteadyState(
        hz=max((state.hz for state in states), key=lambda hz: abs(hz - nominal_hz)),
        voltages_pu=np.concatenate(voltages)[order],
        formers_kva=tuple(kva for state in states for kva in state.formers_kva),
        grids_kva={bus: kva for state in states for bus, kva in state.grids_kva.items()},
        backstops_kva=tuple(kva for state in states for kva in state.backstops_kva),
    )
