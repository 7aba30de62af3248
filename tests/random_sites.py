"""Seeded random sites that are feasible by construction.

Each is drawn with a witness: a command for every step, whose steady states the simulator's physics works out.
The limits are then set around what the witness does, often closely.
"""

import cmath
import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from adapters.physics import DroopLine, FlowCase, Former, Physics
from config.devices.generator import GeneratorState
from config.network import Branch, Bus, Network
from config.site.site import Site
from optimizer.problem import Problem
from optimizer.state import PlantState
from optimizer.step import Step
from optimizer.verify.branches import branch_flows_kva

START = datetime(2026, 6, 17, 10, tzinfo=UTC)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    while (problem := _Draft(rng).problem()) is None:
        pass
    return problem


class _Draft:
    def __init__(self, rng):
        self.rng, self.uniform = rng, lambda low, high: float(rng.uniform(low, high))
        self.kw = 50 * 1000 ** self.uniform(0, 1)
        self.price = float(rng.choice([0.15, 0.15, 20.0]))
        self.network, self.taps = self._network()
        self.generators = [self._generator(i) for i in range(rng.integers(1, 5))]
        self.pvs = [self._pv(i) for i in range(rng.integers(0, 4))]
        self.levels, self.transitions = self._chain()
        self.steps = self._steps()
        self.grid_voltage = self.uniform(0.98, 1.03)

    def _bus(self):
        return int(self.rng.integers(1, len(self.network.buses) + 1))

    def _network(self):
        rng, uniform, count = self.rng, self.uniform, int(self.rng.integers(3, 36))
        base_kva = float(rng.choice([1000, 10_000, 100_000]))
        shares = rng.dirichlet(np.ones(count - 1))
        loads = [0, *(shares * self.kw).tolist()]
        buses = [Bus(i + 1, kw, kw * uniform(0.1, 0.5), 0, 0, 0, 2) for i, kw in enumerate(loads)]
        if rng.random() < 0.3:
            buses[-1] = replace(buses[-1], shunt_kvar=-0.1 * self.kw)
        ends = [(int(rng.integers(max(2, i - 4), i)), i) for i in range(3, count + 1)]
        for _ in range(rng.integers(1, 5) if rng.random() < 0.5 else 0):
            pair = tuple(sorted(rng.choice(np.arange(2, count + 1), 2, replace=False).tolist()))
            ends += [] if pair in ends else [pair]
        scale, length, angle = base_kva / self.kw, uniform(0.05, 0.3) / count, uniform(0.4, 1.4)
        shift = float(rng.choice([0, 0, 30, 150]))
        branches = [Branch(1, 2, 0.005 * scale, uniform(0.02, 0.07) * scale, 0, None, 1.0, shift)]
        for sending, receiving in ends:
            z = cmath.rect(length * uniform(0.3, 2) * scale, angle)
            branches.append(Branch(sending, receiving, z.real, z.imag, uniform(0, 0.05) / count / scale, None))
        chosen = sorted({0, *rng.integers(0, len(branches), 2).tolist()})[: rng.integers(0, 4)]
        for i in chosen[1:]:
            branches[i] = replace(branches[i], x_pu=branches[i].x_pu + 0.03 * scale)
        taps = [
            {
                "name": f"tap-{i}",
                "from_bus": branches[i].from_bus,
                "to_bus": branches[i].to_bus,
                "step_pct": float(rng.choice([0.625, 1.25, 2.5])),
                "min_position": -6,
                "max_position": 6,
                "max_changes_per_step": int(rng.integers(1, 4)),
                "cost_per_change": float(rng.choice([0, 0.002, 0.02, 0.1])) * self.kw * self.price / 4,
            }
            for i in chosen
        ]
        return Network(base_kva, tuple(buses), tuple(branches)), taps

    def _generator(self, i):
        uniform, kw = self.uniform, self.kw * self.uniform(0.4, 1.1)
        return {
            "name": f"unit-{i}",
            "bus": self._bus(),
            "min_kw": kw * uniform(0, 0.35),
            "max_kw": kw,
            "min_kvar": -0.4 * kw,
            "max_kvar": 0.6 * kw,
            "cost_per_kwh": self.price * uniform(0.7, 2),
            "cost_per_kvarh": self.price * float(self.rng.choice([0, 0.03])),
            "no_load_cost_per_hour": kw * self.price * uniform(0.02, 0.15),
            "start_cost": kw * self.price * uniform(0, 0.15),
            "ramp_kw_per_minute": kw * uniform(0.01, 0.08),
            "frequency_droop_pct": uniform(2, 5),
            "voltage_droop_pct": uniform(3, 7),
        }

    def _pv(self, i):
        kw = self.kw * self.uniform(0.1, 0.6)
        kvar = kw * float(self.rng.choice([0, 0.3]))
        return {"name": f"pv-{i}", "bus": self._bus(), "rated_kw": kw, "max_kvar": kvar}

    def _chain(self):
        states = int(self.rng.integers(1, 8))
        distance = np.abs(np.subtract.outer(range(states), range(states)))
        weights = self.rng.uniform(0.2, 1, distance.shape) * 0.4**distance * (distance <= self.rng.integers(1, 7))
        return np.linspace(1, 0.15, states)[::-1].tolist(), (weights / weights.sum(axis=1)[:, None]).tolist()

    def _steps(self):
        rng, uniform, count = self.rng, self.uniform, int(self.rng.integers(3, 13))
        opens, length = rng.integers(0, count), rng.choice([0, 0, 2, 4, count])
        sun, level, negative = uniform(0, 0.95), uniform(0.5, 0.95), rng.random() < 0.25
        steps = []
        for t in range(count):
            price = self.price * (uniform(-0.4, 0.6) if negative else uniform(0.5, 1.6))
            steps.append(
                Step(
                    time=START + timedelta(minutes=15 * t),
                    minutes=15,
                    load_kw=self.kw * level * uniform(0.93, 1.05),
                    pv_clear_sky=sun * uniform(0.95, 1.05),
                    import_price=price,
                    export_price=price - self.price * uniform(0, 0.4),
                    islanded=bool(opens <= t < opens + length),
                )
            )
        return steps

    def _witness(self):
        """For each step, the steady state in each PV state. None if the units cannot carry an island."""
        physics, index = Physics(self.network, 1, 50.0), self.network.bus_index
        positions = {tap["name"]: int(self.rng.integers(-1, 2)) for tap in self.taps}
        moves = {(t["from_bus"], t["to_bus"]): positions[t["name"]] * t["step_pct"] / 100 for t in self.taps}
        ratios = tuple(1 + moves.get((b.from_bus, b.to_bus), 0) for b in self.network.branches)
        capacity, curtail = sum(g["max_kw"] for g in self.generators), self.uniform(0.3, 1.5)
        states = []
        for step in self.steps:
            sun = [min(step.pv_clear_sky * level, curtail) for level in self.levels]
            net_kw = step.load_kw - np.mean(sun) * sum(pv["rated_kw"] for pv in self.pvs)
            formers = tuple(_former(g, max(net_kw / capacity, 0.4)) for g in self.generators)
            row = []
            for share in sun:
                injections = [-complex(b.load_kw, b.load_kvar) * step.load_kw / self.kw for b in self.network.buses]
                for pv in self.pvs:
                    injections[index[pv["bus"]]] += share * pv["rated_kw"]
                grids_pu = {} if step.islanded else {1: self.grid_voltage}
                row.append(physics.solve(FlowCase(tuple(injections), ratios, formers, grids_pu)))
            states.append(row)
        return (None if any(None in row for row in states) else states), ratios

    def _margin(self, wide):
        return wide * float(self.rng.choice([0.02, 0.2, 1]))

    def problem(self):
        states, ratios = self._witness()
        if states is None:
            return None
        every = [state for row in states for state in row]
        voltages = np.array([state.voltages_pu for state in every])
        low, high = np.abs(voltages).min() - self._margin(0.03), np.abs(voltages).max() + self._margin(0.03)
        if low < 0.88 or high > 1.12:
            return None
        flows = np.abs(branch_flows_kva(self.network, voltages, np.array([ratios]))).max(axis=(0, 1))
        branches = [
            replace(branch, rating_kva=float(kva + self._margin(0.5) * self.kw) if self.rng.random() < 0.4 else None)
            for branch, kva in zip(self.network.branches, flows, strict=True)
        ]
        buses = [replace(bus, min_pu=float(low), max_pu=float(high)) for bus in self.network.buses]
        measured = {}
        for i, unit in enumerate(self.generators):
            on = bool(self.rng.random() < 0.5)
            measured[unit["name"]] = GeneratorState(on, on * states[0][0].formers_kva[i].real)
            outputs = [[measured[unit["name"]].kw], *([s.formers_kva[i].real for s in row] for row in states)]
            needed = max(abs(a - b) for before, after in pairwise(outputs) for a in before for b in after)
            unit["ramp_kw_per_minute"] = max(unit["ramp_kw_per_minute"], 1.01 * needed / 15)
        site = self._site(every)
        state = PlantState(int(self.rng.integers(len(self.levels))), measured)
        network = Network(self.network.base_kva, tuple(buses), tuple(branches))
        return Problem(site, network, tuple(self.steps), state, tuple(self.levels), tuple(map(tuple, self.transitions)))

    def _site(self, states):
        swing = max(abs(state.hz - 50) for state in states) + self._margin(1.0)
        grid = {
            "bus": 1,
            "voltage_pu": self.grid_voltage,
            "max_import_kw": max(0, *(s.grid_kva.real for s in states)) + self._margin(1.5) * self.kw,
            "max_export_kw": max(0, *(-s.grid_kva.real for s in states)) + self._margin(1.0) * self.kw,
            "max_kvar": max(abs(s.grid_kva.imag) for s in states) + self._margin(1.0) * self.kw,
        }
        firm_steps = int(self.rng.choice([0, 1, 1, 2, 4, len(self.steps)]))
        return Site.model_validate(
            {
                "name": "random",
                "timezone": "UTC",
                "network": {"file": "network.m"},
                "horizon": {"step_minutes": 15, "steps": len(self.steps), "firm_steps": firm_steps},
                "frequency": {"nominal_hz": 50, "min_hz": 50 - swing, "max_hz": 50 + swing},
                "weather": {"levels": self.levels, "transitions": self.transitions},
                "grid": grid,
                "generator": self.generators,
                "pv": self.pvs,
                "tap_changer": self.taps,
            }
        )


def _former(unit, loading):
    kw_per_hz = unit["max_kw"] / (unit["frequency_droop_pct"] / 100 * 50)
    kvar_per_pu = unit["max_kvar"] / (unit["voltage_droop_pct"] / 100)
    ref_kw = loading * unit["max_kw"]
    active = DroopLine(ref_kw + 50 * kw_per_hz, kw_per_hz, unit["min_kw"], unit["max_kw"])
    reactive = DroopLine(ref_kw * math.tan(0.3) + kvar_per_pu, kvar_per_pu, unit["min_kvar"], unit["max_kvar"])
    return Former(unit["bus"], active, reactive)
