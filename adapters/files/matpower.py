"""MATPOWER case files, version 2."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from adapters.files.matlab import read_fields
from adapters.files.text import read_text
from config.errors import InputError
from config.network import MAX_BUSES, Branch, Bus, Network
from config.opf_case import OpfCase, Output, Piecewise, Polynomial, Unit

LIMIT_MB = 10
REFERENCE, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
FORMATS = "a MATPOWER case ends in .m; a site's network may also be nameplates (.toml) or pandapower (.json)"
OTHER_FORMATS = {
    ".dss": "an OpenDSS file",
    ".glm": "a GridLAB-D file",
    ".raw": "a PSS/E file",
    ".pfd": "a PowerFactory file",
    ".dgs": "a PowerFactory file",
    ".mat": "a binary MATLAB file",
    ".p": "a pickled file",
    **{ending: f"a {ending} file" for ending in (".toml", ".json", ".csv", ".xlsx", ".xml", ".zip")},
}
OPENDSS_COMMAND = re.compile(r"^[ \t]*new[ \t]+(object[ \t]*=[ \t]*)?\"?(circuit|line|load)\.", re.I | re.M)


def read_matpower(path: Path) -> Network:
    return _Case(path).network()


def read_opf_case(path: Path) -> OpfCase:
    case = _Case(path).opf_case()
    require_connected(path, case.network, case.reference_bus)
    return case


def require_connected(path: Path, network: Network, *source_buses: int) -> None:
    if cut_off := network.cut_off_from(*source_buses):
        place = "bus " + ", ".join(map(str, cut_off[:10])) + (" and more" if len(cut_off) > 10 else "")
        sources = " or ".join(map(str, source_buses))
        cause = f"the network is disconnected: no branches in service lead from there to bus {sources}"
        raise InputError(path, place, cause)


def _case_text(path: Path) -> str:
    """A case may have any ending but another format's."""
    if other := OTHER_FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        raise InputError(path, "", f"{other} is not read as a network here; {FORMATS}")
    text = read_text(path, LIMIT_MB, legacy_encoding="latin-1")  # only comments and names can hold more than ASCII
    if OPENDSS_COMMAND.search(text):
        raise InputError(path, "", f"{OTHER_FORMATS['.dss']} is not read as a network here; {FORMATS}")
    return text


