"""The course of the true load and sun, from step to step."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.clock import start_of_step
from adapters.simulator.weather import Sun, Truth
from optimizer.step import Step


@dataclass(frozen=True)
class LoadAndSun:
    step: Step
    sun_share: float


class Course:
    """Moments are asked for in order."""

    def __init__(self, truth: Truth, sun: Sun, step: timedelta) -> None:
        self._truth, self._sun, self._length = truth, sun, step
        self._steps: dict[datetime, LoadAndSun] = {}

    def held(self, moment: datetime) -> LoadAndSun:
        start = start_of_step(moment, self._length)
        if start not in self._steps:
            step = self._truth(start)
            self._steps = {time: known for time, known in self._steps.items() if time >= start - 2 * self._length}
            self._steps[start] = LoadAndSun(step, self._sun.share(step))
        return self._steps[start]

    def smooth(self, moment: datetime) -> LoadAndSun:
        """On a straight line from the middle of one step to the middle of the next."""
        own = self.held(moment)
        past_middle = (moment - own.step.time) / self._length - 0.5
        if past_middle > 0:
            return _between(own, self.held(moment + self._length), past_middle)
        # Nothing came before the first step.
        return _between(own, self._steps.get(own.step.time - self._length, own), -past_middle)


def _between(own: LoadAndSun, other: LoadAndSun, share: float) -> LoadAndSun:
    def part_way(start: float, end: float) -> float:
        return start + share * (end - start)

    loads_kw = {name: part_way(kw, other.step.loads_kw[name]) for name, kw in own.step.loads_kw.items()}
    step = replace(own.step, load_kw=part_way(own.step.load_kw, other.step.load_kw), loads_kw=loads_kw)
    offers = {name: part_way(kw, other.step.renewables_kw[name]) for name, kw in own.step.renewables_kw.items()}
    names = {*own.step.pv_split, *other.step.pv_split}
    split = {name: part_way(own.step.pv_split.get(name, 1), other.step.pv_split.get(name, 1)) for name in names}
    return LoadAndSun(replace(step, pv_split=split, renewables_kw=offers), part_way(own.sun_share, other.sun_share))
