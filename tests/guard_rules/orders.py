"""The operator's own notes of what she has ordered, and of what she has confirmed."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from config.site.overrides import LimitExchange, OutOfService, Request, SetMode, SteerSequence, UtilityOrder


@dataclass
class Order:
    request: Request
    expires: datetime
    # The message that she confirmed.
    confirmed: str


class Orders:
    def __init__(self, clock):
        self._clock, self._orders = clock, {}

    def made(self, request, reply):
        self._orders = {n: order for n, order in self._orders.items() if order.request.subject != request.subject}
        message = reply.loss.text if reply.loss and request.confirm else ""
        self._orders[reply.id] = Order(request, self._clock.now() + timedelta(minutes=request.minutes), message)

    def cancelled(self, number):
        self._orders.pop(number, None)

    def island_is_over(self):
        for order in self._orders.values():
            if "the whole site" in order.confirmed:
                order.confirmed = ""

    @property
    def standing(self):
        return {number: order for number, order in self._orders.items() if self._clock.now() < order.expires}

    @property
    def mode(self):
        requests = (order.request for order in self.standing.values())
        return next((request.mode for request in requests if isinstance(request, SetMode)), "control")

    @property
    def out_of_service(self):
        return {order.request.device for order in self.standing.values() if isinstance(order.request, OutOfService)}

    @property
    def exchange_limits(self):
        return [order.request for order in self.standing.values() if isinstance(order.request, LimitExchange)]

    @property
    def for_the_breaker(self):
        """As ("islanding", "start"), or as "disconnect"."""
        requests = [order.request for order in self.standing.values()]
        steered = {(r.sequence, r.action) for r in requests if isinstance(r, SteerSequence)}
        return steered | {request.order for request in requests if isinstance(request, UtilityOrder)}

    def confirmed(self, words):
        """The devices for which she has confirmed a message with these words."""
        return {order.request.device for order in self.standing.values() if words in order.confirmed}
