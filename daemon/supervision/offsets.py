"""By how much each device misses what it is told, once it has had time to get there."""

from collections import defaultdict, deque

from adapters.clamp import clamp

# Longer than a device takes to act on a setpoint and show it.
LASTING_SECONDS = 15.0


class Offsets:
    def __init__(self) -> None:
        self._errors: dict[tuple[str, str], deque[tuple[float, float]]] = defaultdict(deque)

    def add(self, errors: dict[tuple[str, str], float], now: float) -> None:
        """What is measured less what was told, by device and "kw" or "kvar". Any other is forgotten."""
        self._errors = defaultdict(deque, {key: self._errors[key] for key in errors})
        for key, error in errors.items():
            history = self._errors[key]
            history.append((now, error))
            while len(history) > 2 and now - history[1][0] >= LASTING_SECONDS:
                history.popleft()

    def of(self, device: str, point: str, closing_per_second: float = float("inf")) -> float:
        """The part of the error that has lasted. One that closes so fast is a ramp, and no offset."""
        history = self._errors.get((device, point))
        if not history or (seconds := history[-1][0] - history[0][0]) < LASTING_SECONDS:
            return 0.0
        if abs(history[0][1]) - abs(history[-1][1]) > closing_per_second * seconds:
            return 0.0
        errors = [error for _, error in history]
        return clamp(0.0, min(errors), max(errors))
