"""A load with no breaker of its own is read and shed through the relay of one upstream."""

from collections.abc import Mapping
from dataclasses import replace

from adapters.field.snapshot import Reading
from config.devices.points import CLOSE, OPEN, Values
from config.site.site import Site

AS_LOAD = {"closed": "closed", "through_kw": "load_kw", "through_kvar": "load_kvar"}


class UpstreamLoads:
    def __init__(self, site: Site) -> None:
        self._breakers = {load.name: load.shed_by for load in site.loads if load.shed_by}
        self._relays: dict[str, Values] = {}

    def readings(self, read: Mapping[str, Reading]) -> dict[str, Reading]:
        """What passes the breaker includes the losses on the way to the load."""
        readings = {}
        for load, breaker in self._breakers.items():
            if (reading := read.get(breaker)) is None:
                continue
            self._relays[load] = relay = reading.values or {}
            values = {AS_LOAD[point]: value for point, value in relay.items() if point in AS_LOAD}
            if relay and "load_kw" not in values:
                readings[load] = Reading(reading.time, "not_available", None, "through_kw is not available")
            else:
                readings[load] = replace(reading, values=values or None, takes=frozenset({"close"}))
        return readings

    def device_for(self, name: str) -> str:
        return self._breakers.get(name, name)

    def orders(self, load: str, setpoints: Values) -> Values:
        """One that a fault has tripped is left to the sequences."""
        relay = self._relays.get(load, {})
        if not (relay and setpoints) or setpoints["close"] == relay["closed"]:
            return {}
        if setpoints["close"]:
            return {} if relay["lockout"] or relay.get("tripped") else {CLOSE: 1}
        return {OPEN: 1}
