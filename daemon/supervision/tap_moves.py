"""When a tap does not go where the command sends it: it waits for a starting unit, or makes one move of its own."""

from collections.abc import Collection

import numpy as np

from config.devices.tap_changer import TapChanger
from daemon.supervision.lookahead import Lookahead, is_worse
from daemon.supervision.responses import Writes
from optimizer.arrays import Reals
from optimizer.regulation.correction import ROUNDING
from optimizer.regulation.prediction import Limits


def with_taps_paced(wanted: Writes, ahead: Lookahead) -> Writes:
    """A tap's target may count on a unit that is still starting. A step that would do harm without it waits."""
    view = ahead.responses.view
    units, taps = view.snapshot.good(view.site.generators), view.snapshot.good(view.site.tap_changers)
    starting = [name for name, unit in units.items() if not unit["running"] and wanted.get(name, {}).get("run")]
    staying = {name: {"target_position": tap["position"]} for name, tap in taps.items() if wanted.get(name)}
    if not starting or wanted | staying == wanted:
        return wanted
    meanwhile: Writes = wanted | {name: {} for name in starting}
    stepped = ahead.after(meanwhile)
    return wanted | staying if stepped and is_worse(stepped, ahead.after(meanwhile | staying), {"voltage"}) else wanted


class TapMoves:
    """A tap wears, so it is the last resort for a voltage. With one move for each command, it cannot hunt."""

    def __init__(self) -> None:
        self._made: Writes = {}
        # Where each tap stood when the command came.
        self._began: dict[str, float] = {}

    def added_to(self, wanted: Writes) -> Writes:
        return wanted | {name: target for name, target in self._made.items() if wanted.get(name)}

    def better(self, writes: Writes, ahead: Lookahead, margin: Reals, free: Collection[str]) -> Writes:
        """The one change of a tap's target that brings the voltages furthest towards their margin, if any does."""
        view = ahead.responses.view
        measured = view.snapshot.good(tap for tap in view.site.tap_changers if writes.get(tap.name))
        positions = {name: values["position"] for name, values in measured.items()}
        self._began = positions | self._began
        taps = [tap for tap in view.site.tap_changers if tap.name in positions and tap.name in free]
        if not taps or (expected := ahead.after(writes)) is None or _lacking(expected, margin) < ROUNDING:
            return {}
        best, least = dict[str, dict[str, float]](), _lacking(expected, margin) - ROUNDING
        for tap in taps:
            for target in self._targets(tap, positions[tap.name], writes[tap.name]["target_position"]):
                change = {tap.name: {"target_position": target}}
                limits = ahead.after(writes | change)
                if limits and _lacking(limits, margin) < least and not is_worse(limits, expected, limits):
                    best, least = change, _lacking(limits, margin)
        self._made |= {name: values for name, values in best.items() if values["target_position"] != positions[name]}
        return dict(best)

    def _targets(self, tap: TapChanger, position: float, target: float) -> list[float]:
        if tap.name in self._made:
            return []
        if position != target:
            return [position]
        if abs(position - self._began[tap.name]) >= tap.max_changes_per_step:
            return []
        return [other for other in (position - 1, position + 1) if tap.min_position <= other <= tap.max_position]


def _lacking(limits: Limits, margin: Reals) -> float:
    return float(np.maximum(limits["voltage"].excess + margin, 0).sum())
