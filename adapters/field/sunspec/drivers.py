"""Which SunSpec driver serves which kind of device."""

from collections.abc import Collection

from adapters.field.modbus.driver import Driver
from adapters.field.modbus.link import Connection
from adapters.field.sunspec.battery import BatteryDriver
from adapters.field.sunspec.inverter import InverterDriver
from adapters.field.sunspec.meter import MeterDriver
from adapters.field.wiring import Wiring
from adapters.files.site_file import SiteFiles


def sunspec_driver(connection: Connection, wiring: Wiring, files: SiteFiles, kinds_on_unit: Collection[str]) -> Driver:
    hybrid = "pv" in kinds_on_unit and "battery" in kinds_on_unit
    if wiring.device.kind == "pv":
        return InverterDriver(connection, wiring, hybrid, files)
    if wiring.device.kind == "battery":
        return BatteryDriver(connection, wiring, hybrid)
    return MeterDriver(connection, wiring)
