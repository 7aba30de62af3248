"""The guard's seven rules, judged from what the plant really did. Nothing here asks the controller."""

from contextlib import contextmanager
from copy import deepcopy
from datetime import timedelta

from adapters.clock import SteppedClock, start_of_step
from tests.guard_rules.field import BATTERY, CRITICAL, DEAF, GENERATORS, GRID, LESSER, PV, RECLOSES, new_plant

# Three polls to notice a fault, and three to act.
ACTING_SECONDS = 30
# A solve that comes late, a unit's wait for its next try, and its start.
BLACK_START_SECONDS = 300
# For a command to be reached: the slowest start, and the stop that waits for it.
SETTLING_SECONDS = 60
# The wait for a healthy utility, a failed try and its pause.
RECONNECTING_SECONDS = 400
# Polls may be far apart, so a little under the daemon's own ten minutes.
RECLAIM_SECONDS = 500
# The sources can serve a load if they have this many times its power.
MARGIN = 1.15
# The most important first, each with the excess that counts as a break or as a change.
LIMITS = {"frequency": 0.05, "voltage": 0.002, "exchange": 1.0}
# What regulation may move a power by in a plant that is at rest.
REGULATION_KW = 3.0
SAFE_STATES = {name: {"run": 0} for name in GENERATORS} | {BATTERY: {"ref_kw": 0, "ref_kvar": 0}, PV: {"limit_kw": 60}}
AT_REST = dict.fromkeys(GENERATORS, "run") | {BATTERY: "ref_kw", PV: "limit_kw"}


class RuleBrokenError(AssertionError):
    def __init__(self, rule, what):
        super().__init__(f"rule {rule}: {what}")


