"""The verifier must catch each way in which a plan can be wrong."""

import math
from dataclasses import replace
from functools import partial

import pytest

from config.devices.generator import GeneratorState
from optimizer.verify.plan import verify
from tests.sites import case, solve


@pytest.fixture(scope="module")
def good():
    problem = case("nine-bus")
    return problem, solve(problem).steps


def limits(problem, steps):
    return {violation.limit for violation in verify(problem, steps).violations}


def changed(name, **changes):
    return lambda o: {"devices": {**o.devices, name: o.devices[name] | changes}}


def nudged(name, key, by):
    return lambda o: changed(name, **{key: o.devices[name][key] + by})(o)


gas, solar, grid, tap = (partial(changed, name) for name in ("gas", "solar-4", "grid", "oltc"))


@pytest.mark.parametrize(
    ("step", "change", "limit"),
    [
        (3, nudged("grid", "kw", -0.01), "power shortfall"),
        (3, nudged("grid", "kw", +0.01), "power surplus"),
        (3, nudged("grid", "kvar", +0.01), "reactive power balance"),
        (3, grid(kw=4101), "maximum import"),
        (11, grid(kw=-1), "maximum export"),
        (3, lambda o: {"vm_pu": (*o.vm_pu[:8], 0.9499)}, "minimum voltage"),
        (3, lambda o: {"vm_pu": (*o.vm_pu[:8], math.nan)}, "maximum voltage"),
        (3, lambda o: {"vm_pu": (1.001, *o.vm_pu[1:])}, "grid voltage"),
        (3, lambda o: {"va_deg": (20, *o.va_deg[1:])}, "rating"),
        (3, lambda o: {"frequency_hz": 60.01}, "grid frequency"),
        (11, lambda o: {"frequency_hz": 58.9}, "minimum frequency"),
        (3, lambda o: {"probability": 0.5}, "probability"),
        (3, tap(position=4), "tap travel"),
        (3, tap(position=9), "maximum position"),
        (3, tap(position=0.5), "whole positions"),
        (0, tap(position=1), "one command in a firm step"),
        (0, solar(limit_kw=1700), "one command in a firm step"),
        (3, solar(limit_kw=10), "PV output"),
        (3, solar(kvar=1), "maximum reactive power"),
        (11, gas(kw=2401), "maximum output"),
        (11, gas(kw=math.nan), "maximum output"),
        (11, gas(ref_hz=60.001), "frequency droop"),
        (11, gas(ref_kvar=2000), "voltage droop"),
        (11, gas(on=False), "a unit to form the island"),
        (3, gas(on=True), "one commitment a step"),
        (3, gas(kw=1801), "ramp"),
    ],
)
def test_a_broken_outcome_is_caught(good, step, change, limit):
    problem, steps = good
    first, *others = steps[step].outcomes
    broken = replace(steps[step], outcomes=(replace(first, **change(first)), *others))
    assert limits(problem, steps) == set()
    assert limit in limits(problem, (*steps[:step], broken, *steps[step + 1 :]))


def test_missing_steps_and_states_are_caught(good):
    problem, steps = good
    assert limits(problem, steps[:-1]) == {"every step planned"}
    assert limits(problem, (replace(steps[0], outcomes=steps[0].outcomes[1:]), *steps[1:])) == {
        "every PV state planned"
    }
    assert limits(problem, (*steps[:-1], replace(steps[-1], islanded=False))) == {"the time and mode asked for"}


@pytest.mark.parametrize(
    ("setting", "measured", "limit"),
    [
        ({"min_down_minutes": 150}, GeneratorState(False, 0, 10), "minimum down time"),
        ({"min_up_minutes": 30}, GeneratorState(True, 480, 10), "minimum up time"),
        ({"start_delay_seconds": 9000}, GeneratorState(False, 0), "start delay"),
    ],
)
def test_run_times_are_checked(good, setting, measured, limit):
    problem, steps = good
    units = [problem.site.generators[0].model_copy(update=setting), problem.site.generators[1]]
    state = replace(problem.state, devices={**problem.state.devices, "gas": measured})
    assert limits(replace(problem, site=problem.site.model_copy(update={"generators": units}), state=state), steps) == {
        limit
    }
