"""The `rules` strategy: self-consumption, as a good controller without a plan would run it at every poll."""

from dataclasses import replace
from datetime import timedelta

from adapters.clamp import clamp
from adapters.field.view import View
from config.devices.points import Values
from config.site.site import Site
from daemon.planning.local_rule import Expected, local_command, output_limits
from daemon.runtime.assembly import Daemon
from optimizer.command import Command

# With a demand charge, this share of the usable energy is kept for peaks, and refilled from the grid.
PEAK_RESERVE = 0.35
# In an island the generators start below this share of the usable energy, and stop above that.
START_BELOW, STOP_ABOVE = 0.3, 0.6
# Below this, an island keeps only its critical load, until the generators could stop.
SHED_BELOW = 0.1
REFILL_HOURS = 1.0


class Rules:
    def __init__(self, daemon: Daemon) -> None:
        self._files, self._parts = daemon.files, [_PartRules(daemon, part.site) for part in daemon.files.parts]

    def command(self, view: View) -> Command | None:
        """The local rule serves a site that has no battery to form an island, and is the start of every other."""
        site, network = self._files.site, self._files.network
        expected = Expected(False, network.nominal_load_kw, site.max_export_kw)
        if (command := local_command(view, self._files.points, expected, network)) is None:
            return None
        # Its tap changers have regulators of their own.
        taps = {tap.name for tap in site.tap_changers}
        command = replace(command, setpoints={name: v for name, v in command.setpoints.items() if name not in taps})
        for rules, part in zip(self._parts, view.parts, strict=True):
            command = rules.applied_to(command, part)
        return command


class _PartRules:
    """For one part of the network."""

    def __init__(self, daemon: Daemon, site: Site) -> None:
        self._daemon, self._site = daemon, site
        self._usable_kwh = sum((b.max_soc - b.min_soc) * b.capacity_kwh for b in site.batteries)
        self._most_kw = sum(battery.most_kw for battery in site.batteries)

    def applied_to(self, command: Command, view: View) -> Command:
        site = self._site
        charges = view.known(site.batteries)
        stored_kwh = sum((charges[b.name]["soc"] - b.min_soc) * b.capacity_kwh for b in site.batteries)
        net_kw = view.total([*site.grids, *site.generators, *site.batteries], "kw")
        if not view.islanded:
            return self._connected(command, view, net_kw, stored_kwh)
        if any(battery.droop for battery in site.batteries):
            return self._islanded(command, view, net_kw, stored_kwh / self._usable_kwh)
        return command

    def _connected(self, command: Command, view: View, net_kw: float, stored_kwh: float) -> Command:
        site, tariff, flexible = self._site, self._site.tariff, self._flexible(view, net_kw)
        peak_kw = max(self._daemon.supervisor.metering.peak_kw, tariff.expected_peak_kw)
        cap_kw = min(peak_kw, site.max_import_kw) if tariff.demand_charge_per_kw else site.max_import_kw
        floor_kwh = self._outage_kwh(view, net_kw)
        reserve_kwh = floor_kwh + PEAK_RESERVE * self._usable_kwh * bool(tariff.demand_charge_per_kw)
        # Self-consumption above the reserve, which is refilled; and the peak is shaved from it.
        kw = min(net_kw, (stored_kwh - reserve_kwh) / (REFILL_HOURS if stored_kwh < reserve_kwh else 0.1))
        kw = max(kw, min(net_kw - cap_kw, (stored_kwh - floor_kwh) / 0.1))
        kw = clamp(kw, -min(self._most_kw, max(self._usable_kwh - stored_kwh, 0) / 0.1), self._most_kw)
        needed = net_kw - kw > site.max_import_kw
        generators = {unit.name: {"run": needed} for unit in site.generators}
        room_kw = net_kw - kw + site.max_export_kw
        return command.changed({**self._shared(view, kw, room_kw), **generators, **flexible})

    def _islanded(self, command: Command, view: View, net_kw: float, stored: float) -> Command:
        site = self._site
        running = any(unit["running"] or unit["run"] for unit in view.known(site.generators).values())
        run = stored < (STOP_ABOVE if running else START_BELOW) or net_kw > 0.9 * self._most_kw
        generators = {unit.name: {"run": run, "ref_kw": unit.max_kw, "ref_kvar": 0.0} for unit in site.generators}
        room_kw = min(self._most_kw, (1 - stored) * self._usable_kwh / 0.1)
        left_kw = net_kw - run * sum(unit.max_kw for unit in site.generators)
        shed = not all(load["closed"] for load in view.known(site.loads).values())
        short = stored < (START_BELOW if shed else SHED_BELOW)
        loads = {load.name: {"close": load.critical or not short} for load in site.loads}
        flexible = self._flexible(view, net_kw) if stored > START_BELOW else {}
        shared = self._shared(view, clamp(left_kw, -self._most_kw, self._most_kw), left_kw + room_kw)
        return command.changed({**shared, **generators, **loads, **flexible})

    def _shared(self, view: View, battery_kw: float, room_kw: float) -> dict[str, Values]:
        site = self._site
        batteries = {b.name: {"ref_kw": round(battery_kw * b.most_kw / self._most_kw, 1)} for b in site.batteries}
        return {
            **batteries,
            **{name: {"limit_kw": round(v["limit_kw"], 1)} for name, v in output_limits(view, room_kw).items()},
        }

    def _outage_kwh(self, view: View, net_kw: float) -> float:
        """It keeps what the site's readiness asks of the planner."""
        site = self._site
        if site.ready_to_island is None or not site.batteries:
            return 0.0
        lesser = [*(load for load in site.loads if not load.critical), *site.flexible_loads]
        critical_kw = net_kw + view.total(site.curtailables, "kw") - view.total(lesser, "load_kw")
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
