"""Corrects the command at each poll, by what is measured, so that the plant stays within its limits."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from adapters.clamp import clamp
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from daemon.supervision.lookahead import Lookahead
from daemon.supervision.margins import Margins
from daemon.supervision.monitor import Monitor
from daemon.supervision.offsets import Offsets
from daemon.supervision.refusals import Refusal, Refusals
from daemon.supervision.responses import (
    AFTER_A_RISE,
    LESS_SUN,
    NOW,
    ON_THE_WAY,
    SETTLED,
    SOON,
    Lever,
    Responses,
    Writes,
)
from daemon.supervision.tap_moves import TapMoves
from optimizer.regulation import correction
from optimizer.regulation.correction import ROUNDING, correct, holds
from optimizer.regulation.limits import Kind
from optimizer.regulation.prediction import Limits, Moment, Predictor, Range

# A correction is left as it is unless it would change by this share of its setpoint's range.
DEAD_BAND = 0.005
# Of an inverter's rating: the sun that is tried for at each poll while a battery has room, and a limit's usual step.
PROBE, LIMIT_STEP = 0.05, 0.02
# Of a limit's size: 0.002 pu, or 1%.
BROKEN = 0.01


@dataclass(frozen=True)
class Terms:
    """What regulation must respect, beside the site file."""

    # For each connection.
    exchange_kw: Sequence[Range]
    most_kvar: Sequence[float]
    # By device and point. A pinned setpoint stays, and a pinned limit is not passed.
    pins: Mapping[tuple[str, str], float]
    # The inverters whose limits follow the grid's meter.
    following: Collection[str]
    # The taps that it may move.
    free_taps: Collection[str]
    # The breaker is due to open, so the generators should take the exchange over.
    handover: bool
    # Of a balancing battery. Charging any faster, it would fill within the step, and its power would end all at once.
    least_kw: Mapping[str, float]


class Regulator:
    def __init__(self, files: SiteFiles, monitor: Monitor) -> None:
        self._files, self._monitor = files, monitor
        self._offsets, self._margins = Offsets(), Margins()
        self._tap_moves, self._refusals = TapMoves(), Refusals()
        self.refused: frozenset[Refusal] = frozenset()
        # By device and point: the command's value, and what was made of it.
        self._corrections: dict[tuple[str, str], tuple[float, float]] = {}
        # By how much an island's frequency is expected to change with the last writes.
        self.hz_change = 0.0
        # The kinds of limit that are broken, and that the last writes are expected to leave so.
        self.not_held: frozenset[Kind] = frozenset()

    def begin_command(self) -> None:
        self._tap_moves = TapMoves()

    def look(self, view: View, sent: Writes, terms: Terms, seconds: float, now: float) -> Lookahead | None:
        """`seconds` is the time between polls. None without an estimate of the network."""
        monitor, files = self._monitor, self._files
        self.hz_change, self.not_held = 0.0, frozenset()
        told_kw = {name: values["ref_kw"] for name, values in sent.items() if "ref_kw" in values}
        self.refused = self._refusals.found(view, told_kw, now)
        if (estimate := monitor.estimate) is None:
            return None
        responses = Responses(
            files, view, estimate.vm_pu, sent, self._offsets, self.refused, monitor.demands_kva, seconds
        )
        self._offsets.add(responses.errors(), now)
        predictor = Predictor(files.site, files.network, monitor.flow, estimate, terms.exchange_kw, terms.most_kvar)
        return Lookahead(responses, predictor)

    def regulated(self, wanted: Writes, ahead: Lookahead | None, terms: Terms, elapsed_seconds: float) -> Writes:
        """While the plant cannot be seen, the corrections of an unchanged command stay."""
        wanted = self._tap_moves.added_to(wanted)
        if ahead is None:
            self._margins.expect([])
            return _changed(wanted, self._standing(wanted))
        present = ahead.present
        if elapsed_seconds:
            self._margins.add(present, elapsed_seconds)
        margins = self._margins.of(present)
        changes = self._corrected(wanted, ahead, terms, margins)
        if taps := self._tap_moves.better(_changed(wanted, changes), ahead, margins["voltage"] / 2, terms.free_taps):
            wanted |= taps
            changes = self._corrected(wanted, ahead, terms, margins)
        if holds(present, {kind: margin / 2 for kind, margin in margins.items()}):
            changes |= self._within_dead_band(wanted, changes)
        self._corrections = {key: (wanted[key[0]][key[1]], value) for key, value in changes.items()}
        self.not_held &= _broken(present)
        return _changed(wanted, changes)

    def _corrected(
        self, wanted: Writes, ahead: Lookahead, terms: Terms, margins: correction.Margins
    ) -> dict[tuple[str, str], float]:
        """First the generators' references for the long run, and then all that is quick for the way there."""
        changes = _limits_by_the_meter(wanted, ahead, terms, margins)
        moments, levers = ahead.responses.to(_changed(wanted, changes))
        levers = _usable(levers, wanted, terms)
        if slow := _generator_references(moments[SETTLED], levers, ahead.predictor, terms, margins):
            changes |= slow
            moments, levers = ahead.responses.to(_changed(wanted, changes))
            levers = _usable(levers, wanted, terms)
        on_the_way = {name: moment for name, moment in moments.items() if name in ON_THE_WAY}
        quick = correct(ahead.predictor, on_the_way, [lever.move for lever in levers], margins)
        predictions = quick.predictions
        self._margins.expect([prediction.limits for prediction in predictions.values()])
        self.hz_change = float(predictions[NOW].solution.state.hz) if NOW in predictions else 0.0
        if NOW in predictions and SOON in predictions:
            self.not_held = _not_mending(predictions[NOW].limits, predictions[SOON].limits)
        return changes | _setpoints(list(zip(levers, quick.amounts.tolist(), strict=True)))

    def _standing(self, wanted: Writes) -> dict[tuple[str, str], float]:
        return {
            (name, point): value
            for (name, point), (commanded, value) in self._corrections.items()
            if wanted.get(name, {}).get(point) == commanded
        }

    def _within_dead_band(
        self, wanted: Writes, changes: Mapping[tuple[str, str], float]
    ) -> dict[tuple[str, str], float]:
        kept = {}
        for (name, point), old in self._standing(wanted).items():
            declared, new = self._files.points[name].setpoints[point], changes.get((name, point), wanted[name][point])
            if abs(new - old) < DEAD_BAND * (declared.high - declared.low):
                kept[name, point] = old
        return kept


