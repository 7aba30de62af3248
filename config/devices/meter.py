"""A meter of one bus's voltage and load."""

from config.devices.device import BusDevice
from config.devices.points import Measurement, SiteLimits


class Meter(BusDevice):
    kind = "meter"
    scada_code = 8
    speaks_sunspec = True

    @property
    def in_bus_load(self) -> bool:
        return True

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [
            Measurement("load_kw", "kW", -0.005 * limits.most_kw, limits.most_kw),
            Measurement("load_kvar", "kvar", -limits.most_kw, limits.most_kw, optional=True),
            *limits.bus_measurements(),
        ]
