"""A network saved by `pandapower.to_json`."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.files.document import Document
from adapters.files.pandapower_tables import Remarks, Row, Tables
from adapters.files.pandapower_transformers import has_unsupported_tap, star_kv, three_windings, two_windings
from config.errors import InputError
from config.network import Network
from config.site.nameplates import Nameplates

log = logging.getLogger(__name__)

LIMIT_MB = 50
READ = ("bus", "line", "trafo", "trafo3w", "switch", "load", "asymmetric_load", "shunt", "ext_grid")
# Without these it would be another network. Any other element is a device, and devices come from the site file.
UNSUPPORTED = ("impedance", "ward", "xward", "motor", "dcline", "svc", "ssc", "tcsc", "vsc", "line_dc")
# A closed switch between two buses is a line that drops this much with the whole load, taken as from 1 to 100 MW.
# With less impedance than that, rounding would upset the power balance.
SWITCH_DROP_PU, LEAST_MW, MOST_MW = 1e-6, 1, 100
NO_BAND = {"min_vm_pu": 0, "max_vm_pu": 2}


def read_pandapower(path: Path) -> Network:
    content = Document.from_json(path, LIMIT_MB).content
    saved = content.get("_object") if isinstance(content, dict) and content.get("_class") == "pandapowerNet" else None
    if not isinstance(saved, dict):
        raise InputError(path, "", "not a network saved by pandapower.to_json")
    if not isinstance(hz := saved.get("f_hz"), int | float) or not 0 < hz < math.inf:
        raise InputError(path, "f_hz", f"should be a frequency above 0, not {hz!r}")
    tables = Tables(saved)
    try:
        return _Net(path, tables, hz).network()
    except ValidationError as invalid:
        error = invalid.errors()[0]
        raise InputError(path, tables.place, f"{error['loc'][-1]}: {error['msg']}") from None
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(path, tables.place, f"a value is missing or malformed: {error}") from None


class _Net:
    """Gathers nameplates, each under the name of its row."""

    def __init__(self, path: Path, tables: Tables, hz: float) -> None:
        self._path, self._tables, self._hz = path, tables, hz
        self._buses = {number: _bus(number, row) for number, row in tables.rows("bus")}
        self._lines: dict[str, Row] = {}
        self._transformers: dict[str, Any] = {}
        self._star_points: set[int] = set()
        # The type of each open switch, its element and its bus.
        self._open: set[tuple[str, int, int]] = set()
        self._unsupported, self._ignored, self._spare, self._summed = Remarks(), Remarks(), Remarks(), Remarks()

    def network(self) -> Network:
        self._note_other_elements()
        self._add_loads()
        self._add_shunts()
        self._add_switches()
        self._add_lines()
        self._add_two_winding_transformers()
        self._add_three_winding_transformers()
        infeeds = tuple(dict.fromkeys(row["bus"] for _, row in self._at_buses("ext_grid")))
        if self._unsupported:
            raise InputError(self._path, "", self._remarks())
        network = self._nameplates().network(self._hz)
        buses = (replace(bus, is_star_point=bus.number in self._star_points) for bus in network.buses)
        network = self._without_spare_buses(replace(network, buses=tuple(buses), infeeds=infeeds))
        if remarks := self._remarks():
            log.warning("%s: %s", self._path, remarks)
        return network

    def _without_spare_buses(self, network: Network) -> Network:
        """Such as a second busbar behind open switches. A load that is cut off stays, for the site to refuse."""
        used = [bus.number for bus in network.buses if bus.load_kw or bus.load_kvar or bus.number in network.infeeds]
        spare = network.cut_off_from(*used) if used else []
        for number in spare:
            self._spare.add("bus", number)
        return network.only(network.bus_index.keys() - spare)

    def _remarks(self) -> str:
        remarks = {
            "Not supported": self._unsupported,
            "Ignored (devices come from the site file)": self._ignored,
            "Left out, with no branch to any load or external grid": self._spare,
            "Summed over the phases, since the model is balanced and shows no unbalance": self._summed,
        }
        return ". ".join(f"{heading}: {rows}" for heading, rows in remarks.items() if rows)

    def _nameplates(self) -> Nameplates:
        buses = {f"bus {number}": bus for number, bus in self._buses.items()}
        tables = {"bus": buses, "line": self._lines, "transformer": self._transformers}
        try:
            return Nameplates.model_validate({name: list(rows.values()) for name, rows in tables.items()})
        except ValidationError as invalid:
            error = invalid.errors()[0]
            key = error["loc"] + getattr(error.get("ctx", {}).get("error"), "path", ())
            place = list(tables[str(key[0])])[int(key[1])] if len(key) > 2 else ""
            raise InputError(self._path, place, f"{key[-1]}: {error['msg'].removeprefix('Value error, ')}") from None

    def _at_buses(self, table: str) -> Iterator[tuple[int, Row]]:
        """An element at a bus that is out of service is out of service too."""
        return ((i, row) for i, row in self._tables.rows(table) if "bus" not in row or row["bus"] in self._buses)

    def _is_live(self, switch_type: str, element: int, bus: int) -> bool:
        return bus in self._buses and (switch_type, element, bus) not in self._open

    def _note_other_elements(self) -> None:
        for table in self._tables.names:
            for index, row in self._at_buses(table) if table not in READ else ():
                if table in UNSUPPORTED:
                    self._unsupported.add(table, index)
                elif "in_service" in row:  # costs, measurements and drawings have none
                    self._ignored.add(table, index)

    def _add_loads(self) -> None:
        for index, load in self._at_buses("load"):
            if any(value for name, value in load.items() if name.startswith("const_")):
                self._unsupported.add("load", index, "the dependence on voltage")
            self._draw(load["bus"], "load", complex(load["p_mw"], load["q_mvar"]) * load.get("scaling", 1))
        for index, load in self._at_buses("asymmetric_load"):
            self._summed.add("asymmetric_load", index)
            mva = sum(complex(load[f"p_{phase}_mw"], load[f"q_{phase}_mvar"]) for phase in "abc")
            self._draw(load["bus"], "load", mva * load.get("scaling", 1))

    def _add_shunts(self) -> None:
        for index, shunt in self._at_buses("shunt"):
            if shunt.get("step_dependency_table"):
                self._unsupported.add("shunt", index, "the table of steps")
            bus_kv = self._buses[shunt["bus"]]["kv"]
            factor = shunt.get("step", 1) * (bus_kv / shunt.get("vn_kv", bus_kv)) ** 2
            self._draw(shunt["bus"], "shunt", factor * complex(shunt["p_mw"], shunt["q_mvar"]))

    def _draw(self, bus: int, kind: str, mva: complex) -> None:
        self._buses[bus][f"{kind}_kw"] += 1000 * mva.real
        self._buses[bus][f"{kind}_kvar"] += 1000 * mva.imag

    def _add_switches(self) -> None:
        load_mw = min(max(sum(bus["load_kw"] for bus in self._buses.values()) / 1000, LEAST_MW), MOST_MW)
        for index, switch in self._at_buses("switch"):
            if not switch["closed"]:
                self._open.add((switch["et"], switch["element"], switch["bus"]))
            elif switch["et"] == "b" and switch["element"] in self._buses:
                ohm = switch.get("z_ohm") or SWITCH_DROP_PU * self._buses[switch["bus"]]["kv"] ** 2 / load_mw
                impedance = {"length_km": 1, "r_ohm_per_km": ohm / math.sqrt(2), "x_ohm_per_km": ohm / math.sqrt(2)}
                self._lines[f"switch {index}"] = {"from_bus": switch["bus"], "to_bus": switch["element"], **impedance}

    def _add_lines(self) -> None:
        for index, line in self._tables.rows("line"):
            live = [bus for bus in (line["from_bus"], line["to_bus"]) if self._is_live("l", index, bus)]
            km = line["length_km"] * line["parallel"]
            siemens = 1e-6 * line.get("g_us_per_km", 0) * km
            if len(live) == 2:
                self._lines[f"line {index}"] = _line(line)
                drawn = complex(siemens / 2)
            else:  # a cable that is open at one end is still charged from the other
                drawn = complex(siemens, -2e-9 * math.pi * self._hz * line["c_nf_per_km"] * km)
            for bus in live:
                self._draw(bus, "shunt", drawn * self._buses[bus]["kv"] ** 2)

    def _add_two_winding_transformers(self) -> None:
        for index, row in self._tables.rows("trafo"):
            if all(self._is_live("t", index, row[end]) for end in ("hv_bus", "lv_bus")):
                self._note_transformer("trafo", index, row)
                self._transformers[f"trafo {index}"] = two_windings(row)

    def _add_three_winding_transformers(self) -> None:
        for index, row in self._tables.rows("trafo3w"):
            star = self._tables.next_index("bus") + index
            windings = three_windings(row, star)
            live = [side for side in windings if self._is_live("t3", index, row[f"{side}_bus"])]
            if len(live) > 1:
                self._note_transformer("trafo3w", index, row)
                self._star_points.add(star)
                kv = star_kv((windings[side] for side in live), {n: bus["kv"] for n, bus in self._buses.items()})
                self._buses[star] = _bus(star, {"vn_kv": kv, **NO_BAND})
                self._transformers |= {f"trafo3w {index}, {side} side": windings[side] for side in live}

    def _note_transformer(self, table: str, index: int, row: Row) -> None:
        if has_unsupported_tap(row):
            self._unsupported.add(table, index, "the phase-shifting, tabulated or second tap")
        if row.get("df", 1) != 1 or row.get("max_loading_percent", 100) != 100:
            self._ignored.add(table, index, "the derating")


def _bus(number: int, row: Row) -> Row:
    band = {key: row[column] for key, column in (("min_pu", "min_vm_pu"), ("max_pu", "max_vm_pu")) if column in row}
    powers = dict.fromkeys(("load_kw", "load_kvar", "shunt_kw", "shunt_kvar"), 0.0)
    return {"number": number, "kv": row["vn_kv"], **band, **powers}


def _line(row: Row) -> Row:
    same = ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "parallel")
    amps = 1000 * row.get("max_i_ka", 0) * row.get("df", 1) * row.get("max_loading_percent", 100) / 100
    return {name: row[name] for name in same} | {"max_amps": amps or None}
