"""The droop laws of one unit, where one command must serve several nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from config.devices.droop_unit import DroopUnit
from config.frequency import Frequency
from optimizer.model.nodes import Node, Nodes
from optimizer.slr.builder import Expression, Structure, Variable


@dataclass(frozen=True)
class Droop:
    model: Structure
    band: Frequency
    # Frequency less nominal, at the nodes where droop sets it.
    deviation_hz: Mapping[int, Variable]

    def bind(
        self,
        nodes: Nodes,
        unit: DroopUnit,
        p: Sequence[Expression],
        q: Sequence[Expression],
        on: Sequence[Variable],
        balancing: bool = False,
    ) -> None:
        """`on` is given step by step, and is empty for a unit that is always on line."""
        for group in nodes.by_command:
            shared = group + nodes.outages_of(group)
            if len(shared) > 1:
                self._voltage(unit, shared, q, on)
            if len(shared) > len(group) and balancing:  # each state has its own reference
                for outage in shared[len(group) :]:
                    self._frequency(unit, [nodes.all[outage.origin], outage], p, on)
            elif len(shared) > len(group):
                self._frequency(unit, [group[0], *shared[len(group) :]], p, on)
            elif group[0].droops:
                self._frequency(unit, group, p, on)

    def _voltage(self, unit: DroopUnit, group: list[Node], q: Sequence[Expression], on: Sequence[Variable]) -> None:
        model = self.model
        bus, slope = model.network.buses[model.network.bus_index[unit.bus]], unit.pu_per_kvar * model.base_kva
        at_no_kvar = model.variable(-3, 3)
        for node in group:
            released = self._released(node, bus.max_pu - bus.min_pu, on)
            model.tie_voltage(node.index, unit.bus, at_no_kvar - slope * q[node.index] + released)

    def _frequency(self, unit: DroopUnit, group: list[Node], p: Sequence[Expression], on: Sequence[Variable]) -> None:
        model, band = self.model, self.band
        at_no_load = model.variable(-2 * band.nominal_hz, 2 * band.nominal_hz)
        slope = unit.hz_per_kw(band.nominal_hz) * model.base_kva
        for node in group:
            released = self._released(node, band.max_hz - band.min_hz, on)
            model.require(self.deviation_hz.get(node.index, 0) == at_no_load - slope * p[node.index] + released)

    def _released(self, node: Node, band_width: float, on: Sequence[Variable]) -> Expression:
        """Zero while the unit runs. Otherwise it spans the band, which frees the droop law."""
        if not on:
            return 0
        released = self.model.variable(0, band_width)
        self.model.require(released <= band_width * (1 - on[node.step]))
        return released


def references(nodes: Nodes, *series: Sequence[float]) -> list[dict[str, float]]:
    """For each node, the expected operating point under its command. It lies on the droop lines as every state does."""
    means = {group[0].index: [nodes.mean(group, values) for values in series] for group in nodes.by_command}
    return [
        dict(zip(("ref_kw", "ref_kvar", "ref_hz", "ref_pu"), means[node.leader], strict=True)) for node in nodes.flows
    ]
