"""Anything that can happen to a site and its controller, in any order."""

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from config.site.overrides import LimitExchange, OutOfService, PinSetpoint, SetMode, SteerSequence, UtilityOrder
from tests.guard_rules.bench import Bench
from tests.guard_rules.field import BATTERY, CRITICAL, DEAF, GENERATORS, GRID, LESSER, PV
from tests.guard_rules.solving import SECONDS

# In one run.
EVENTS = 12
DEVICES = (*GENERATORS, BATTERY, PV, CRITICAL, LESSER)
FAULTS = [
    *((unit, kind) for unit in GENERATORS for kind in ("trip", "failed_start")),
    *((device, kind) for device in DEVICES for kind in sorted(DEAF)),
    (BATTERY, "trip"),
    (GRID, "silence"),
]
PINS = [
    *((unit, point, value) for unit in GENERATORS for point, value in (("run", 0), ("run", 1), ("ref_kw", 40))),
    *((BATTERY, "ref_kw", kw) for kw in (-40, 0, 40)),
    *((PV, "limit_kw", kw) for kw in (0, 60)),
    *((load, "close", closed) for load in (CRITICAL, LESSER) for closed in (0, 1)),
]
FOR_THE_BREAKER = [
    *(UtilityOrder(order=order) for order in ("disconnect", "no_reconnection")),
    *(
        SteerSequence(sequence=sequence, action=action)
        for sequence in ("islanding", "reconnection")
        for action in ("start", "hold", "abort")
    ),
    SteerSequence(sequence="reclose", action="start"),
]
# The seconds for which the site then runs. With none, the next thing happens before the next poll.
THEN = st.sampled_from([5, 0, 20, 70, 150])
SOCS = st.sampled_from([0.5, 0.01, 0.11, 0.94])
MINUTES = st.sampled_from([60, 1])
LOADS_KW, SUNS, SOLVES = (
    st.sampled_from([60.0, 20.0, 90.0]),
    st.sampled_from([0.3, 0.0, 1.0]),
    st.sampled_from(list(SECONDS)),
)


class Site(RuleBasedStateMachine):
    bench = None

    @initialize(soc=SOCS, load_kw=LOADS_KW, live=st.booleans(), then=THEN, operated=st.booleans())
    def start(self, soc, load_kw, live, then, operated=False):
        self.bench = Bench(soc, operated)
        self.bench.set_load(load_kw)
        self.bench.set_grid(live)
        self.bench.run(then)

    def teardown(self):
        if self.bench:
            self.bench.close()

    @rule(seconds=st.sampled_from([40, 330]))
    def wait(self, seconds):
        self.bench.run(seconds)

    @rule(then=THEN)
    def grid_goes_or_returns(self, then):
        self.bench.set_grid(not self.bench.field.conditions.grid_live)
        self.bench.run(then)

    @rule(load_kw=LOADS_KW, sun=SUNS, then=THEN)
    def load_and_sun_change(self, load_kw, sun, then):
        self.bench.set_load(load_kw)
        self.bench.set_sun(sun)
        self.bench.run(then)

    @rule(fault=st.sampled_from(FAULTS), then=THEN)
    def device_fails(self, fault, then):
        self.bench.set_fault(*fault)
        self.bench.run(then)

    @precondition(lambda self: any(self.bench.field.conditions.faults.values()))
    @rule(then=THEN)
    def devices_are_mended(self, then):
        for device in self.bench.field.conditions.faults:
            self.bench.set_fault(device, None)
        self.bench.run(then)

    @rule(kind=SOLVES)
    def solves_become(self, kind):
        self.bench.solves = kind

    @rule(pin=st.sampled_from(PINS), confirm=st.booleans(), minutes=MINUTES, then=THEN)
    def pin(self, pin, confirm, minutes, then):
        device, point, value = pin
        self.bench.override(PinSetpoint(device=device, point=point, value=value, confirm=confirm, minutes=minutes))
        self.bench.run(then)

    @rule(device=st.sampled_from(DEVICES), confirm=st.booleans(), minutes=MINUTES, then=THEN)
    def take_out_of_service(self, device, confirm, minutes, then):
        self.bench.override(OutOfService(device=device, confirm=confirm, minutes=minutes))
        self.bench.run(then)

    @rule(kw=st.sampled_from([0, 30]), minutes=MINUTES, then=THEN)
    def limit_import(self, kw, minutes, then):
        self.bench.override(LimitExchange(point="max_import_kw", value=kw, minutes=minutes))
        self.bench.run(then)

    @rule(mode=st.sampled_from(["advisory", "hold", "control"]), minutes=MINUTES, then=THEN)
    def set_mode(self, mode, minutes, then):
        self.bench.override(SetMode(mode=mode, minutes=minutes))
        self.bench.run(then)

    @precondition(lambda self: self.bench.files.site.operated_grids)
    @rule(request=st.sampled_from(FOR_THE_BREAKER), minutes=MINUTES, then=THEN)
    def order_the_breaker(self, request, minutes, then):
        self.bench.override(request.model_copy(update={"minutes": minutes}))
        self.bench.run(then)

    @precondition(lambda self: self.bench.files.site.operated_grids)
    @rule(kind=st.sampled_from(["stuck_breaker", "lockout"]), then=THEN)
    def breaker_fails(self, kind, then):
        self.bench.set_fault(GRID, kind)
        self.bench.run(then)

    @precondition(lambda self: self.bench.orders.standing)
    @rule(which=st.integers(0, 3), then=THEN)
    def cancel(self, which, then):
        numbers = list(self.bench.orders.standing)
        self.bench.cancel(numbers[which % len(numbers)])
        self.bench.run(then)

    @rule(renamed=st.sampled_from([None, *DEVICES]), import_kw=st.sampled_from([70, 50]), then=THEN)
    def reload(self, renamed, import_kw, then):
        if renamed:
            self.bench.rename(renamed)
        self.bench.set_import_limit(import_kw)
        self.bench.reload()
        self.bench.run(then)

    @rule(
        crash=st.booleans(), down_seconds=st.sampled_from([5, 90]), renamed=st.sampled_from([None, *DEVICES]), then=THEN
    )
    def restart(self, crash, down_seconds, renamed, then):
        if renamed:
            self.bench.rename(renamed)
        self.bench.restart(crash, down_seconds)
        self.bench.run(then)
