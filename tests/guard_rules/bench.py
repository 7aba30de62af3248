"""The whole controller on the field, with its two loops played in turn on a stepped clock."""

from contextlib import suppress
from dataclasses import replace

import pytest

from adapters.storage.store import Store
from config.errors import SettingError
from daemon.operations.alarms import Alarms
from daemon.operations.overrides import Overrides
from daemon.runtime.assembly import Records, connect
from daemon.runtime.loops import worth_abandoning
from tests.guard_rules.field import BATTERY, GENERATORS, Devices, Field
from tests.guard_rules.orders import Orders
from tests.guard_rules.rules import REGULATION_KW, Judge
from tests.guard_rules.solving import SECONDS, KilledError, Solve

# Polls are most of the cost of a run, so they come less often once the plant has had time to answer an event.
POLL_SECONDS, BUSY_SECONDS, QUIET_POLL_SECONDS = 5, 30, 25


def _renamed(device, name):
    return device.model_validate(device.model_dump(exclude_unset=True) | {"name": name})


class Bench:
    def __init__(self, soc=0.5, operated=False):
        self.field = Field(lambda write: self.judge.write(write), soc, operated)
        self.clock, self.files, self.store = self.field.clock, self.field.files, Store(None)
        self.orders = Orders(self.clock)
        self.judge = Judge(self.field, self.orders)
        self.solves = "quick"
        self._solve = None
        self._start()

    def close(self):
        self._kill()
        self.store.close()

    # What happens to the plant.

    def set_grid(self, live):
        self._change(grid_live=live)

    def set_load(self, kw):
        self._change(step=replace(self.field.conditions.step, load_kw=kw))

    def set_sun(self, share):
        self._change(sun_share=share)

    def set_fault(self, device, kind):
        self.judge.disturbed()
        self.field.set_fault(device, kind)

    # What its people do.

    def override(self, request):
        """Its device has the plant's own name."""
        named = (
            request.model_copy(update={"device": self._name(request.device)}) if hasattr(request, "device") else request
        )
        with suppress(SettingError):
            made = self.daemon.records.overrides.add(self.files, named, "kim")
            self.orders.made(request, made)

    def cancel(self, number):
        self.daemon.records.overrides.end(number, "kim")
        self.orders.cancelled(number)

    def rename(self, device):
        """In the site file, which counts from the next reload or start."""
        before = self._name(device, self.files)
        name = f"{device}-2" if before == device else device
        tables = {table: getattr(self.files.site, table) for table in ("generators", "batteries", "pvs", "loads")}
        renamed = {t: [_renamed(d, name) if d.name == before else d for d in devices] for t, devices in tables.items()}
        self.files = self.files.changed(**renamed)

    def set_import_limit(self, kw):
        self.files = self.files.changed(grids=[self.files.site.grids[0].model_copy(update={"max_import_kw": kw})])

    def reload(self):
        self._abandon()
        old = self.daemon
        self._connect(old.records)
        self.daemon.supervisor.take_over(old.supervisor)

    def restart(self, crash, down_seconds):
        if crash:
            self._kill()
        else:
            self._stop()
        self.judge.not_running()
        if self.files is not self.daemon.files:
            self.judge.disturbed()  # no plan has been verified for these files, and no command is left to carry over
        self._advance(down_seconds)
        self._start()

    # Time.

    def run(self, seconds):
        elapsed = 0
        while elapsed < seconds:
            before_kw = self._powers_kw()
            with self.judge.polling():
                self.daemon.poll()
            self._plan()
            self.judge.polled(self._alarmed())
            is_busy = elapsed < BUSY_SECONDS or self._powers_kw() != pytest.approx(before_kw, abs=REGULATION_KW)
            pause = min(POLL_SECONDS if is_busy else QUIET_POLL_SECONDS, seconds - elapsed)
            self._advance(pause)
            elapsed += pause

    def _powers_kw(self):
        """A change of these is made over several polls, which must then come at their true rate."""
        return [self.field.held(name)["ref_kw"] for name in (*GENERATORS, BATTERY)]

    def solve(self, problem, deadline_seconds):
        return self._solve.solve(problem)

    def _plan(self):
        """As the loops do."""
        trigger, solve = self.daemon.controller.due(), self._solve
        if solve and self.clock.monotonic() >= solve.began + SECONDS[solve.kind]:
            self._step(solve.finish)
        elif solve and trigger and worth_abandoning(trigger, self.daemon.controller.last_cycle):
            self._abandon()
        if not self._solve and (trigger := self.daemon.controller.due()):
            self._solve = Solve(self.solves, self.clock.monotonic())
            self._step(lambda: self._solve.start(lambda: self.daemon.controller.cycle(trigger)))

    def _step(self, go_on):
        with self.judge.polling(self._solve):
            go_on()
        if self._solve.ended:
            self._solve = None

    def _abandon(self):
        if self._solve:
            self._step(self._solve.abandon)

    def _kill(self):
        solve, self._solve = self._solve, None
        if solve and not solve.ended:
            solve.finish(KilledError())

    def _stop(self):
        self._abandon()
        before = len(self.store.events(100_000))
        self.daemon.supervisor.give_back(self.daemon.files.points)
        events = self.store.events(100_000)
        told = [event.detail for event in events[: len(events) - before] if event.action == "not given back"]
        self.judge.control_has_ended(self._named_in(told))

    def _start(self):
        self._connect(Records(self.store, Overrides(self.store, self.clock), Alarms(self.store)))

    def _connect(self, records):
        self.daemon = connect(self.files, self.clock, self, records, Devices(self.files, self.field), [])
        self.judge.set_limits(self.files.site.grids[0])

    def _advance(self, seconds):
        self.clock.advance(seconds)
        self.field.plant.catch_up()

    def _change(self, **conditions):
        self.judge.disturbed()
        self.field.change(**conditions)

    def _name(self, device, files=None):
        true_names = Devices(files or self.daemon.files, self.field).true_names
        return next(name for name, true_name in true_names.items() if true_name == device)

    def _alarmed(self):
        texts = [alarm.text for alarm in self.daemon.records.alarms.standing if alarm.active]
        return self._named_in(text for text in texts if "given back" in text)

    def _named_in(self, texts):
        first_words = {text.split()[0].rstrip(":") for text in texts}
        return {word.removesuffix("-2") for word in first_words}
