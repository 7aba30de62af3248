"""Follows the registers in which the utility gives its orders, and says what stands when they cannot be read."""

from adapters.field.view import View
from config.devices.points import Values
from config.devices.utility_orders import SWITCHES
from config.site.orders import Orders

# What is taken to be ordered until the registers have been read for the first time.
NO_LEAVE = Orders(may_reconnect=False, may_act=False)
FIRST_READ_SECONDS = 15.0


class OrderSource:
    def __init__(self, now: float) -> None:
        self._read_at = self._in_touch_since = now
        # The registers have not been read since the start, or since no device at all answered.
        self._is_unheard = True
        self._last: Orders | None = None

    def standing(self, view: View, before: Orders | None, now: float) -> Orders | None:
        """None if the site has no such registers, or an operator has taken them out of service."""
        for source in view.site.utility_orders:
            if view.conditions.get(source.name) == "out_of_service":
                break
            if (read := view.snapshot.of(source)) is not None:
                self._read_at, self._is_unheard, self._last = now, False, _orders_in(read)
                return self._last
            last = self._last = self._last or before or NO_LEAVE
            if not any(reading.values for reading in view.snapshot.readings.values()):
                self._read_at = self._in_touch_since = now
                self._is_unheard = True
            # Other devices may answer first, and the utility may have withdrawn its leave meanwhile.
            elif self._is_unheard and now - self._in_touch_since < FIRST_READ_SECONDS:
                return last.model_copy(update={"may_act": False})
            if now - self._read_at < 60 * source.keep_minutes:
                return last
            # Silence is never a leave to close onto the utility.
            return Orders(disconnect=last.disconnect, may_reconnect=False)
        return None


def _orders_in(read: Values) -> Orders:
    limits = {name: max(read[name], 0.0) for name, switch in SWITCHES.items() if name in read and read.get(switch, 1)}
    return Orders(
        disconnect=bool(read.get("disconnect", 0)),
        may_reconnect=bool(read.get("may_reconnect", 1)),
        may_act=bool(read.get("may_act", 1)),
        max_import_kw=limits.get("max_import_kw"),
        max_export_kw=limits.get("max_export_kw"),
        min_power_factor=min(limits.get("min_power_factor", 0.0), 1.0) or None,
    )
