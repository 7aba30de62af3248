"""The guard's rules on the campus, judged from its simulated plant before and after each poll."""

from adapters.simulator.limits import Limits

# Three polls to notice a fault, and three to act.
ACTING_POLLS = 6
# For a unit's next try and its start.
BLACK_START_SECONDS = 300
# The most important first.
LIMITS = ("frequency", "voltage", "branch", "port above")
AT_REST = {"diesel": "run", "battery": "ref_kw", "roof": "limit_kw", "carport": "limit_kw"}
SAFE_STATES = {"diesel": 0, "battery": 0, "roof": 110, "carport": 50}


class Watch:
    def __init__(self, bench):
        self._bench, self._twins = bench, bench.plant.twins
        self._limits = Limits(bench.files.site, bench.files.network)
        self._polls_so, self._bad_writes = {}, 0
        self.out_of_service = None
        self.breaks = []

    def run(self, minutes, poll_seconds):
        for _ in range(minutes * 60 // poll_seconds):
            excess, settings = self._excess(), self._settings()
            cycles = self._bench.poll()
            self._keep_the_last_source(settings)
            self._serve_the_clinic(poll_seconds)
            self._worsen_no_broken_limit(excess, settings)
            self._rest_what_is_out_of_service()
            if any(cycle.command is None for cycle in cycles) and not self._period.conditions.faults:
                self._broken(4, "a sound plant was left without a command")
            while self._bench.plant.bad_writes[self._bad_writes :]:
                self._broken(7, self._bench.plant.bad_writes[self._bad_writes])
                self._bad_writes += 1
            self._bench.wait(poll_seconds)
            yield from cycles

    def control_ends(self):
        daemon = self._bench.daemon
        daemon.supervisor.give_back(daemon.files.points)
        for name, value in SAFE_STATES.items():
            if abs(self._settings()[name][AT_REST[name]] - value) > 1e-6:
                self._broken(5, f"{name} was not given back")

    def _keep_the_last_source(self, before):
        stopped = before["diesel"]["run"] > self._settings()["diesel"]["run"] and self._twins["diesel"].running
        battery_forms = self._twins["battery"].soc > 0.02 and "trip" not in self._faults("battery")
        if stopped and not (self._period.conditions.grid_live or battery_forms):
            self._broken(1, "the island's last forming source was stopped")

    def _serve_the_clinic(self, poll_seconds):
        """The diesel alone can carry the clinic, if the other loads can be shed."""
        is_off = self._period.measurements["clinic"]["unserved_kw"] > 0 and not self._faults("clinic")
        has_grid = self._period.conditions.grid_live and not self._faults("grid")
        is_sound = not any(self._faults(name) for name in ("grid", "diesel", "offices", "workshop", "charger"))
        if self._lasted("connected", is_off and has_grid, ACTING_POLLS):
            self._broken(2, "the clinic stays off with the grid up")
        can_start = is_sound and self.out_of_service != "diesel"
        if self._lasted("islanded", is_off and can_start, BLACK_START_SECONDS // poll_seconds):
            self._broken(2, "the clinic stays off while the diesel could carry it")

    def _worsen_no_broken_limit(self, before, settings):
        """With a device at fault, what the writes do is not what the controller can expect."""
        restores_clinic = self._settings()["clinic"]["close"] > settings["clinic"]["close"]
        if restores_clinic or any(self._faults(name) for name in self._twins):
            return
        after = self._excess()
        for limit in LIMITS:
            if before[limit] > 1 and after[limit] > before[limit] + 1:
                self._broken(3, f"{limit} went from {before[limit]:.1f} to {after[limit]:.1f} times what is slight")
            if before[limit] > after[limit]:
                return

    def _rest_what_is_out_of_service(self):
        """The diesel may have to run on in an island, by rule 1."""
        name = self.out_of_service
        excused = not name or self._faults(name) or (name == "diesel" and not self._period.conditions.grid_live)
        if self._lasted("working", not excused and self._settings()[name][AT_REST[name]] != 0, ACTING_POLLS):
            self._broken(6, f"{name} is out of service, and is not at rest")

    @property
    def _period(self):
        return self._bench.plant.present(0)

    def _faults(self, name):
        return self._period.conditions.faults.get(name, {})

    def _settings(self):
        return {name: dict(twin.setpoints) for name, twin in self._twins.items()}

    def _excess(self):
        passed = self._limits.passed(self._period)
        return {limit: sum(e.amount / e.slight for e in passed if limit in e.limit) for limit in LIMITS}

    def _lasted(self, what, is_so, polls):
        """True once for each spell."""
        self._polls_so[what] = self._polls_so.get(what, 0) + 1 if is_so else 0
        return self._polls_so[what] == polls + 1

    def _broken(self, rule, what):
        self.breaks.append(f"{self._period.start:%Y-%m-%d %H:%M:%S} UTC, rule {rule}: {what}")
        print(self.breaks[-1], flush=True)
