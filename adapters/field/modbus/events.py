"""Decides when an order that is an event, such as a start key, has to be sent."""

from adapters.clock import Clock


class EventOrder:
    """A start or a close that the device has once obeyed is not repeated: whatever undid it had a reason."""

    def __init__(self, settle_seconds: float, clock: Clock) -> None:
        self._settle_seconds, self._clock = settle_seconds, clock
        self.value: float | None = None
        self._sent_at, self._obeyed = 0.0, False

    def stands(self, value: float, shown: float | None) -> bool:
        """Whether nothing need be sent. `shown` is what the device shows of it, if it shows anything."""
        if self.value is None and shown == value:
            self.sent(value)
        if self.value != value:
            return False
        self._obeyed |= shown == value
        if shown in (None, value) or (value and self._obeyed):
            return True
        return self._clock.monotonic() - self._sent_at < self._settle_seconds

    def sent(self, value: float | None) -> None:
        self.value, self._sent_at, self._obeyed = value, self._clock.monotonic(), False
