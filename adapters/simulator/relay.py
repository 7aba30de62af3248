"""The simulated relay of a breaker."""

from collections.abc import Callable

from config.devices.points import CLOSE, OPEN, ORDERS, RESET, Values

# Its synchronism check.
WINDOW_HZ, WINDOW_PU, WINDOW_DEGREES = 0.1, 0.05, 10.0


class Relay:
    """An order to close stands until it is carried out or withdrawn. It never closes by itself."""

    def __init__(self, latches: bool, closed: bool = True) -> None:
        # Whether a trip on the utility's loss must be reset too.
        self._latches = latches
        self.closed, self.closing = closed, False
        self.tripped = self.lockout = False
        # By which the island leads the utility.
        self._degrees = 0.0

    def protect(self, utility_is_live: bool, is_faulted: bool) -> None:
        if self.closed and (is_faulted or not utility_is_live):
            self._open()
            self.tripped, self.lockout = self._latches, is_faulted

    def obey_all(self, written: Values, is_stuck: Callable[[], bool]) -> None:
        """A stuck breaker's relay can still be reset."""
        for order in (order for order in ORDERS if written.get(order)):
            if order == RESET or not is_stuck():
                self._obey(order)

    def _obey(self, order: str) -> None:
        if order == OPEN:
            self._open()
        elif order == CLOSE:
            self.closing = not (self.closed or self.tripped or self.lockout)
        elif order == RESET:
            self.tripped = self.lockout = False

    def close_unchecked(self) -> None:
        self.closed, self.closing = self.closed or self.closing, False

    def turn(self, slip_hz: float, difference_pu: float, seconds: float) -> None:
        """It closes if the angle has been within its window at any time on the way."""
        before, after = self._degrees, self._degrees + 360 * slip_hz * seconds
        least, most = min(before, after) - WINDOW_DEGREES, max(before, after) + WINDOW_DEGREES
        self._degrees = after % 360
        if self.closing and is_within_window(slip_hz, difference_pu) and least // 360 != most // 360:
            self.closed, self.closing = True, False

    def _open(self) -> None:
        if self.closed:
            self._degrees = 0.0
        self.closed = self.closing = False


def is_within_window(slip_hz: float, difference_pu: float) -> bool:
    return abs(slip_hz) <= WINDOW_HZ + 1e-3 and abs(difference_pu) <= WINDOW_PU
