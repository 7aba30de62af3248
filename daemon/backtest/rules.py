"""The strategies with no plan: self-consumption, as a good controller would run it at every poll, or no control."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from adapters.clamp import clamp
from adapters.field.view import View
from adapters.simulator.world import Conditions
from config.devices.points import Values
from config.site.backtest import Strategy
from config.site.site import Site
from daemon.backtest.genset_rules import Island, cycle_charging, load_following
from daemon.planning.local_rule import Expected, local_command
from daemon.runtime.assembly import Daemon
from daemon.supervision.responses import Writes
from optimizer.command import Command

# With a demand charge, this share of the usable energy is kept for peaks, and refilled from the grid.
PEAK_RESERVE = 0.35
# In an island the generators start below this share of the usable energy, and stop above that.
START_BELOW, STOP_ABOVE = 0.3, 0.6
# Below this, an island keeps only its critical load, until the generators could stop.
SHED_BELOW = 0.1
REFILL_HOURS = 1.0
# A battery's power tapers, so that it would take this long to reach a limit of its charge. Polls come sooner.
TAPER_HOURS = 0.1
GENSET_RULES = {"load_following": load_following, "cycle_charging": cycle_charging}


class Rules:
    def __init__(self, daemon: Daemon, strategy: Strategy) -> None:
        self._files = daemon.files
        self._parts = [_PartRules(daemon, part.site, strategy) for part in daemon.files.parts]

    def command(self, view: View, conditions: Conditions) -> Command | None:
        """The local rule serves a site that has no battery to form an island, and is the start of every other.

        A hybrid inverter finds the sun that it is spilling within a second, so the rules know what is on offer.
        """
        site, network = self._files.site, self._files.network
        expected = Expected(False, network.nominal_load_kw, site.max_export_kw)
        if (command := local_command(view, self._files.points, expected, network)) is None:
            return None
        # Its tap changers have regulators of their own.
        taps = {tap.name for tap in site.tap_changers}
        command = replace(command, setpoints={name: v for name, v in command.setpoints.items() if name not in taps})
        for rules, part in zip(self._parts, view.parts, strict=True):
            offered_kw = {u.name: conditions.step.offered_kw(u, conditions.sun_share) for u in part.site.curtailables}
            command = command.changed(rules.setpoints(part, offered_kw))
        return command


class _PartRules:
    """For one part of the network."""

    def __init__(self, daemon: Daemon, site: Site, strategy: Strategy) -> None:
        self._daemon, self._site, self._strategy = daemon, site, strategy
        self._usable_kwh = sum((b.max_soc - b.min_soc) * b.capacity_kwh for b in site.batteries)
        self._most_kw = sum(battery.most_kw for battery in site.batteries)

    def setpoints(self, view: View, offered_kw: Mapping[str, float]) -> Writes:
        site = self._site
        charges = view.known(site.batteries)
        stored_kwh = sum((charges[b.name]["soc"] - b.min_soc) * b.capacity_kwh for b in site.batteries)
        load_kw = view.total([*site.grids, *site.producers, *site.batteries], "kw")
        if view.islanded and (self._strategy == "no_control" or not any(battery.droop for battery in site.batteries)):
            return {}
        if view.islanded:
            return self._islanded(view, load_kw, offered_kw, stored_kwh)
        return self._connected(view, load_kw, offered_kw, stored_kwh)

    def _connected(self, view: View, load_kw: float, offered_kw: Mapping[str, float], stored_kwh: float) -> Writes:
        site, net_kw = self._site, load_kw - sum(offered_kw.values())
        controls = self._strategy != "no_control"
        kw = self._battery_kw(view, load_kw, net_kw, stored_kwh) if controls else 0.0
        generators = {unit.name: {"run": net_kw - kw > site.max_import_kw} for unit in site.generators}
        limits = self._limits(offered_kw, load_kw - kw + site.max_export_kw)
        return {**self._shared(kw), **limits, **generators, **(self._flexible(view, net_kw) if controls else {})}

    def _battery_kw(self, view: View, load_kw: float, net_kw: float, stored_kwh: float) -> float:
        site, tariff = self._site, self._site.tariff
        peak_kw = max(self._daemon.supervisor.metering.peak_kw, tariff.expected_peak_kw)
        cap_kw = min(peak_kw, site.max_import_kw) if tariff.demand_charge_per_kw else site.max_import_kw
        floor_kwh = self._outage_kwh(view, load_kw)
        reserve_kwh = floor_kwh + PEAK_RESERVE * self._usable_kwh * bool(tariff.demand_charge_per_kw)
        # Self-consumption above the reserve, which is refilled; and the peak is shaved from it.
        kw = min(net_kw, (stored_kwh - reserve_kwh) / (REFILL_HOURS if stored_kwh < reserve_kwh else TAPER_HOURS))
        kw = max(kw, min(net_kw - cap_kw, (stored_kwh - floor_kwh) / TAPER_HOURS))
        return clamp(kw, -self._room_kw(stored_kwh), self._most_kw)

    def _islanded(self, view: View, load_kw: float, offered_kw: Mapping[str, float], stored_kwh: float) -> Writes:
        site, stored, room_kw = self._site, stored_kwh / self._usable_kwh, self._room_kw(stored_kwh)
        net_kw = load_kw - sum(offered_kw.values())
        outputs_kw = self._outputs_kw(view, load_kw, net_kw, stored_kwh)
        generators = {
            u.name: {"run": u.name in outputs_kw, "ref_kw": outputs_kw.get(u.name, 0)} for u in site.generators
        }
        left_kw = load_kw - sum(outputs_kw.values())
        shed = not all(load["closed"] for load in view.known(site.loads).values())
        short = stored < (START_BELOW if shed else SHED_BELOW)
        if self._strategy in GENSET_RULES:  # they run the battery down on purpose
            short = short and net_kw > sum(unit.max_kw for unit in site.generators)
        loads = {load.name: {"close": load.critical or not short} for load in site.loads}
        flexible = self._flexible(view, net_kw) if stored > START_BELOW or self._strategy in GENSET_RULES else {}
        batteries = self._shared(clamp(left_kw - sum(offered_kw.values()), -room_kw, self._most_kw))
        return {**batteries, **self._limits(offered_kw, left_kw + room_kw), **generators, **loads, **flexible}

    def _outputs_kw(self, view: View, load_kw: float, net_kw: float, stored_kwh: float) -> dict[str, float]:
        """Of an island's generators that are to run."""
        site, stored, measured = self._site, stored_kwh / self._usable_kwh, view.known(self._site.generators)
        running = [unit for unit in site.generators if measured[unit.name]["running"] or measured[unit.name]["run"]]
        if self._strategy not in GENSET_RULES:
            run = stored < (STOP_ABOVE if running else START_BELOW) or net_kw > 0.9 * self._most_kw
            return {unit.name: unit.max_kw for unit in site.generators if run}
        wear, now = self._daemon.supervisor.wear, view.snapshot.time
        states = {
            unit.name: wear.generator_state(unit.name, unit.state_from(measured[unit.name]), now) for unit in running
        }
        locked = [u for u in running if not states[u.name].on or states[u.name].minutes_in_state < u.min_up_minutes]
        usable_kwh = max(stored_kwh, 0) * min(battery.discharge_efficiency for battery in site.batteries)
        battery_kw = min(self._most_kw, usable_kwh / (site.horizon.step_minutes / 60))
        reserve_kw = site.margins.reserve_of(load_kw)
        island = Island(net_kw, reserve_kw, battery_kw, self._room_kw(stored_kwh), stored, running, locked)
        return GENSET_RULES[self._strategy](site.generators, island)

    def _room_kw(self, stored_kwh: float) -> float:
        most_kw = sum(battery.most_charge_kw for battery in self._site.batteries)
        return clamp((self._usable_kwh - stored_kwh) / TAPER_HOURS, 0, most_kw)

    def _shared(self, battery_kw: float) -> Writes:
        return {b.name: {"ref_kw": battery_kw * b.most_kw / self._most_kw} for b in self._site.batteries}

    def _limits(self, offered_kw: Mapping[str, float], allowed_kw: float) -> Writes:
        """A cut is shared by what each has on offer, and room to spare by their ratings."""
        units, total_kw = self._site.curtailables, sum(offered_kw.values())
        if allowed_kw < total_kw:
            return {name: {"limit_kw": kw and kw * max(allowed_kw, 0) / total_kw} for name, kw in offered_kw.items()}
        spare_kw, rated_kw = allowed_kw - total_kw, sum(unit.rated_kw for unit in units)
        return {unit.name: {"limit_kw": offered_kw[unit.name] + spare_kw * unit.rated_kw / rated_kw} for unit in units}

    def _outage_kwh(self, view: View, load_kw: float) -> float:
        """It keeps what the site's readiness asks of the planner."""
        site = self._site
        if site.ready_to_island is None or not site.batteries:
            return 0.0
        lesser = [*(load for load in site.loads if not load.critical), *site.flexible_loads]
        critical_kw = load_kw - view.total(lesser, "load_kw")
        return site.ready_to_island.hours * critical_kw / min(b.discharge_efficiency for b in site.batteries)

    def _flexible(self, view: View, net_kw: float) -> dict[str, Values]:
        """Any surplus of sun, and at least what it needs to finish just before its deadline with no peak."""
        now = view.snapshot.time
        limits: dict[str, Values] = {}
        surplus_kw = view.total(self._site.flexible_loads, "load_kw") - net_kw
        for load in self._site.flexible_loads:
            delivery = self._daemon.supervisor.metering.deliveries.get(load.name)
            closes = next((closes for _, closes in load.windows(now, now, self._site.zone)), now)
            hours = max((closes - now) / timedelta(hours=1) - 0.25, 0.05)
            kw = min(max((load.energy_kwh - delivery.kwh) / hours, surplus_kw), load.max_kw) if delivery else 0.0
            kw = max(round(kw, 1), load.min_kw) if kw > 0 else 0.0
            limits[load.name] = {"limit_kw": kw}
            surplus_kw -= kw
        return limits
