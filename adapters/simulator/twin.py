"""What every simulated device has. A twin acts on its own setpoints, and on what the network does to it."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from typing import Any, ClassVar, Generic, TypeVar

from adapters.physics import DroopLine, Former, SteadyState
from adapters.simulator.curves import Curves
from adapters.simulator.world import Conditions
from config.devices.device import Device
from config.devices.droop_unit import DroopUnit
from config.devices.points import Values, injected_kva
from config.network import Network
from config.site.scenario import Fault
from config.site.site import Site

Kind = TypeVar("Kind", bound=Device)


@dataclass(frozen=True)
class Installation:
    site: Site
    network: Network
    # The points in the device's register map. None where it has no map, and takes them all.
    mapped: Collection[str] | None


@dataclass(frozen=True)
class Supply:
    """What one part of the network does at one moment."""

    network: Network
    conditions: Conditions
    # None in a blackout.
    state: SteadyState | None
    # Bus by bus, what is served of the nominal load.
    bus_loads_kva: list[complex]


class Twin(Generic[Kind]):
    # With the setpoints, all that its future depends on.
    remembered: ClassVar[tuple[str, ...]] = ()
    # It does not go back to its own settings when it restarts, or its watchdog runs out.
    stays_put: ClassVar[bool] = False

    def __init__(self, device: Kind, installation: Installation) -> None:
        self.device, self._site, self._network = device, installation.site, installation.network
        self._mapped = installation.mapped
        self.setpoints = dict(self.own_settings())
        self.measurements: dict[str, float] = {}
        # The faults that it has now, by kind, and all that have ever made a difference to it.
        self.faults: Mapping[str, Fault] = {}
        self.felt_faults: set[Fault] = set()
        # For each point whose writing keeps a watchdog quiet: the seconds left, and the setpoints that it guards.
        self._watchdogs: dict[str, tuple[float, Collection[str]]] = {}
        self.abandoned = self.out_of_fuel = False
        self._islanded = False
        # What a real device in its place was last seen to do.
        self._real: Values = {}
        self.curves = Curves()

    # What a kind may say for itself.

    def own_settings(self) -> Values:
        """Its setpoints until it is told otherwise."""
        return {}

    def connect(self, twins: Mapping[str, "Twin[Any]"]) -> None:
        """Once all are built, for a kind that depends on others."""

    def switched(self, conditions: Conditions) -> Conditions:
        """As they are behind it, for a kind with a breaker that keeps its own state."""
        return conditions

    def objection(self, point: str, value: float) -> str | None:
        """Why a real device could come to harm by this write."""
        return None

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        """Into the network, while it does not form the grid."""
        return 0j

    def _former(self, overload: float) -> Former | None:
        return None

    def _measure(self, kva: complex, supply: Supply) -> Values:
        """`kva` is what it gives the network."""
        return {"kw": kva.real, "kvar": kva.imag}

    def _move(self, seconds: float) -> None:
        """A device with no moving parts does nothing."""

    def backstops(self, conditions: Conditions) -> list[Former]:
        """What it adds to its output as the frequency or its voltage moves, though it cannot form the grid."""
        return []

    def state_at(self, level: float) -> dict[str, Any]:
        """Its state after long at this power or position, for a kind that a warm start sets."""
        raise NotImplementedError

    def ratio_changes(self, part: Network) -> Mapping[int, float]:
        """By the index of the branch in that part."""
        return {}

    @property
    def shunt_kvar(self) -> float:
        """What it gives at 1 pu as a susceptance."""
        return 0.0

    @property
    def forms_only_alone(self) -> bool:
        return False

    @property
    def moving(self) -> bool:
        """Whether it is still on its way to its setpoints."""
        return False

    # What the plant does with it.

    def output_kva(self, conditions: Conditions, now: datetime) -> complex:
        own_kva = self._output_kva(conditions, now)
        return injected_kva(self._real) if self._real and not self.device.in_bus_load else own_kva

    def former(self, overload: float) -> Former | None:
        return None if self._real else self._former(overload)

    def measure(self, kva: complex, supply: Supply) -> None:
        self.measurements = {**self._measure(kva, supply), **self._real}

    def mirror(self, measurements: Values) -> None:
        self._real = measurements

    def write(self, setpoints: Values) -> None:
        self.setpoints.update(setpoints)

    def feed(self, point: str, seconds: float, guarded: Collection[str]) -> None:
        self._watchdogs[point], self.abandoned = (seconds, guarded), False

    def set_faults(self, faults: Mapping[str, Fault]) -> None:
        if "reboot" in self.faults and "reboot" not in faults:
            self._revert(self.setpoints.keys() - {"run"}, grid_live=True)
        self.faults = faults

    def suffers(self, *kinds: str) -> bool:
        """Asked only where such a fault makes a difference, so the fault is noted as felt."""
        found = [self.faults[kind] for kind in kinds if kind in self.faults]
        self.felt_faults.update(found)
        return bool(found)

    def advance(self, seconds: float, grid_live: bool) -> None:
        self._islanded = not grid_live
        for point, (left, guarded) in [] if "local_mode" in self.faults else list(self._watchdogs.items()):
            self._watchdogs[point] = left - seconds, guarded
            if left < seconds:
                del self._watchdogs[point]
                self.abandoned = True
                self._revert(guarded, grid_live)
        self._move(seconds)

    def state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("setpoints", *self.remembered)}

    def restore(self, state: Mapping[str, Any]) -> None:
        vars(self).update(deepcopy(state))

    def _revert(self, names: Collection[str], grid_live: bool) -> None:
        if not self.stays_put:
            self.setpoints.update({name: value for name, value in self.own_settings().items() if name in names})

    def _shown_trip(self) -> dict[str, float]:
        """Of an inverter whose map has that point. The fault goes with its cause, and needs no reset."""
        return {"tripped": float("trip" in self.faults)} if "tripped" in (self._mapped or ()) else {}

    def _at_bus(self, bus: int, supply: Supply) -> dict[str, float]:
        if supply.state is None:
            return {"vm_pu": 0, "hz": 0}
        return {"vm_pu": float(abs(supply.state.voltages_pu[supply.network.bus_index[bus]])), "hz": supply.state.hz}


class DroopTwin(Twin[Kind]):
    """Its droop lines are given through an operating point, or at no load if that is how its map has them."""

    def own_settings(self) -> Values:
        nominal_hz = self._site.frequency.nominal_hz
        at_no_load = {"no_load_hz": nominal_hz, "no_load_pu": 1}
        references = {"ref_kw": 0, "ref_kvar": 0, "ref_hz": nominal_hz, "ref_pu": 1}
        return references | {name: value for name, value in at_no_load.items() if name in (self._mapped or ())}

    def _droop_lines(
        self, unit: DroopUnit, ref_kw: float, kw: tuple[float, float], kvar: tuple[float, float]
    ) -> Former:
        nominal_hz = self._site.frequency.nominal_hz
        at_no_load = unit.no_load_references({**self.setpoints, "ref_kw": ref_kw}, nominal_hz) | self.setpoints
        kw_per_hz, kvar_per_pu = unit.kw_per_hz(nominal_hz), unit.kvar_per_pu
        active = DroopLine(kw_per_hz * at_no_load["no_load_hz"], kw_per_hz, *kw)
        reactive = DroopLine(kvar_per_pu * at_no_load["no_load_pu"], kvar_per_pu, *kvar)
        if unit.isochronous and not self._islanded:
            active = DroopLine(ref_kw, 0, *kw)
        if not unit.answers_voltage(self._islanded):
            reactive = DroopLine(self.setpoints["ref_kvar"], 0, *kvar)
        return Former(unit.bus, active, reactive)


def consumption(kva: complex) -> dict[str, float]:
    return {"load_kw": kva.real, "load_kvar": kva.imag}
