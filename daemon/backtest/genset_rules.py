"""The usual ways to run an island's generators beside a battery: load following and cycle charging."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from adapters.clamp import clamp
from config.devices.generator import Generator

# Of the usable energy. Cycle charging runs on until the battery holds this much.
CHARGE_TO = 0.8
# With more units than this, only the cheapest few, the cheapest few and the next, and so on, are compared.
MOST_COMBINED = 6


@dataclass(frozen=True)
class Island:
    # The load, less all that the weather offers.
    net_kw: float
    reserve_kw: float
    # What the batteries could give through a whole step, and take now.
    battery_kw: float
    room_kw: float
    # Of the usable energy.
    stored: float
    running: Sequence[Generator]
    # Those among them that have not run their minimum time.
    locked: Sequence[Generator]

    @property
    def lacking_kw(self) -> float:
        return self.net_kw + self.reserve_kw - self.battery_kw


def load_following(units: Sequence[Generator], island: Island) -> dict[str, float]:
    """By running unit, its power. They run only while the batteries fall short, and give no more than the load."""
    return _shared(_needed(units, island), island.net_kw)


def cycle_charging(units: Sequence[Generator], island: Island) -> dict[str, float]:
    """Once they have to run, they give all that the load and the batteries take, until those are charged."""
    chosen = _needed(units, island)
    if island.stored < CHARGE_TO and _most_kw(island.running) >= max(island.lacking_kw, _most_kw(chosen)):
        chosen = island.running
    return _shared(chosen, island.net_kw + island.room_kw)


def _needed(units: Sequence[Generator], island: Island) -> Sequence[Generator]:
    """The cheapest choice that makes up what is lacking, and carries the load if any can."""
    if island.lacking_kw <= 0:
        return island.locked
    needed_kw = min(max(island.lacking_kw, island.net_kw), _most_kw(units))
    choices = ([*island.locked, *others] for others in _choices([u for u in units if u not in island.locked]))
    enough = (choice for choice in choices if _most_kw(choice) >= needed_kw - 1e-9)
    return min(enough, key=lambda choice: _cost_per_hour(choice, island.net_kw))


def _choices(units: Sequence[Generator]) -> list[Sequence[Generator]]:
    if len(units) > MOST_COMBINED:
        by_cost = sorted(units, key=lambda unit: unit.full_load_cost_per_kwh)
        return [by_cost[:count] for count in range(len(units) + 1)]
    return [choice for count in range(len(units) + 1) for choice in combinations(units, count)]


def _cost_per_hour(units: Sequence[Generator], kw: float) -> float:
    outputs_kw = _shared(units, kw)
    return sum(unit.cost_per_hour(outputs_kw[unit.name], 0) for unit in units)


def _shared(units: Sequence[Generator], kw: float) -> dict[str, float]:
    return {unit.name: clamp(kw * unit.max_kw / _most_kw(units), unit.min_kw, unit.max_kw) for unit in units}


def _most_kw(units: Sequence[Generator]) -> float:
    return sum(unit.max_kw for unit in units)
