"""The `rules` strategy: self-consumption, as a good controller without a plan would run it at every poll."""

from dataclasses import replace
from datetime import timedelta

from adapters.clamp import clamp
from adapters.field.snapshot import BatteryValues, FlexibleValues, GeneratorValues, LoadValues, PvValues
from daemon.planning.local_rule import local_command
from daemon.runtime.assembly import Daemon
from daemon.supervision.health import View
from optimizer.command import Command, FlexibleSetpoints, LoadSetpoints, PvSetpoints

# With a demand charge, this share of the usable energy is kept for peaks, and refilled from the grid.
PEAK_RESERVE = 0.35
# In an island the generators start below this share of the usable energy, and stop above that.
START_BELOW, STOP_ABOVE = 0.3, 0.6
# Below this, an island keeps only its critical load, until the generators could stop.
SHED_BELOW = 0.1
REFILL_HOURS = 1.0


class Rules:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._site = daemon, daemon.files.site
        self._usable_kwh = sum((b.max_soc - b.min_soc) * b.capacity_kwh for b in self._site.batteries)
        self._most_kw = sum(battery.most_kw for battery in self._site.batteries)

    def command(self, view: View) -> Command | None:
        """The local rule serves a site that has no battery to form an island, and is the start of every other."""
        site, grid = self._site, view.snapshot.grid
        command = local_command(site, view, False, self._daemon.files.network.nominal_load_kw)
        if command is None or grid is None:
            return None
        charges = view.known(BatteryValues)
        stored_kwh = sum((charges[b.name].soc - b.min_soc) * b.capacity_kwh for b in site.batteries)
        # What the grid, the generators and the batteries give together.
        net_kw = grid.kw + sum(u.kw for u in view.known(GeneratorValues).values()) + sum(b.kw for b in charges.values())
        command = replace(command, taps={})
        if not view.islanded:
            return self._connected(command, view, net_kw, stored_kwh)
        if any(battery.droop for battery in site.batteries):
            return self._islanded(command, view, net_kw, stored_kwh / self._usable_kwh)
        return command

    def _connected(self, command: Command, view: View, net_kw: float, stored_kwh: float) -> Command:
        site, tariff, flexible = self._site, self._site.tariff, self._flexible(view, net_kw)
        peak_kw = max(self._daemon.supervisor.metering.peak_kw, tariff.expected_peak_kw)
        cap_kw = min(peak_kw, site.grid.max_import_kw) if tariff.demand_charge_per_kw else site.grid.max_import_kw
        floor_kwh = self._outage_kwh(view, net_kw)
        reserve_kwh = floor_kwh + PEAK_RESERVE * self._usable_kwh * bool(tariff.demand_charge_per_kw)
        # Self-consumption above the reserve, which is refilled; and the peak is shaved from it.
        kw = min(net_kw, (stored_kwh - reserve_kwh) / (REFILL_HOURS if stored_kwh < reserve_kwh else 0.1))
        kw = max(kw, min(net_kw - cap_kw, (stored_kwh - floor_kwh) / 0.1))
        kw = clamp(kw, -min(self._most_kw, max(self._usable_kwh - stored_kwh, 0) / 0.1), self._most_kw)
        pv_kw = sum(pv.kw for pv in view.known(PvValues).values())
        needed = net_kw - kw > site.grid.max_import_kw
        return replace(
            self._shared(command, kw, pv_kw + net_kw - kw + site.grid.max_export_kw),
            generators={name: replace(unit, run=needed) for name, unit in command.generators.items()},
            flexible_loads=flexible,
        )

    def _islanded(self, command: Command, view: View, net_kw: float, stored: float) -> Command:
        site, running = self._site, any(unit.running or unit.run for unit in view.known(GeneratorValues).values())
        run = stored < (STOP_ABOVE if running else START_BELOW) or net_kw > 0.9 * self._most_kw
        generators = {
            unit.name: replace(command.generators[unit.name], run=run, ref_kw=unit.max_kw, ref_kvar=0.0)
            for unit in site.generators
        }
        room_kw = min(self._most_kw, (1 - stored) * self._usable_kwh / 0.1)
        made_kw = run * sum(unit.max_kw for unit in site.generators)
        pv_kw = sum(pv.kw for pv in view.known(PvValues).values())
        shed = any(not load.closed for load in view.known(LoadValues).values())
        short = stored < (START_BELOW if shed else SHED_BELOW)
        return replace(
            self._shared(
                command, clamp(net_kw - made_kw, -self._most_kw, self._most_kw), pv_kw + net_kw - made_kw + room_kw
            ),
            generators=generators,
            flexible_loads=self._flexible(view, net_kw) if stored > START_BELOW else command.flexible_loads,
            loads={load.name: LoadSetpoints(load.critical or not short) for load in site.loads if load.sheddable},
        )

    def _shared(self, command: Command, battery_kw: float, pv_limit_kw: float) -> Command:
        site = self._site
        return replace(
            command,
            batteries={
                b.name: replace(command.batteries[b.name], ref_kw=round(battery_kw * b.most_kw / self._most_kw, 1))
                for b in site.batteries
            },
            pv={pv.name: PvSetpoints(round(pv_limit_kw * pv.rated_kw / site.pv_kw, 1), 0.0) for pv in site.pvs},
        )

    def _outage_kwh(self, view: View, net_kw: float) -> float:
        """It keeps what the site's readiness asks of the planner."""
        site = self._site
        if site.ready_to_island is None or not site.batteries:
            return 0.0
        loads = view.known(LoadValues)
        lesser_kw = sum(loads[load.name].load_kw for load in site.loads if not load.critical)
        lesser_kw += sum(load.load_kw for load in view.known(FlexibleValues).values())
        critical_kw = net_kw + sum(pv.kw for pv in view.known(PvValues).values()) - lesser_kw
        return site.ready_to_island.hours * critical_kw / min(b.discharge_efficiency for b in site.batteries)

    def _flexible(self, view: View, net_kw: float) -> dict[str, FlexibleSetpoints]:
        """Any surplus of sun, and at least what it needs to finish just before its deadline with no peak."""
        now, limits = view.snapshot.time, {}
        surplus_kw = sum(load.load_kw for load in view.known(FlexibleValues).values()) - net_kw
        for load in self._site.flexible_loads:
            delivery = self._daemon.supervisor.metering.deliveries.get(load.name)
            closes = next((closes for _, closes in load.windows(now, now, self._site.zone)), now)
            hours = max((closes - now) / timedelta(hours=1) - 0.25, 0.05)
            kw = min(max((load.energy_kwh - delivery.kwh) / hours, surplus_kw), load.max_kw) if delivery else 0.0
            limits[load.name], surplus_kw = FlexibleSetpoints(round(kw, 1)), surplus_kw - kw
        return limits
