"""All that a driver, or a simulated device, needs to know of one device on Modbus."""

from dataclasses import dataclass

from adapters.files.site_file import SiteFiles
from config.devices.device import Device
from config.devices.points import Points
from config.modbus import Address
from config.register_map import RegisterMap


@dataclass(frozen=True)
class Wiring:
    device: Device
    address: Address
    layout: RegisterMap
    points: Points
    watchdog_seconds: int

    @property
    def refresh_seconds(self) -> float:
        return self.watchdog_seconds / 4

    @property
    def single_writes(self) -> bool:
        return self.address.single_writes or self.layout.single_writes

    @property
    def commanded_by_map(self) -> bool:
        """A map with setpoints takes all commands, and SunSpec is then only read."""
        return not self.layout.sunspec or bool(self.layout.points.keys() & self.points.setpoints.keys())

    def sunspec_sign(self, reactive: bool) -> int:
        if reactive:
            return self.address.kvar_sign * self.layout.kvar_sign
        return self.address.kw_sign * self.layout.kw_sign

    def shares_unit_with(self, other: "Wiring") -> bool:
        return (self.address.link, self.address.unit) == (other.address.link, other.address.unit)


def wirings_of(files: SiteFiles) -> list[Wiring]:
    """Raises InputError if a map is wrong."""
    maps, watchdog_seconds = files.register_maps(), files.site.control.watchdog_seconds
    return [
        Wiring(device, device.modbus, maps[device.name], files.points[device.name], watchdog_seconds)
        for device in files.site.devices
        if device.modbus
    ]
