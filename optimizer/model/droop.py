"""The frequency, and the droop laws of the forming units where one command must serve several nodes."""

from collections.abc import Sequence

from config.devices.device import BusDevice
from config.devices.droop_unit import DroopUnit
from config.frequency import Frequency
from optimizer.model.block import DeviceBlock, Former, SiteBlock, Solved
from optimizer.model.nodes import Node, Nodes
from optimizer.slr.builder import Block, Expression, Model, Solution


class DroopLaws(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], band: Frequency, nodes: Nodes) -> None:
        super().__init__(model, "frequency")
        self._band = band
        # Frequency less nominal. With a command for each state, the references can always make it zero.
        drooping = [node.index for node in nodes.flows if node.droops]
        low, high = band.min_hz - band.nominal_hz, band.max_hz - band.nominal_hz
        self._deviation_hz = dict(zip(drooping, self.variables("deviation_hz", drooping, low, high), strict=True))
        for device in devices:
            if device.former:
                self._voltage_law(device, device.former, nodes)
                self._frequency_law(device, device.former, nodes)

    def frequencies_hz(self, x: Solution, nodes: Nodes) -> list[float]:
        """The solver fixes only the differences between states: centre them on nominal, as far as the band allows."""
        band, frequencies = self._band, []
        solved = [x[self._deviation_hz[node.index]] if node.droops else 0.0 for node in nodes.all]
        for group in nodes.by_command:
            spread = [solved[node.index] for node in group]
            centre = band.nominal_hz - nodes.mean(group, solved)
            centre = min(max(centre, band.min_hz - min(spread)), band.max_hz - max(spread))
            frequencies += [centre + deviation for deviation in spread]
        return frequencies + [band.nominal_hz + x[self._deviation_hz[node.index]] for node in nodes.outages]

    def _voltage_law(self, device: Block, former: Former, nodes: Nodes) -> None:
        unit, network = former.unit, self.model.network
        bus, slope = network.buses[network.bus_index[unit.bus]], unit.pu_per_kvar * self.base
        commands = (
            [node for node in group + nodes.outages_of(group) if unit.answers_voltage(node.droops)]
            for group in nodes.by_command
        )
        lines = [line for line in commands if len(line) > 1]
        for n, at_no_kvar in _intercepts(device, former, "no_load_pu", lines, 3, bus.max_pu - bus.min_pu).items():
            self.model.tie_voltage(n, unit.bus, at_no_kvar - slope * former.q[n])

    def _frequency_law(self, device: Block, former: Former, nodes: Nodes) -> None:
        band, lines = self._band, []
        for group in nodes.by_command:
            outages = nodes.outages_of(group)
            if outages and former.balancing:
                lines += [[nodes.all[outage.origin], outage] for outage in outages]
            elif outages:
                lines.append([group[0], *outages])
            elif group[0].droops:
                lines.append(group)
        slope = former.unit.hz_per_kw(band.nominal_hz) * self.base
        intercepts = _intercepts(device, former, "no_load_hz", lines, 2 * band.nominal_hz, band.max_hz - band.min_hz)
        for n, at_no_load in intercepts.items():
            device.require("frequency_droop", n, self._deviation_hz.get(n, 0) == at_no_load - slope * former.p[n])


def _intercepts(
    device: Block, former: Former, name: str, lines: list[list[Node]], most: float, band_width: float
) -> dict[int, Expression]:
    """By node, where its droop line crosses zero output. Each of `lines` has the nodes that lie on one.

    While the unit is off, each node may leave the line by the width of the band, which frees the law.
    """
    on_lines = [node for line in lines for node in line]
    crossings = device.variables(name, (line[0].index for line in lines for _ in line), -most, most)
    intercepts = {node.index: crossing for node, crossing in zip(on_lines, crossings, strict=True)}
    if not former.on:
        return intercepts
    for node, shift in zip(on_lines, device.variables(f"{name}_shift", intercepts, 0, band_width), strict=True):
        device.require(f"{name}_shift_while_off", node.index, shift <= band_width * (1 - former.on[node.step]))
        intercepts[node.index] = intercepts[node.index] + shift
    return intercepts


def kvar_owners(unit: DroopUnit | None, nodes: Nodes) -> list[int]:
    """For each node, the node whose kvar it has: its own, or those of the command which it follows."""
    return [node.index if unit and unit.answers_voltage(node.droops) else node.leader for node in nodes.flows]


def references(solved: Solved, device: BusDevice, kw: Sequence[float], kvar: Sequence[float]) -> list[dict[str, float]]:
    """For each node, the expected operating point under its command. It lies on the droop lines as every state does."""
    nodes, vm_pu = solved.nodes, solved.vm_pu[:, solved.problem.network.bus_index[device.bus]].tolist()
    series = {"ref_kw": kw, "ref_kvar": kvar, "ref_hz": solved.hz, "ref_pu": vm_pu}
    means = {
        group[0].index: {key: nodes.mean(group, values) for key, values in series.items()} for group in nodes.by_command
    }
    if device.droop and device.droop.holds_voltage:
        for outage in nodes.outages:
            means[outage.leader]["ref_pu"] = vm_pu[outage.index]
    return [means[node.leader] for node in nodes.flows]
