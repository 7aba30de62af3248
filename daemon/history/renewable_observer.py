"""Finds what wind and water offer from the units' readings, and draws their forecasts towards that."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.clamp import clamp
from adapters.field.view import View
from adapters.forecasts.outlook import LATEST_READING, Origin
from config.devices.renewable import Renewable
from config.site.site import Site
from daemon.history.pv_observer import AT_LIMIT, PLAUSIBLE
from optimizer.step import Step

# Half-lives: of a gust in the mean, and of a forecast's present error.
SMOOTHING, MEMORY = timedelta(minutes=3), timedelta(hours=2)


@dataclass(frozen=True)
class _Seen:
    time: datetime
    kw: float


class RenewableObserver:
    def __init__(self, site: Site) -> None:
        self._site = site
        # The mean output while no limit held it back.
        self._free: dict[str, _Seen] = {}
        # What the last poll shows to be on offer: at least this much, and at most.
        self._bounds_kw: dict[str, tuple[float, float]] = {}

    def add(self, view: View, leave_out: Collection[str]) -> None:
        self._bounds_kw = {}
        for unit in self._site.renewables:
            measured = view.snapshot.of(unit)
            # A unit gives nothing into a dead network, whatever the weather does.
            if measured is None or view.dead or unit.name in leave_out:
                continue
            if PLAUSIBLE[0] < measured["kw"] / unit.rated_kw < PLAUSIBLE[1]:
                seen = _Seen(view.snapshot.time, clamp(measured["kw"], 0, unit.rated_kw))
                self._note(unit, seen, measured.get("limit_kw", unit.rated_kw))

    def _note(self, unit: Renewable, seen: _Seen, limit_kw: float) -> None:
        if limit_kw < unit.rated_kw and seen.kw > limit_kw - AT_LIMIT * unit.rated_kw:
            self._bounds_kw[unit.name] = seen.kw, unit.rated_kw
            return
        before = self._free.get(unit.name, seen)
        kept = _fading(seen.time - before.time, SMOOTHING)
        self._free[unit.name] = replace(seen, kw=seen.kw + kept * (before.kw - seen.kw))
        # After a trip or a lull, the part that a plan relies on is no more than what is left.
        firm_share = 1 - unit.uncertainty_pct / 100
        self._bounds_kw[unit.name] = 0.0, seen.kw / firm_share if firm_share else unit.rated_kw

    def corrected(self, steps: Sequence[Step], origins: Mapping[str, Origin], now: datetime) -> tuple[Step, ...]:
        kws = {unit.name: self._corrected_kw(unit, steps, origins[unit.column], now) for unit in self._site.renewables}
        return tuple(replace(s, renewables_kw={name: kw[t] for name, kw in kws.items()}) for t, s in enumerate(steps))

    def _corrected_kw(self, unit: Renewable, steps: Sequence[Step], origin: Origin, now: datetime) -> list[float]:
        """With no forecast for the present, what is offered now is taken to last."""
        forecast_kw, free = [step.renewables_kw[unit.name] for step in steps], self._free.get(unit.name)
        lasts = next(iter(origin.shares)) == LATEST_READING
        offered_kw = forecast_kw[0]
        if free:
            kept = 1.0 if lasts and unit.name in self._bounds_kw else _fading(now - free.time, MEMORY)
            offered_kw += kept * (free.kw - offered_kw)
        offered_kw = clamp(offered_kw, *self._bounds_kw.get(unit.name, (0, unit.rated_kw)))
        if lasts:
            return [offered_kw] * len(steps)
        errors_kw = ((offered_kw - forecast_kw[0]) * _fading(step.time - steps[0].time, MEMORY) for step in steps)
        return [clamp(kw + error_kw, 0, unit.rated_kw) for kw, error_kw in zip(forecast_kw, errors_kw, strict=True)]


def _fading(elapsed: timedelta, half_life: timedelta) -> float:
    return float(0.5 ** max(elapsed / half_life, 0))
