"""Checks the answer to an optimal power flow case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from config.opf_case import OpfCase
from optimizer.verify.findings import POWER_UNITS, TOLERANCE
from optimizer.verify.network import Excess, network_excesses


@dataclass(frozen=True)
class Breach:
    limit: str
    where: str
    amount: float
    unit: str


@dataclass(frozen=True)
class OpfVerdict:
    residual_pu: float
    violations: tuple[Breach, ...]
    cost_per_hour: float


def verify_opf(case: OpfCase, outputs_kva: Sequence[complex], voltages_pu: Sequence[complex]) -> OpfVerdict:
    network, index, voltage = case.network, case.network.bus_index, np.array([voltages_pu])
    injected = -np.array([[complex(bus.load_kw, bus.load_kvar) for bus in network.buses]])
    np.add.at(injected[0], [index[unit.bus] for unit in case.units], outputs_kva)
    excesses = network_excesses(network, voltage, np.array([[b.ratio for b in network.branches]]), injected)

    angles = [np.angle(voltage[0, index[b.from_bus]] / voltage[0, index[b.to_bus]], deg=True) for b in network.branches]
    beyond = [max(b.min_angle_deg - a, a - b.max_angle_deg) for b, a in zip(network.branches, angles, strict=True)]
    branches = [f"branch {b.from_bus}-{b.to_bus}" for b in network.branches]
    excesses.append(Excess("angle difference", branches, np.radians([beyond]), "rad"))
    names, cost = [f"generator {unit.number}" for unit in case.units], 0.0
    for limit, ranges, powers, unit in (
        ("output", [u.active for u in case.units], [kva.real for kva in outputs_kva], "kW"),
        ("reactive power", [u.reactive for u in case.units], [kva.imag for kva in outputs_kva], "kvar"),
    ):
        beyond = [max(r.low - power, power - r.high) for r, power in zip(ranges, powers, strict=True)]
        excesses.append(Excess(limit, names, np.array([beyond]), unit))
        cost += sum(r.cost(power) for r, power in zip(ranges, powers, strict=True))

    residual_pu, violations = 0.0, []
    for limit, places, amounts, unit in excesses:
        per_unit = np.nan_to_num(amounts[0], nan=np.inf) / (network.base_kva if unit in POWER_UNITS else 1)
        residual_pu = max(residual_pu, float(per_unit.max(initial=0)))
        violations += [
            Breach(limit, places[i], float(amounts[0, i]), unit) for i in np.flatnonzero(per_unit > TOLERANCE)
        ]
    return OpfVerdict(residual_pu, tuple(violations), cost)
