"""A simulated wind turbine or hydro plant. Like an inverter, it follows its limit at once."""

from adapters.simulator.pv import CurtailableTwin
from config.devices.renewable import Renewable


class RenewableTwin(CurtailableTwin[Renewable]):
    pass