def _generator_references(
    settled: Moment, levers: list[Lever], predictor: Predictor, terms: Terms, margins: correction.Margins
) -> dict[tuple[str, str], float]:
    if not any(lever.move.moments == (SETTLED,) for lever in levers):
        return {}
    if terms.handover:
        predictor = predictor.aiming_at((0.0, 0.0))
        margins = {kind: margin for kind, margin in margins.items() if kind != "exchange"}
    amounts = correct(predictor, {SETTLED: settled}, [lever.move for lever in levers], margins).amounts
    used = zip(levers, amounts.tolist(), strict=True)
    return _setpoints([(lever, amount) for lever, amount in used if lever.move.moments == (SETTLED,)])


def _limits_by_the_meter(
    wanted: Writes, ahead: Lookahead, terms: Terms, margins: correction.Margins
) -> dict[tuple[str, str], float]:
    """Each inverter may add its share of what the site imports. While a battery has room, it may try for more."""
    view = ahead.responses.view
    pvs = [pv for pv in view.site.curtailables if pv.name in terms.following and wanted.get(pv.name)]
    given_kw = {name: max(values["kw"], 0) for name, values in view.snapshot.good(pvs).items()}
    as_they_give = _changed(wanted, {(name, "limit_kw"): kw for name, kw in given_kw.items()})
    if not pvs or (limits := ahead.after(as_they_give, NOW)) is None:
        return {}
    _, export_excess = (limits["exchange"].excess + margins["exchange"]).reshape(2, -1)
    spare_kw = -export_excess[[grid in view.closed_grids for grid in view.site.grids]].sum() * ahead.predictor.size_kw
    batteries = {battery.name for battery in view.site.batteries}
    levers = _usable(ahead.responses.to(wanted)[1], wanted, terms)
    room_kw = sum(lever.move.most for lever in levers if lever.move.device in batteries and lever.move.direction == -1)
    rated_kw = sum(pv.rated_kw for pv in pvs)
    more = max(spare_kw, min(spare_kw + room_kw, max(spare_kw, 0) + PROBE * rated_kw), 0) / rated_kw
    changes = {}
    for pv in pvs:
        limit_kw, step_kw = given_kw[pv.name] + more * pv.rated_kw, LIMIT_STEP * pv.rated_kw
        if more > 2 * LIMIT_STEP and not ahead.responses.is_at_its_limit(pv):
            limit_kw = step_kw * math.floor(limit_kw / step_kw)
        changes[pv.name, "limit_kw"] = clamp(limit_kw, 0, terms.pins.get((pv.name, "limit_kw"), pv.rated_kw))
    return changes


def _usable(levers: list[Lever], wanted: Writes, terms: Terms) -> list[Lever]:
    usable = []
    for lever in levers:
        name, pinned = lever.move.device, terms.pins.get((lever.move.device, lever.point))
        if (
            lever.point == "ref_kw"
            and pinned is not None
            and math.isclose(pinned, wanted[name]["ref_kw"], abs_tol=0.01)
        ):
            continue
        move = lever.move
        if name in terms.following and move.moments == AFTER_A_RISE:
            # Sun that the plan has not counted on is worth a battery's while too.
            move = replace(move, cost=LESS_SUN / 2)
        if name in terms.least_kw and move.direction == -1:
            move = replace(move, most=clamp(lever.origin - terms.least_kw[name], 0, move.most))
        usable.append(replace(lever, move=move))
    return usable


def _setpoints(used: list[tuple[Lever, float]]) -> dict[tuple[str, str], float]:
    """Of two levers on one setpoint, the later goes further."""
    return {
        (lever.move.device, lever.point): lever.origin + lever.per_amount * amount
        for lever, amount in used
        if amount > 1e-6
    }


def _changed(writes: Writes, changes: Mapping[tuple[str, str], float]) -> Writes:
    return {
        name: {point: changes.get((name, point), value) for point, value in values.items()}
        for name, values in writes.items()
    }


def _broken(limits: Limits) -> frozenset[Kind]:
    return frozenset(kind for kind, limit in limits.items() if (limit.excess > BROKEN).any())


def _not_mending(now: Limits, soon: Limits) -> frozenset[Kind]:
    """What a ramp, a tap or a start is still mending needs no new plan."""
    return frozenset(kind for kind in _broken(soon) if soon[kind].total_excess > now[kind].total_excess - ROUNDING)
