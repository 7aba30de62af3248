"""A network saved by `pandapower.to_json`.

Its tables are read as plain data. pandapower's own reader builds whatever objects a file names, and takes
seconds to import.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.files.document import Document
from config.errors import InputError
from config.network import Network
from config.site.nameplates import Nameplates

LIMIT_MB = 50
UNSUPPORTED = (
    *("trafo3w", "impedance", "ward", "xward", "motor", "dcline", "asymmetric_load"),
    *("svc", "ssc", "tcsc", "vsc", "line_dc"),
)
# A closed switch between two buses, as a line: a micro-ohm or so per kV squared.
SWITCH_OHM_PER_KV2 = 1e-6
Row = dict[str, Any]


def read_pandapower(path: Path) -> Network:
    content = Document.from_json(path, LIMIT_MB).content
    if not isinstance(content, dict) or content.get("_class") != "pandapowerNet":
        raise InputError(path, "", "not a network saved by pandapower.to_json")
    net = _Net(path, content.get("_object"))
    try:
        return net.network()
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(path, net.place, f"a value is missing or malformed: {error}") from None


class _Net:
    def __init__(self, path: Path, tables: Any) -> None:
        self._path, self._tables, self.place = path, tables, ""
        self._buses: dict[int, Row] = {}
        self._open: set[tuple[str, int]] = set()

    def network(self) -> Network:
        self._buses = {number: _bus(number, row) for number, row in self._rows("bus")}
        for table in UNSUPPORTED:
            for _ in self._rows(table):
                raise InputError(self._path, self.place, "this kind of element is not supported")
        self._add_loads_and_shunts()
        lines = self._switches()
        for index, row in self._branches("line", "l", "from_bus", "to_bus"):
            lines[f"line {index}"] = _line(row)
        transformers = {
            f"trafo {i}": self._transformer(row) for i, row in self._branches("trafo", "t", "hv_bus", "lv_bus")
        }
        tables = {
            "bus": {f"bus {n}": bus for n, bus in self._buses.items()},
            "line": lines,
            "transformer": transformers,
        }
        try:
            plates = Nameplates.model_validate({name: list(rows.values()) for name, rows in tables.items()})
        except ValidationError as invalid:
            error = invalid.errors()[0]
            key = error["loc"] + getattr(error.get("ctx", {}).get("error"), "path", ())
            place = list(tables[str(key[0])])[int(key[1])] if len(key) > 2 else ""
            raise InputError(self._path, place, f"{key[-1]}: {error['msg'].removeprefix('Value error, ')}") from None
        if not isinstance(hz := self._tables.get("f_hz"), int | float) or not 0 < hz < math.inf:
            raise InputError(self._path, "f_hz", f"should be a frequency above 0, not {hz!r}")
        return plates.network(hz)

    def _rows(self, table: str) -> Iterator[tuple[int, Row]]:
        """The index and the known values of each row in service. Until the next, errors name its place."""
        self.place = table
        frame = json.loads(self._tables[table]["_object"]) if table in self._tables else {"index": [], "data": []}
        for index, values in zip(frame["index"], frame["data"], strict=True):
            self.place = f"{table} {index}"
            row = {name: value for name, value in zip(frame["columns"], values, strict=True) if value is not None}
            if row.get("in_service", True) and (table == "bus" or row.get("bus") in self._buses or "bus" not in row):
                yield index, row

    def _branches(self, table: str, switch_type: str, *ends: str) -> Iterator[tuple[int, Row]]:
        for index, row in self._rows(table):
            if (switch_type, index) not in self._open and all(row[end] in self._buses for end in ends):
                yield index, row

    def _add_loads_and_shunts(self) -> None:
        for _, load in self._rows("load"):
            if any(value for name, value in load.items() if name.startswith("const_")):
                raise InputError(self._path, self.place, "only constant-power loads are supported")
            self._add(load, "load", load.get("scaling", 1))
        for _, shunt in self._rows("shunt"):
            bus_kv = self._buses[shunt["bus"]]["kv"]
            self._add(shunt, "shunt", shunt.get("step", 1) * (bus_kv / shunt.get("vn_kv", bus_kv)) ** 2)

    def _add(self, row: Row, kind: str, factor: float) -> None:
        bus = self._buses[row["bus"]]
        bus[f"{kind}_kw"] += 1000 * factor * row["p_mw"]
        bus[f"{kind}_kvar"] += 1000 * factor * row["q_mvar"]

    def _switches(self) -> dict[str, Row]:
        """Notes the open ones, and returns the closed ones between buses as lines."""
        lines = {}
        for _, switch in self._rows("switch"):
            if not switch["closed"]:
                self._open.add((switch["et"], switch["element"]))
            elif switch["et"] == "b" and switch["element"] in self._buses:
                ohm = switch.get("z_ohm") or SWITCH_OHM_PER_KV2 * self._buses[switch["bus"]]["kv"] ** 2
                impedance = {"length_km": 1, "r_ohm_per_km": ohm / math.sqrt(2), "x_ohm_per_km": ohm / math.sqrt(2)}
                lines[self.place] = {"from_bus": switch["bus"], "to_bus": switch["element"], **impedance}
        return lines

    def _transformer(self, row: Row) -> Row:
        kv = {"hv": row["vn_hv_kv"], "lv": row["vn_lv_kv"]}
        steps = row.get("tap_pos", 0) - row.get("tap_neutral", 0) if "tap_pos" in row else 0
        # Since pandapower 3, a tap with no type has no effect.
        kind = row.get("tap_changer_type", None if "tap_phase_shifter" not in row else "Ratio")
        if steps and kind:
            if kind != "Ratio" or any(map(row.get, ("tap_step_degree", "tap_phase_shifter", "tap_dependency_table"))):
                raise InputError(self._path, self.place, "only taps that change the ratio alone are supported")
            kv[row["tap_side"]] *= 1 + steps * row["tap_step_percent"] / 100
        parallel = row.get("parallel", 1)
        return {
            "from_bus": row["hv_bus"],
            "to_bus": row["lv_bus"],
            "rated_kva": 1000 * row["sn_mva"] * parallel,
            "from_kv": kv["hv"],
            "to_kv": kv["lv"],
            "vk_pct": row["vk_percent"],
            "vkr_pct": row["vkr_percent"],
            "iron_loss_kw": row["pfe_kw"] * parallel,
            "no_load_current_pct": row["i0_percent"],
            "shift_deg": row.get("shift_degree", 0),
        }


def _bus(number: int, row: Row) -> Row:
    band = {key: row[column] for key, column in (("min_pu", "min_vm_pu"), ("max_pu", "max_vm_pu")) if column in row}
    powers = dict.fromkeys(("load_kw", "load_kvar", "shunt_kw", "shunt_kvar"), 0.0)
    return {"number": number, "kv": row["vn_kv"], **band, **powers}


def _line(row: Row) -> Row:
    same = ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "parallel")
    amps = 1000 * row.get("max_i_ka", 0) * row.get("df", 1) * row.get("max_loading_percent", 100) / 100
    return {name: row[name] for name in same} | {"max_amps": amps or None}
