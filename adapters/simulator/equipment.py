"""The twins of one part of the network: what they put to the network, and what they then measure."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from adapters.physics import FlowCase, Former, SteadyState
from adapters.simulator.twin import Installation, Supply, Twin
from adapters.simulator.world import Conditions
from config.devices.device import BusDevice
from config.network import Network
from config.site.site import KINDS, Site
from optimizer.kinds import class_of

TWINS = {kind.kind: class_of(kind, "adapters.simulator", "Twin") for kind in KINDS.values()}


def twins_of(site: Site, network: Network, mapped: Mapping[str, Collection[str]]) -> dict[str, Twin[Any]]:
    """`mapped` has the points of each device that is commanded through a register map."""
    twins = {d.name: TWINS[d.kind](d, Installation(site, network, mapped.get(d.name))) for d in site.devices}
    for twin in twins.values():
        twin.connect(twins)
    return twins


class Equipment:
    def __init__(self, site: Site, network: Network, whole_load_kw: float, twins: Mapping[str, Twin[Any]]) -> None:
        """`whole_load_kw` is the nominal load of all parts together."""
        self._site, self._network, self._whole_load_kw = site, network, whole_load_kw
        self.twins = {device.name: twins[device.name] for device in site.devices}
        self._bus_indices = {d.name: network.bus_index[d.bus] for d in site.devices if isinstance(d, BusDevice)}

    def flow_case(self, conditions: Conditions, now: datetime, overload: float) -> FlowCase:
        formers = self._formers(overload)
        injections = [-kva for kva in self._nominal_loads_kva(conditions)]
        for name, kva in self._followers_kva(conditions, now, formers).items():
            injections[self._bus_indices[name]] += kva
        ratios = [branch.ratio for branch in self._network.branches]
        for twin in self.twins.values():
            for branch, change in twin.ratio_changes(self._network).items():
                ratios[branch] += change
        grids_pu = {grid.bus: grid.voltage_pu for grid in self._site.grids if conditions.feeds(grid)}
        backstops = tuple(backstop for _, backstop in self._backstops(conditions))
        shunts_kvar = [0.0] * len(injections)
        for name, bus in self._bus_indices.items():
            shunts_kvar[bus] += self.twins[name].shunt_kvar
        return FlowCase(
            tuple(injections), tuple(ratios), tuple(formers.values()), grids_pu, backstops, tuple(shunts_kvar)
        )

    def measure(self, conditions: Conditions, now: datetime, state: SteadyState | None) -> None:
        outputs_kva: dict[str, complex] = {}
        bus_loads_kva = [0j] * len(self._network.buses)
        if state:
            formers = self._formers(0)
            outputs_kva = self._followers_kva(conditions, now, formers) | dict(
                zip(formers, state.formers_kva, strict=True)
            )
            for (name, _), kva in zip(self._backstops(conditions), state.backstops_kva, strict=True):
                outputs_kva[name] += kva
            bus_loads_kva = self._nominal_loads_kva(conditions)
        for name, kva in outputs_kva.items():
            bus_loads_kva[self._bus_indices[name]] -= kva * self.twins[name].device.in_bus_load
        supply = Supply(self._network, conditions, state, bus_loads_kva)
        for name, twin in self.twins.items():
            twin.measure(outputs_kva.get(name, 0j), supply)

    def _formers(self, overload: float) -> dict[str, Former]:
        formers = {name: former for name, twin in self.twins.items() if (former := twin.former(overload))}
        return {name: former for name, former in formers.items() if not self.twins[name].forms_only_alone} or formers

    def _backstops(self, conditions: Conditions) -> list[tuple[str, Former]]:
        return [(name, backstop) for name, twin in self.twins.items() for backstop in twin.backstops(conditions)]

    def _followers_kva(self, conditions: Conditions, now: datetime, formers: Collection[str]) -> dict[str, complex]:
        return {name: self.twins[name].output_kva(conditions, now) for name in self._bus_indices if name not in formers}

    def _nominal_loads_kva(self, conditions: Conditions) -> list[complex]:
        share = conditions.step.load_kw / self._whole_load_kw
        factors = conditions.load_factors
        return [share * factors.get(bus.number, 1) * complex(bus.load_kw, bus.load_kvar) for bus in self._network.buses]
