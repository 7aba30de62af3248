"""A meter of one bus's voltage and load."""

from config.devices.device import BusDevice


class Meter(BusDevice):
    measurements = ("load_kw", "load_kvar", "vm_pu", "hz")
