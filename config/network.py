"""The electrical network, whatever file it came from."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

MAX_BUSES = 5000
# The number of the bus of a site that has no network file.
ONLY_BUS = 1


@dataclass(frozen=True)
class Bus:
    number: int
    load_kw: float
    load_kvar: float
    # What a shunt draws at 1 p.u.; a capacitor's kvar is negative.
    shunt_kw: float
    shunt_kvar: float
    min_pu: float
    max_pu: float
    # Inside a three-winding transformer, where no voltage band applies.
    is_star_point: bool = False


@dataclass(frozen=True)
class Branch:
    """A pi section behind an ideal transformer at the from end. Impedances are on the network's base."""

    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    b_pu: float
    rating_kva: float | None
    ratio: float = 1.0
    shift_deg: float = 0.0
    # On the angle of the from bus less that of the to bus. Only `opf` enforces them.
    min_angle_deg: float = -math.inf
    max_angle_deg: float = math.inf

    @property
    def ends(self) -> frozenset[int]:
        return frozenset((self.from_bus, self.to_bus))


@dataclass(frozen=True)
class Network:
    base_kva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    # The buses at which its file has an external grid. Only the site's own connections feed it.
    infeeds: tuple[int, ...] = ()

    @cached_property
    def bus_index(self) -> dict[int, int]:
        return {bus.number: i for i, bus in enumerate(self.buses)}

    @cached_property
    def nominal_load_kw(self) -> float:
        return sum(bus.load_kw for bus in self.buses)

    @cached_property
    def parts(self) -> "tuple[Network, ...]":
        """The pieces that no branch joins."""
        parts, left = [], self
        while left.buses:
            reached = left.no_load_angles_deg(left.buses[0].number)
            parts.append(left.only(reached))
            left = left.only(left.bus_index.keys() - reached)
        return tuple(parts)

    def part_with(self, bus: int) -> "Network":
        return next(part for part in self.parts if bus in part.bus_index)

    def windings_between(self, one: int, other: int) -> tuple[int, list[Branch]] | None:
        """The star point of a three-winding transformer that joins two buses, and its windings to them."""
        for star in (bus.number for bus in self.buses if bus.is_star_point):
            windings = [b for b in self.branches if {b.from_bus, b.to_bus} in ({star, one}, {star, other})]
            if len(windings) == 2:
                return star, windings
        return None

    def scaled(self, impedance_factor: float, part: "Network | None" = None) -> "Network":
        """With every series impedance, or those of one part, so many times its own."""
        if impedance_factor == 1:
            return self
        buses = (part or self).bus_index
        branches = (
            replace(b, r_pu=impedance_factor * b.r_pu, x_pu=impedance_factor * b.x_pu) if b.from_bus in buses else b
            for b in self.branches
        )
        return replace(self, branches=tuple(branches))

    def with_band(self, min_pu: float | None, max_pu: float | None) -> "Network":
        """A limit that is given takes the place of every bus's own."""
        buses = (
            bus if bus.is_star_point else replace(bus, min_pu=min_pu or bus.min_pu, max_pu=max_pu or bus.max_pu)
            for bus in self.buses
        )
        return replace(self, buses=tuple(buses))

    def cut_off_from(self, *roots: int) -> list[int]:
        reached = self.no_load_angles_deg(*roots)
        return [bus.number for bus in self.buses if bus.number not in reached]

    def no_load_angles_deg(self, *roots: int) -> dict[int, float]:
        """The angle that phase shifts alone give each bus that can be reached from `roots`, which are at zero."""
        neighbours = defaultdict(list)
        for branch in self.branches:
            neighbours[branch.from_bus].append((branch.to_bus, -branch.shift_deg))
            neighbours[branch.to_bus].append((branch.from_bus, branch.shift_deg))
        angles, reached = dict.fromkeys(roots, 0.0), list(roots)
        for bus in reached:
            for other, shift in neighbours[bus]:
                if other not in angles:
                    angles[other] = angles[bus] + shift
                    reached.append(other)
        return angles

    def without(self, opened: Collection[frozenset[int]]) -> "Network":
        """Without the branches that have these ends."""
        return replace(self, branches=tuple(b for b in self.branches if b.ends not in opened)) if opened else self

    def only(self, numbers: Collection[int]) -> "Network":
        buses = tuple(bus for bus in self.buses if bus.number in numbers)
        return replace(self, buses=buses, branches=tuple(b for b in self.branches if b.from_bus in numbers))


def one_bus(load_kw: float) -> Network:
    """It has no losses, and the band within which utilities keep a low-voltage supply."""
    return Network(1000.0, (Bus(ONLY_BUS, load_kw, 0.0, 0.0, 0.0, min_pu=0.9, max_pu=1.1),), ())
