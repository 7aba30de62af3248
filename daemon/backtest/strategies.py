"""The strategies that plan. Each is the daemon's own controller, shown the problem in its own way."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from config.devices.device import BusDevice
from config.network import Branch, Bus, Network
from daemon.backtest.truth import Truth
from optimizer.command import Command
from optimizer.problem import Problem
from optimizer.step import Sky

SOURCE, PLATE = 1, 2


def deterministic(problem: Problem) -> Problem:
    """One state a step, at the expected output."""
    levels = zip(problem.probabilities, problem.levels_by_step, strict=True)
    means = [sum(chance * level[state] for state, chance in chances.items()) for chances, level in levels]
    steps = (replace(step, sky=Sky((mean,), ((1.0,),))) for step, mean in zip(problem.steps, means, strict=True))
    return replace(problem, steps=tuple(steps), state=replace(problem.state, pv_state=0))


def with_open_limits(command: Command, problem: Problem) -> Command:
    """The daemon keeps PV to the most that it has verified. For one forecast, that would spill all sun above it."""
    limits_kw = {pv.name: command.setpoints[pv.name]["limit_kw"] for pv in problem.site.curtailables}
    free = (pv for pv in problem.site.curtailables if limits_kw[pv.name] > problem.available_kw(pv, 0, 0) - 1e-6)
    return command.changed({pv.name: {"limit_kw": pv.rated_kw} for pv in free})


def foresight(truth: Truth) -> Callable[[Problem], Problem]:
    def with_the_truth(problem: Problem) -> Problem:
        true = truth.steps(problem.steps[0].time, [step.minutes for step in problem.steps])
        out = [s.islanded or truth.grid_fails(s.time, timedelta(minutes=s.minutes)) for s, _ in true]
        islanded = [problem.steps[0].islanded, *out[1:]]
        steps = (
            replace(step, islanded=islanded[t], handover=any(out[t : t + 2]) > islanded[t], sky=Sky((sun,), ((1.0,),)))
            for t, (step, sun) in enumerate(true)
        )
        site = problem.site.with_devices(unit.as_certain for unit in problem.site.renewables)
        return replace(problem, site=site, steps=tuple(steps), state=replace(problem.state, pv_state=0))

    return with_the_truth


def copperplate(problem: Problem) -> Problem:
    """Everything on one bus, behind a line with no losses. With no voltage to mind, inverters give no kvar."""
    site, network = problem.site, problem.network
    nominal = sum(complex(bus.load_kw, bus.load_kvar) for bus in network.buses)
    band = 0.99 * min(site.usual_voltage_pu, 1), 1.01 * max(site.usual_voltage_pu, 1)
    buses = Bus(SOURCE, 0, 0, 0, 0, *band), Bus(PLATE, nominal.real, nominal.imag, 0, 0, *band)
    moved = [device for device in site.devices if isinstance(device, BusDevice) and device not in site.grids]
    site = site.with_devices(type(d).model_validate(d.model_dump(exclude_unset=True) | {"bus": PLATE}) for d in moved)
    loads = [
        load.model_copy(
            update={
                "bus": PLATE,
                "share_of_bus": load.share_of_bus
                and load.share_of_bus * network.buses[network.bus_index[load.bus]].load_kw / nominal.real,
            }
        )
        for load in problem.site.loads
    ]
    limits = ("max_import_kw", "max_export_kw", "max_kvar")
    as_one = {"bus": SOURCE} | {key: sum(getattr(grid, key) for grid in site.grids) for key in limits}
    site = site.model_copy(
        update={
            "loads": loads,
            "renewables": [unit.model_copy(update={"max_kvar": 0.0}) for unit in site.renewables],
            "pvs": [pv.model_copy(update={"max_kvar": 0.0}) for pv in site.pvs],
            "grids": [grid.model_copy(update=as_one) for grid in site.grids[:1]],
            "margins": site.margins.model_copy(update={"voltage_pu": 0.0}),
            "tap_changers": [],
            "meters": [],
            "capacitors": [],
            "breakers": [],
        }
    )
    line = Branch(SOURCE, PLATE, 0, 0.002 * network.base_kva / max(site.max_import_kw, nominal.real), 0, None)
    return replace(problem, site=site, network=Network(network.base_kva, buses, (line,)))