class _Case:
    def __init__(self, path: Path) -> None:
        self._path, self._place = path, ""
        self._fields = read_fields(path, _case_text(path))
        version = self._fields.texts.get("version", "2")
        self._require(version == "2", f"MATPOWER case version {version} is not supported; version 2 is")
        self._require(not len(self._fields.tables.get("dcline", ())), "DC lines (mpc.dcline) are not supported")
        self._isolated: set[int] = set()

    def network(self) -> Network:
        bases = [row[0] for row in self._rows("baseMVA", 1)]
        self._require(len(bases) == 1 and bases[0] > 0, "must be one positive number")
        buses = self._buses()
        return Network(1000 * bases[0], tuple(buses.values()), tuple(self._branches(buses)))

    def opf_case(self) -> OpfCase:
        network = self.network()
        # Stands in for a limit that is infinite, or so wide that it would spoil the chords of a cost curve.
        ample = 2 * sum(math.hypot(bus.load_kw + bus.shunt_kw, bus.load_kvar) for bus in network.buses)
        ample += network.base_kva
        self._place = "mpc.gencost"
        self._require(
            "gencost" in self._fields.tables, "the case has no generator costs, so there is nothing to optimise"
        )
        costs, count = list(self._costs()), len(self._fields.tables.get("gen", ()))
        self._require(len(costs) in (count, 2 * count), f"{len(costs)} cost rows for {count} generators")
        units = []
        for i, (bus, _, _, q_max, q_min, _, _, status, p_max, p_min, *curve) in enumerate(self._rows("gen", 10, 16)):
            if status <= 0 or bus in self._isolated:
                continue
            self._require(bus in network.bus_index, f"unknown bus {bus:g}")
            self._require(p_min <= p_max and q_min <= q_max, "a minimum is above its maximum")
            self._require(not any(curve), "capability curves (PC1 to QC2MAX) are not supported")
            fixed_power_factor = p_min < 0 == p_max and (q_min == 0) != (q_max == 0)
            self._require(not fixed_power_factor, "dispatchable loads with a fixed power factor are not supported")
            active = self._output(1000 * p_min, 1000 * p_max, ample, costs[i])
            reactive_cost = costs[count + i] if len(costs) > count else Polynomial()
            reactive = self._output(1000 * q_min, 1000 * q_max, 10 * ample, reactive_cost)
            units.append(Unit(i + 1, int(bus), active, reactive))
        self._require(bool(units), "no generator is in service")
        references = [row[0] for row in self._rows("bus", 2) if row[1] == REFERENCE]
        return OpfCase(network, next((u for u in units if u.bus in references), units[0]).bus, tuple(units))

    def _output(self, low: float, high: float, ample: float, cost: Polynomial | Piecewise) -> Output:
        low, high = min(max(low, -ample), high), max(min(high, ample), low)
        self._require(math.isfinite(low + high), "its output is infinite")
        samples = [cost(low + (high - low) * i / 20) for i in range(21)]
        bends = [a - 2 * b + c for a, b, c in zip(samples, samples[1:], samples[2:], strict=False)]
        self._require(min(bends) >= -1e-9 * max(map(abs, samples)), "its cost is not convex over its range")
        return Output(low, high, cost)

    def _costs(self) -> Iterator[Polynomial | Piecewise]:
        for model, _, _, count, *numbers in self._rows("gencost", 4, 1000):
            self._require(model in (PIECEWISE, POLYNOMIAL), "the cost model must be 1 or 2")
            needed = int(count) * (2 if model == PIECEWISE else 1)
            self._require(0 <= needed <= len(numbers), f"has {len(numbers)} cost values, and needs {needed}")
            self._require(all(map(math.isfinite, numbers)), "holds a cost that is infinite")
            if model == POLYNOMIAL:
                self._require(needed <= 10, "a polynomial of more than 10 terms is not supported")
                yield Polynomial(tuple(c / 1000**degree for degree, c in enumerate(reversed(numbers[:needed]))))
                continue
            points = tuple(zip((1000 * mw for mw in numbers[:needed:2]), numbers[1:needed:2], strict=True))
            rising = len(points) > 1 and all(a < b for (a, _), (b, _) in pairwise(points))
            self._require(rising, "a piecewise cost needs two or more points, in rising order of power")
            curve = Piecewise(points)
            convex = all(curve(power) <= cost + 1e-6 * (1 + abs(cost)) for power, cost in points)
            self._require(convex, "the piecewise cost is not convex")
            yield curve

    def _buses(self) -> dict[int, Bus]:
        buses: dict[int, Bus] = {}
        for number, kind, p, q, g, b, *_, high, low in self._rows("bus", 13):
            self._require(number.is_integer(), f"the bus number {number:g} is not a whole number")
            self._require(number not in buses, f"bus {number:g} is defined twice")
            self._require(0 <= low <= high and high > 0, f"Vmin {low:g} and Vmax {high:g} are not a voltage band")
            self._require(len(buses) < MAX_BUSES, f"more than the limit of {MAX_BUSES} buses")
            if kind == ISOLATED:
                self._isolated.add(int(number))
            else:
                buses[int(number)] = Bus(int(number), 1000 * p, 1000 * q, 1000 * g, -1000 * b, low, high)
        return buses

    def _branches(self, buses: dict[int, Bus]) -> Iterator[Branch]:
        for sending, receiving, r, x, b, rating, _, _, ratio, shift, status, *angles in self._rows("branch", 11, 13):
            if not status or {sending, receiving} & self._isolated:
                continue
            for end in (sending, receiving):
                self._require(end in buses, f"unknown bus {end:g}")
            self._require(sending != receiving, f"both ends are at bus {sending:g}")
            self._require(abs(complex(r, x)) > 1e-9, "r and x are both zero; join the two buses into one")
            self._require(rating >= 0 and ratio >= 0, "the rating and the ratio cannot be negative")
            # To MATPOWER, two zeros and 360 degrees both mean no limit.
            low, high = angles if len(angles) == 2 and any(angles) else (-360, 360)
            limits = low if low > -360 else -math.inf, high if high < 360 else math.inf
            yield Branch(int(sending), int(receiving), r, x, b, 1000 * rating or None, ratio or 1.0, shift, *limits)

    def _rows(self, name: str, columns: int, most: int = 0) -> Iterator[list[float]]:
        """The first columns of each row. Until the next, errors name its place."""
        self._place = f"mpc.{name}"
        self._require(name in self._fields.tables, "the file does not define this table")
        table = self._fields.tables[name]
        for i, (line, row) in enumerate(
            zip(self._fields.lines[name], table[:, : max(columns, most)].tolist(), strict=True)
        ):
            self._place = f"line {line}, {name} row {i + 1}"
            self._require(len(row) >= columns, f"has {len(row)} columns, and needs {columns}")
            finite = row[:1] if name == "gen" else row[:columns]  # a generator's limits may be infinite
            usable = all(abs(number) < 1e12 for number in finite) and not any(map(math.isnan, row))
            self._require(usable, "holds a value that is infinite or not a number")
            yield row

    def _require(self, holds: bool, cause: str) -> None:
        if not holds:
            raise InputError(self._path, self._place, cause)