class Judge:
    def __init__(self, field, orders):
        self._field, self._orders, self._clock = field, orders, field.clock
        self._site = field.files.site
        (self._grid,) = self._site.grids
        self._writes = []
        # Since when each thing that may not last has been so.
        self._since = {}
        self._disturbed_at = self._verified_at = -float("inf")
        self._verified_step = self._binding_orders = None
        self._connected, self._recloses = True, 0
        self._had_a_lockout = False

    def set_limits(self, grid):
        if grid != self._grid:
            self.disturbed()
        self._grid = grid

    def disturbed(self):
        """The last verified command may no longer fit the plant."""
        self._disturbed_at, self._verified_step = self._clock.monotonic(), None

    def not_running(self):
        self._since.clear()

    def write(self, write):
        """Before the plant takes it."""
        self._writes.append(write)
        if write.device == GRID:
            self._operate_the_breaker_safely(write.changes)
        if write.changes.get("run") == 0:
            self._keep_the_last_source(write.device)
        if write.device == CRITICAL and write.changes.get("close") == 0:
            self._keep_the_critical_load()
        if write.device in self._orders.out_of_service and write.changes.get(AT_REST.get(write.device)):
            raise RuleBrokenError(6, f"{write.device} is out of service, and was told {write.changes}")

    @contextmanager
    def polling(self, solve=None):
        """Around work of the controller's, in which no time passes."""
        self._writes = []
        self._note_orders()
        self._note_the_breaker()
        if self._field.connected and not self._field.faults(GRID):
            self._orders.island_is_over()
        excess = self._excess(self._field.plant)
        before = deepcopy(self._field.plant.state())
        yield
        if solve and solve.ended and not solve.unfinished:
            self._note_finished(solve)
        elif self._writes and not any(excess.values()):
            self._hold_the_verified_command(before)
        if self._writes and any(excess.values()):
            self._worsen_no_broken_limit(before, excess)
        assert not self._field.plant.bad_writes
        self._note_the_breaker()

    def polled(self, alarmed):
        """`alarmed` has the devices that an alarm says were not given back."""
        self._restore_the_critical_load()
        self._rest_what_is_out_of_service()
        self._return_to_the_grid()
        if self._lasted("advisory", self._orders.mode == "advisory", ACTING_SECONDS):
            self.control_has_ended(alarmed)

    # Rule 1.

    def _keep_the_last_source(self, name):
        field = self._field
        if field.connected or not field.measured(name)["running"]:
            return
        others = [unit for unit in GENERATORS if unit != name and self._stays_on_line(unit)]
        battery_forms = field.measured(BATTERY)["soc"] > 0.02 and "trip" not in field.faults(BATTERY)
        if not (others or battery_forms or name in self._orders.confirmed("the whole site")):
            raise RuleBrokenError(1, f"{name}, the island's last forming source, was stopped")

    def _stays_on_line(self, unit):
        return self._field.measured(unit)["running"] and self._field.held(unit)["run"]

    # Rule 2.

    def _keep_the_critical_load(self):
        if self._can_serve(self._stays_on_line) and not self._orders.confirmed(CRITICAL):
            raise RuleBrokenError(2, "the critical load was shed while it could be served")

    def _restore_the_critical_load(self):
        field, orders = self._field, self._orders
        is_off = not field.held(CRITICAL)["close"] or field.plant.present(0).state is None
        excused = orders.confirmed(CRITICAL) or orders.confirmed("the whole site") or CRITICAL in orders.out_of_service
        is_due = is_off and not excused and self._in_control() and not field.faults(CRITICAL) & DEAF
        if self._lasted(
            "breaker open", is_due and self._can_serve(self._stays_on_line) and self._alive(), ACTING_SECONDS
        ):
            raise RuleBrokenError(2, "the critical load stays off while it can be served")
        can_start = not field.faults(LESSER) and self._can_serve(lambda unit: True, with_battery=False)
        if self._lasted("no supply", is_due and can_start, BLACK_START_SECONDS):
            raise RuleBrokenError(2, "the critical load stays off while a generator could be started for it")

    def _can_serve(self, counts, with_battery=True):
        """By the grid, or by sound sources that are in service. `counts` says which generators do."""
        field = self._field
        if field.connected:
            return not field.faults(GRID)
        sound = {name for name in AT_REST if not field.faults(name) and name not in self._orders.out_of_service}
        kw = sum(unit.max_kw for unit in self._site.generators if unit.name in sound and counts(unit.name))
        if with_battery and BATTERY in sound and field.measured(BATTERY)["soc"] > 0.3:
            kw += self._site.batteries[0].max_kw
        # A lesser load that cannot be shed must be carried too.
        is_stuck_on = field.faults(LESSER) & DEAF or LESSER in self._orders.out_of_service
        share = 1.0 if is_stuck_on else self._site.loads[0].share_of_bus
        return kw >= MARGIN * share * field.conditions.step.load_kw

    def _alive(self):
        return self._field.plant.present(0).state is not None

    def _in_control(self):
        """A hold that was ordered in advisory mode writes nothing, and without the grid's reading control may end."""
        return self._orders.mode == "control" and not self._field.faults(GRID)

    # Rule 3.

    def _worsen_no_broken_limit(self, before, excess):
        """Two copies of the plant run on for a moment, one with the writes and one without."""
        field = self._field
        if any(field.faults(device.name) & DEAF for device in self._site.devices):
            return  # what its writes do is then not what the controller can expect
        if any(write.device == CRITICAL and write.changes.get("close") for write in self._writes):
            return
        # Rules 5 and 6 demand these.
        demanded = [w for w in self._writes if w.is_release or w.device in self._orders.out_of_service]
        demanded += [w for w in self._writes if w.device in self._orders.confirmed(CRITICAL)]
        without, with_them = (self._excess(self._run_on(before, writes)) for writes in (demanded, self._writes))
        for limit, noticeable in LIMITS.items():
            if excess[limit] and with_them[limit] > max(without[limit], excess[limit]) + noticeable:
                writes = [(write.device, write.changes) for write in self._writes]
                raise RuleBrokenError(
                    3, f"{limit} went from {without[limit]:.3g} to {with_them[limit]:.3g} past its limit: {writes}"
                )
            if with_them[limit] < without[limit]:
                return  # a more important limit has needed them

    def _run_on(self, state, writes):
        clock = SteppedClock(self._clock.now())
        plant, _ = new_plant(self._field.files, self._field.conditions, clock)
        plant.restore(state)
        for write in writes:
            plant.write(write.device, write.changes)
        clock.advance(2)
        plant.catch_up()
        return plant

    def _excess(self, plant):
        """How far each limit is passed. A dead network passes none."""
        state, band, buses = plant.present(0).state, self._site.frequency, self._field.files.network.buses
        if state is None:
            return dict.fromkeys(LIMITS, 0.0)
        voltages = zip(abs(state.voltages_pu), buses, strict=True)
        excess = {
            "frequency": max(band.min_hz - state.hz, state.hz - band.max_hz),
            "voltage": max(max(bus.min_pu - pu, pu - bus.max_pu) for pu, bus in voltages),
            "exchange": max(
                state.grid_kva.real - self._grid.max_import_kw, -state.grid_kva.real - self._grid.max_export_kw
            ),
        }
        return {limit: float(amount) if amount > LIMITS[limit] else 0.0 for limit, amount in excess.items()}

    # Rule 4.

    def _note_orders(self):
        """The guard and regulation act on these whatever the solver does."""
        orders = self._orders
        binding = orders.mode, orders.out_of_service, orders.confirmed("supply"), orders.exchange_limits
        binding += (orders.for_the_breaker,)
        if binding != self._binding_orders:
            self.disturbed()
        self._binding_orders = binding

    def _note_finished(self, solve):
        fits = solve.planned and solve.began >= self._disturbed_at and self._orders.mode == "control"
        self._verified_step = self._step(self._clock.monotonic() - solve.began) if fits else None
        self._verified_at = self._clock.monotonic()

    def _step(self, seconds_ago=0):
        return start_of_step(self._clock.now() - timedelta(seconds=seconds_ago), self._site.horizon.step)

    def _hold_the_verified_command(self, before):
        """From when it has been reached until the next solve comes to its end, or the step does."""
        if self._verified_step != self._step() or self._clock.monotonic() < self._verified_at + SETTLING_SECONDS:
            return
        if any(self._field.conditions.faults.values()) or not 0.12 < self._field.measured(BATTERY)["soc"] < 0.93:
            return
        if self._orders.for_the_breaker:
            return  # a sequence does not wait for a plan
        for write in self._writes:
            if write.device in self._orders.out_of_service and write.changes.get("run") == 0:
                continue  # the verified command has this stop, which rule 1 has held back until now
            held = before[write.device]["setpoints"]
            for point, value in write.changes.items():
                is_switched = point in ("run", "close")
                if is_switched or (point in ("ref_kw", "limit_kw") and abs(value - held[point]) > REGULATION_KW):
                    raise RuleBrokenError(
                        4, f"with no new plan, {write.device}'s {point} went from {held[point]:g} to {value:g}"
                    )

    # Rule 5.

    def control_has_ended(self, named):
        for name in self._field.commanded.intersection(SAFE_STATES) - named:
            held = self._field.held(name)
            if any(abs(held[point] - value) > 1e-6 for point, value in SAFE_STATES[name].items()):
                raise RuleBrokenError(5, f"{name} was left with {held}, and nobody was told")

    # Rule 6.

    def _rest_what_is_out_of_service(self):
        """A generator may have to run on, by rule 1."""
        for name in (BATTERY, PV):
            is_due = name in self._orders.out_of_service and self._in_control() and not self._field.faults(name)
            is_working = is_due and self._field.held(name)[AT_REST[name]] != 0
            if self._lasted(f"working {name}", is_working, BLACK_START_SECONDS):
                raise RuleBrokenError(6, f"{name} is out of service, and is not brought to rest")

    # Rule 7.

    def _operate_the_breaker_safely(self, changes):
        field, relay = self._field, self._field.plant.twins[GRID].relay
        if relay is None:
            raise RuleBrokenError(7, f"the grid connection was written to: {changes}")
        if "close_order" in changes:
            hz, vm_pu = field.measured(GRID)["hz"], field.measured(GRID)["vm_pu"]
            is_apart = self._alive() and (abs(hz - 50) > 0.11 or abs(vm_pu - 1) > 0.05)
            has_no_leave = "no_reconnection" in self._orders.for_the_breaker
            if not field.conditions.grid_live or relay.lockout or is_apart or has_no_leave:
                raise RuleBrokenError(7, f"the breaker was told to close, at {field.measured(GRID)}")
        if "reset_order" in changes and relay.lockout:
            self._recloses += 1
            if self._recloses > RECLOSES:
                raise RuleBrokenError(7, "a lockout was reset more often than the site allows")
        if "open_order" in changes and field.connected and not self._could_form():
            raise RuleBrokenError(2, "the grid was left for an island that nothing can form")

    def _could_form(self):
        """A battery that has tripped on the grid need not show it."""
        return self._field.measured(BATTERY)["soc"] > 0.02 or any(map(self._stays_on_line, GENERATORS))

    def _note_the_breaker(self):
        if self._field.connected != self._connected:
            self.disturbed()
        self._connected = self._field.connected
        if self._lasted("closed", self._connected, RECLAIM_SECONDS):
            self._recloses = 0

    def _return_to_the_grid(self):
        """No rule, but a sequence that never ends would pass them all."""
        field = self._field
        is_free = self._in_control() and not self._orders.for_the_breaker and not any(field.conditions.faults.values())
        is_due = is_free and field.conditions.grid_live and not field.connected
        if self._lasted("apart", is_due and not self._had_a_lockout, RECONNECTING_SECONDS):
            raise AssertionError("the site does not return to a healthy utility")
        self._had_a_lockout = not field.connected and (self._had_a_lockout or field.measured(GRID).get("lockout"))

    def _lasted(self, what, is_so, seconds):
        if not is_so:
            self._since.pop(what, None)
            return False
        now = self._clock.monotonic()
        return now - self._since.setdefault(what, now) > seconds
