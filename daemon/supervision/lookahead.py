"""What writes would make of the plant's limits."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from daemon.supervision.battery_trips import is_working
from daemon.supervision.refusals import CHARGE, DISCHARGE
from daemon.supervision.responses import NOW, SOON, Responses, Writes
from optimizer.regulation.limits import WEIGHTS, Kind
from optimizer.regulation.prediction import Limits, Predictor

# Of a limit's size: 0.0005 pu, or 0.25%. Less is not taken to be measured.
NOTICEABLE = 0.0025


@dataclass(frozen=True)
class Lookahead:
    """The plant at this poll, and what any writes would make of it."""

    responses: Responses
    predictor: Predictor

    @cached_property
    def present(self) -> Limits:
        return self.predictor.present(self.responses.to({})[0][NOW])

    @property
    def if_islanded(self) -> "Lookahead":
        return replace(self, predictor=self.predictor.without_the_grid())

    @cached_property
    def possibilities(self) -> list["Lookahead"]:
        """A connected battery that gives nothing may have tripped, and only its power will show that it has not."""
        responses, view = self.responses, self.responses.view
        idle = [name for name, values in view.snapshot.good(view.site.batteries).items() if not is_working(values)]
        refused = responses.refused.union(product(idle, (CHARGE, DISCHARGE)))
        if view.islanded or refused == responses.refused:
            return [self]
        return [self, replace(self, responses=replace(responses, refused=refused))]

    def after(self, writes: Writes, moment: str = SOON) -> Limits | None:
        prediction = self.predictor.predict(self.responses.to(writes)[0][moment])
        return prediction.limits if prediction else None


def is_worse(limits: Limits, otherwise: Limits | None, broken: Collection[Kind]) -> bool:
    """Whether a broken kind of limit gets worse, and no weightier one gets better."""
    if otherwise is None:
        return False
    growth = {kind: limits[kind].total_excess - otherwise[kind].total_excess for kind in limits}
    worsened = [WEIGHTS[kind] for kind in broken if growth[kind] > NOTICEABLE]
    helped = [WEIGHTS[kind] for kind in growth if growth[kind] < -NOTICEABLE]
    return max(worsened, default=0) > max(helped, default=0)
