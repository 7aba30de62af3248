"""All of a site's twins: what they put to the network, and what they then measure."""

from collections.abc import Mapping
from datetime import datetime

from adapters.physics import FlowCase, Former, SteadyState
from adapters.simulator.site_twins import BatteryTwin, FlexibleTwin, LoadTwin
from adapters.simulator.twins import GeneratorTwin, PvTwin, TapTwin, Twin
from adapters.simulator.world import Conditions
from config.network import Network
from config.site.site import Site


class Equipment:
    def __init__(self, site: Site, network: Network) -> None:
        self._site, self._network, hz = site, network, site.frequency.nominal_hz
        self._generators = {unit.name: GeneratorTwin(unit, hz) for unit in site.generators}
        self._pvs = {pv.name: PvTwin(pv) for pv in site.pvs}
        self._taps = {tap.name: TapTwin(tap) for tap in site.tap_changers}
        self._batteries = {battery.name: BatteryTwin(battery, hz) for battery in site.batteries}
        self._loads = {load.name: LoadTwin(load) for load in site.loads}
        self._flexible = {load.name: FlexibleTwin(load, site) for load in site.flexible_loads}
        self.twins: dict[str, Twin] = {device.name: Twin({}) for device in (site.grid, *site.meters)}
        for kind in (self._generators, self._pvs, self._taps, self._batteries, self._loads, self._flexible):
            self.twins.update(kind)
        self._buses = {device.name: getattr(device, "bus", 0) for device in site.devices}
        # What real devices were last seen to do. It takes the place of their twins in the physics.
        self._real: dict[str, Mapping[str, float]] = {}

    def mirror(self, device: str, measurements: Mapping[str, float]) -> None:
        self._real[device] = measurements
        if tap := self._taps.get(device):
            tap.position = round(measurements["position"])
            tap.write({"target_position": tap.position})

    def situation(self, conditions: Conditions, now: datetime, overload: float) -> FlowCase:
        network = self._network
        injections = [-kva for kva in self._bus_loads_kva(conditions)]
        for name, kva in self._followers_kva(conditions, now).items():
            injections[network.bus_index[self._buses[name]]] += kva
        ratios = [branch.ratio for branch in network.branches]
        for changer in self._taps.values():
            for branch in changer.tap.branches(network):
                ratios[branch] += changer.position * changer.tap.step_pct / 100
        grid_voltage = self._site.grid.voltage_pu if conditions.grid_live else None
        return FlowCase(tuple(injections), tuple(ratios), tuple(self._formers(overload).values()), grid_voltage)

    def measure(self, conditions: Conditions, now: datetime, state: SteadyState | None) -> None:
        site, index, live = self._site, self._network.bus_index, state is not None

        def at_bus(bus: int) -> dict[str, float]:
            return (
                {"vm_pu": float(abs(state.voltages_pu[index[bus]])), "hz": state.hz} if state else {"vm_pu": 0, "hz": 0}
            )

        def power(kva: complex, prefix: str = "") -> dict[str, float]:
            return {f"{prefix}kw": live * kva.real, f"{prefix}kvar": live * kva.imag}

        kva = self._followers_kva(conditions, now) | dict(
            zip(self._formers(0), state.formers_kva if state else (), strict=False)
        )
        exchange = power(state.grid_kva if state else 0j)
        measured = {site.grid.name: {"closed": float(conditions.grid_live)} | exchange | at_bus(site.grid.bus)}
        measured |= {
            n: {"running": float(unit.running)} | power(kva.get(n, 0j)) for n, unit in self._generators.items()
        }
        measured |= {name: power(kva[name]) for name in self._pvs}
        measured |= {name: {"position": tap.position} for name, tap in self._taps.items()}
        measured |= {name: power(kva.get(name, 0j)) | {"soc": twin.soc} for name, twin in self._batteries.items()}
        for name, flexible in self._flexible.items():
            measured[name] = power(-kva[name], "load_") | {
                "needed_kwh": flexible.needed_kwh,
                "missed_kwh": flexible.missed_kwh,
            }
        for name, load in self._loads.items():
            closed, demand = load.setpoints["close"], self._demand_kva(load, conditions)
            unserved_kw = demand.real * (1 - live * closed)
            measured[name] = power(closed * demand, "load_") | {"closed": closed, "unserved_kw": unserved_kw}
        bus_loads = self._bus_loads_kva(conditions)
        measured |= {
            meter.name: power(bus_loads[index[meter.bus]], "load_") | at_bus(meter.bus) for meter in site.meters
        }
        for name, values in measured.items():
            self.twins[name].measurements = {**values, **self._real.get(name, {})}

    def _formers(self, overload: float) -> dict[str, Former]:
        units = {name: twin.former(overload) for name, twin in self._generators.items() if twin.running}
        batteries = {name: twin.former(overload) for name, twin in self._batteries.items()}
        return {name: former for name, former in (units | batteries).items() if former and name not in self._real}

    def _followers_kva(self, conditions: Conditions, now: datetime) -> dict[str, complex]:
        """Into the network, from all that takes no part in droop and is not in the buses' own loads."""
        kva = {name: twin.output_kva(conditions.sun_share) for name, twin in self._pvs.items()}
        kva |= {name: twin.output_kva() for name, twin in self._batteries.items() if not twin.battery.droop}
        kva |= {name: complex(-twin.drawn_kw(now)) for name, twin in self._flexible.items()}
        for name, twin in self._loads.items():
            if not twin.load.share_of_bus:
                kva[name] = -twin.setpoints["close"] * self._demand_kva(twin, conditions)
        for name, real in self._real.items():
            if name in kva or name in self._generators or name in self._batteries:
                kva[name] = complex(
                    real.get("kw", -real.get("load_kw", 0)), real.get("kvar", -real.get("load_kvar", 0))
                )
        return kva

    def _bus_loads_kva(self, conditions: Conditions) -> list[complex]:
        network = self._network
        share = conditions.step.load_kw / network.nominal_load_kw
        loads = [share * complex(bus.load_kw, bus.load_kvar) for bus in network.buses]
        for twin in self._loads.values():
            if twin.load.share_of_bus and not twin.setpoints["close"]:
                loads[network.bus_index[twin.load.bus]] -= self._demand_kva(twin, conditions)
        return loads

    def _demand_kva(self, twin: LoadTwin, conditions: Conditions) -> complex:
        return conditions.step.demand_kw(twin.load, self._network) * complex(1, twin.load.kvar_per_kw(self._network))
