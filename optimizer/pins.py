"""What an operator's pins ask of each step: the pinned value, or as near as the device can have come by then.

Power is pinned only until the site islands or gets ready to. There, droop shares the load.
"""

from collections.abc import Iterator

from config.devices.battery import Battery
from config.devices.capacitor import Capacitor
from config.devices.generator import Generator
from config.devices.tap_changer import TapChanger
from optimizer.problem import Problem


def pinned_generator(problem: Problem, unit: Generator) -> Iterator[tuple[int, bool, float | None]]:
    """Each step, whether the unit runs in it, and at what output if that is pinned too."""
    measured, locked_minutes = problem.state.of(unit), problem.locked_minutes(unit)
    on, kw = measured.on, measured.kw
    for t, (step, offset) in enumerate(zip(problem.steps, problem.offsets_minutes, strict=True)):
        run, target_kw = problem.pin(unit.name, "run", t), _pinned_kw(problem, unit.name, t)
        if run is None and problem.pin(unit.name, "ref_kw", t) is None:
            return
        wanted, reach = run != 0, unit.ramp_kw_per_minute * step.minutes
        if wanted != on and offset >= locked_minutes and (wanted or kw <= max(reach, unit.min_kw)):
            on, reach = wanted, max(reach, unit.min_kw)
        kw = on * min(max(min(max(target_kw or 0, kw - reach), kw + reach), unit.min_kw), unit.max_kw)
        yield t, on, kw if on and target_kw is not None else None


def pinned_battery(problem: Problem, battery: Battery) -> Iterator[tuple[int, float]]:
    """Each step and its power, which falls to zero when the charge reaches a limit."""
    soc, (low, high) = problem.state.of(battery).soc, problem.soc_range(battery)
    for t, step in enumerate(problem.steps):
        if (kw := _pinned_kw(problem, battery.name, t)) is None:
            return
        change = battery.soc_change(kw, step.hours)
        share = min(((high if change > 0 else low) - soc) / change, 1) if change else 0
        soc += share * change
        yield t, share * kw


def pinned_tap(problem: Problem, tap: TapChanger) -> Iterator[tuple[int, int]]:
    position = problem.state.of(tap).position
    for t in range(len(problem.steps)):
        if (target := problem.pin(tap.name, "target_position", t)) is None:
            return
        travel = problem.tap_travel(tap, t)
        position = min(max(round(target), position - travel), position + travel)
        yield t, position


def pinned_capacitor(problem: Problem, bank: Capacitor) -> Iterator[tuple[int, int]]:
    """One that takes no commands stays as it is."""
    for t in range(len(problem.steps)):
        if bank.name in problem.state.held:
            yield t, problem.state.of(bank).stages_on
        elif (stages := problem.pin(bank.name, "target_stages", t)) is not None:
            yield t, round(stages)


def _pinned_kw(problem: Problem, name: str, t: int) -> float | None:
    connected = not any(step.islanded or step.handover for step in problem.steps[: t + 1])
    return problem.pin(name, "ref_kw", t) if connected else None
