"""pandapower's transformers as nameplates. One with three windings is three with two, which meet at a star point."""

import math
from collections.abc import Iterable, Mapping

from adapters.files.pandapower_tables import Row
from config.settings import Number
from config.site.nameplates import Transformer

SIDES = ("hv", "mv", "lv")
# A winding whose share of the impedance is nothing still needs some, to be a branch.
LEAST_X_PCT_PER_MVA = 1e-4


class Winding(Transformer):
    """Its share of the impedances between the windings may be negative."""

    vk_pct: Number
    vkr_pct: Number

    @property
    def x_pct(self) -> float:
        return math.copysign(super().x_pct, self.vk_pct)

    def _check_impedance(self) -> None:
        """Those between the windings are checked instead."""


def has_unsupported_tap(row: Row) -> bool:
    """Only a single tap that changes the ratio alone is supported."""
    turns_phase = row.get("tap_changer_type", "Ratio") != "Ratio" or row.get("tap_phase_shifter")
    if _tap_steps(row) and (turns_phase or row.get("tap_step_degree")):
        return True
    return bool(row.get("tap_dependency_table") or row.get("tap_dependent_impedance") or _tap_steps(row, "tap2"))


def two_windings(row: Row) -> Row:
    parallel = row.get("parallel", 1)
    return {
        "from_bus": row["hv_bus"],
        "to_bus": row["lv_bus"],
        "rated_kva": 1000 * row["sn_mva"] * parallel,
        "from_kv": row["vn_hv_kv"] * _tap_factor(row, "hv"),
        "to_kv": row["vn_lv_kv"] * _tap_factor(row, "lv"),
        "vk_pct": row["vk_percent"],
        "vkr_pct": row["vkr_percent"],
        "iron_loss_kw": row["pfe_kw"] * parallel,
        "no_load_current_pct": row["i0_percent"],
        "shift_deg": row.get("shift_degree", 0),
    }


def three_windings(row: Row, star_bus: int) -> dict[str, Winding]:
    """By side. The star point is at the voltage of the high-voltage side."""
    windings = {}
    for side, z_pct in _star_impedances_pct(row).items():
        outer_kv, inner_kv = row[f"vn_{side}_kv"], row["vn_hv_kv"]
        if row.get("tap_at_star_point"):
            inner_kv /= _tap_factor(row, side)
        else:
            outer_kv *= _tap_factor(row, side)
        ends = [(row[f"{side}_bus"], outer_kv), (star_bus, inner_kv)]
        (from_bus, from_kv), (to_bus, to_kv) = ends if side == "hv" else reversed(ends)
        has_iron = side == row.get("loss_side", "hv")
        windings[side] = Winding(
            from_bus=from_bus,
            to_bus=to_bus,
            rated_kva=1000 * row[f"sn_{side}_mva"],
            from_kv=from_kv,
            to_kv=to_kv,
            vk_pct=math.copysign(abs(z_pct), z_pct.imag),
            vkr_pct=z_pct.real,
            iron_loss_kw=row["pfe_kw"] * has_iron,
            no_load_current_pct=row["i0_percent"] * has_iron,
            shift_deg=row.get(f"shift_{side}_degree", 0),
        )
    return windings


def star_kv(windings: Iterable[Winding], bus_kv: Mapping[int, float]) -> float:
    """The base that gives the stiffest winding a ratio of 1. A power flow starts flat, and could not cross it else."""
    stiffest = min(windings, key=lambda winding: abs(winding.vk_pct) / winding.rated_kva)
    if stiffest.from_bus in bus_kv:
        return stiffest.to_kv * bus_kv[stiffest.from_bus] / stiffest.from_kv
    return stiffest.from_kv * bus_kv[stiffest.to_bus] / stiffest.to_kv


def _star_impedances_pct(row: Row) -> dict[str, complex]:
    """Each on its winding's own rating.

    pandapower's vk_hv is between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv. Each is on the
    smaller rating of its pair.
    """
    pairs = {}
    for side, other in zip(SIDES, (*SIDES[1:], SIDES[0]), strict=True):
        vk, vkr = row[f"vk_{side}_percent"], row[f"vkr_{side}_percent"]
        if not 0 <= vkr < vk:
            raise ValueError(f"vkr_{side}_percent must be from 0 to below vk_{side}_percent")
        smaller_mva = min(row[f"sn_{side}_mva"], row[f"sn_{other}_mva"])
        pairs[side, other] = complex(vkr, math.sqrt(vk**2 - vkr**2)) / smaller_mva
    shares = {}
    for side in SIDES:
        per_mva = sum(z if side in pair else -z for pair, z in pairs.items()) / 2
        if abs(per_mva.imag) < LEAST_X_PCT_PER_MVA:
            per_mva = complex(per_mva.real, LEAST_X_PCT_PER_MVA)
        shares[side] = per_mva * row[f"sn_{side}_mva"]
    return shares


def _tap_steps(row: Row, tap: str = "tap") -> float:
    # Since pandapower 3, a tap whose type is empty has no effect. Older files have no such column.
    if f"{tap}_pos" not in row or f"{tap}_changer_type" in row["empty"]:
        return 0
    return float(row[f"{tap}_pos"] - row.get(f"{tap}_neutral", 0))


def _tap_factor(row: Row, side: str) -> float:
    steps = _tap_steps(row)
    return 1 + steps * row.get("tap_step_percent", 0) / 100 if steps and row.get("tap_side") == side else 1.0
