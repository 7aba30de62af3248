"""A PV array behind an inverter that takes an output limit and a kvar setpoint."""

from config.devices.device import BusDevice
from config.settings import NonNegative, Positive


class Pv(BusDevice):
    measurements = ("kw", "kvar")
    setpoints = ("limit_kw", "ref_kvar")

    rated_kw: Positive
    max_kvar: NonNegative = 0.0
