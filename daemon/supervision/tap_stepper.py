"""Moves a tap changer one position at a time."""

import math

from config.devices.tap_changer import TapChanger

STUCK_AFTER_TRAVELS = 3
STUCK_GRACE_SECONDS = 10.0


class TapStepper:
    def __init__(self, tap: TapChanger, now: float) -> None:
        self._tap = tap
        self._patience = STUCK_AFTER_TRAVELS * tap.seconds_per_change + STUCK_GRACE_SECONDS
        # A pulse from before a restart may still be under way.
        self._first_pulse_at = now + self._patience
        # The position from which a move was ordered, the one that it leads to, and when.
        self._move: tuple[int, int, float] | None = None

    def gives_up(self, position: int, now: float) -> bool:
        """True once for each move that has not happened in time."""
        if self._move and position != self._move[0]:
            self._move = None
        stuck = self._move is not None and now - self._move[2] > self._patience
        self._move = None if stuck else self._move
        return stuck

    def setpoints(self, position: int, target: int, changes_left: int, by_pulses: bool, now: float) -> dict[str, float]:
        tap = self._tap
        target = tap.nearest_position(target)
        may_move = self._move is None and changes_left > 0 and not (by_pulses and now < self._first_pulse_at)
        if may_move and target != position:
            self._move = position, position + int(math.copysign(1, target - position)), now
            # The move counts as ordered whether or not the write gets an answer, so a pulse is never sent again.
            if by_pulses:
                return {"raise" if target > position else "lower": 1}
        next_position = self._move[1] if self._move else position
        within_range = tap.min_position <= next_position <= tap.max_position
        return {"target_position": next_position} if within_range and not by_pulses else {}
