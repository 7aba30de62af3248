"""A tap changer's own voltage regulator, with line-drop compensation."""

import numpy as np

from adapters.files.site_file import SiteFiles
from adapters.physics import FlowCase, Physics
from adapters.simulator.plant import Period
from config.devices.tap_changer import TapChanger
from optimizer.arrays import Complexes
from optimizer.verify.branches import branch_loadings

# It holds the voltage at this share of the way down to the feeder's lowest, within so many steps either way.
COMPENSATION, DEADBAND_STEPS = 0.5, 0.75
DELAY_SECONDS = 30.0


class Regulator:
    """It knows only the voltage behind its transformer and the power through it."""

    def __init__(self, files: SiteFiles, tap: TapChanger) -> None:
        part = next(part for part in files.parts if tap.lies_in(part.network))
        site, network = part.site, part.network
        self._files, self.tap, self._bus = part, tap, network.bus_index[tap.to_bus]
        self._part_buses = [files.network.bus_index[bus.number] for bus in network.buses]
        self._aim_pu = (network.buses[self._bus].min_pu + network.buses[self._bus].max_pu) / 2
        self._outside_since: float | None = None
        # Its setting comes from a power flow at half of the nominal load.
        loads = tuple(-0.5 * complex(bus.load_kw, bus.load_kvar) for bus in network.buses)
        sources_pu = {grid.bus: grid.voltage_pu for grid in site.grids} or {site.source_buses[0]: 1.0}
        situation = FlowCase(loads, tuple(branch.ratio for branch in network.branches), (), sources_pu)
        state, self._pu_per_kw = Physics(network, site.source_buses[0], site.frequency.nominal_hz).solve(situation), 0.0
        if state:
            vm_pu, kw = np.abs(state.voltages_pu), self._through_kw(state.voltages_pu, {})
            self._pu_per_kw = COMPENSATION * (vm_pu[self._bus] - vm_pu.min()) / kw if kw > 0 else 0.0

    @property
    def waiting(self) -> bool:
        return self._outside_since is not None

    def target(self, now: Period) -> int:
        positions = {tap.name: round(now.measurements[tap.name]["position"]) for tap in self._files.site.tap_changers}
        position, target = positions[self.tap.name], positions[self.tap.name]
        # In an island the feeder is fed from its other side, so the regulator is blocked.
        if now.state and (now.conditions.grid_live or not self._files.site.grids):
            voltages = now.state.voltages_pu[self._part_buses]
            seen_pu = abs(voltages[self._bus]) - self._pu_per_kw * self._through_kw(voltages, positions)
            if abs(seen_pu - self._aim_pu) > DEADBAND_STEPS * self.tap.step_pct / 100:
                target = self.tap.nearest_position(position + (1 if seen_pu > self._aim_pu else -1))
        seconds = now.start.timestamp()
        self._outside_since = None if target == position else self._outside_since or seconds
        return target if self._outside_since and seconds - self._outside_since >= DELAY_SECONDS else position

    def _through_kw(self, voltages: Complexes, positions: dict[str, int]) -> float:
        site, network = self._files.site, self._files.network
        taps = {tap.name: 0 for tap in site.tap_changers} | positions
        return float(branch_loadings(site, network, voltages, taps)[0][self.tap.branches(network)].sum())
