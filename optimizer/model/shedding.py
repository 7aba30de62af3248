"""Shedding by priority: nothing of a class is served unless all of the more important ones is."""

from collections.abc import Sequence
from itertools import pairwise

from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.slr.builder import Model, Variable


class SheddingOrder(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock]) -> None:
        super().__init__(model, "shedding")
        self._breakers = {device.name: device.breaker for device in devices if device.breaker}
        self._order("served", {name: dict(enumerate(breaker.served)) for name, breaker in self._breakers.items()})
        self._order("kept", {name: dict(breaker.kept) for name, breaker in self._breakers.items()})

    def _order(self, case: str, closed: dict[str, dict[int, Variable]]) -> None:
        """`closed` is by load and step. A gate lies between each class and the next."""
        priorities = sorted({breaker.priority for breaker in self._breakers.values()})
        steps = sorted({t for by_step in closed.values() for t in by_step})
        places = [(less, t) for _, less in pairwise(priorities) for t in steps]
        for (priority, t), gate in zip(places, self.variables(f"{case}_gate", places, 0, 1), strict=True):
            for name, breaker in self._breakers.items():
                if breaker.priority < priority:
                    self.require(f"{case}_first", (name, priority, t), gate <= closed[name][t] + breaker.exempt[t])
                elif breaker.priority == priority:
                    self.require(f"{case}_after", (name, t), closed[name][t] <= gate + breaker.exempt[t])
