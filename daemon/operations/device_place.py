"""Where a device answers, by which an override finds it again under another name."""

from dataclasses import dataclass

from config.devices.device import Device
from config.site.site import Site


@dataclass(frozen=True)
class DevicePlace:
    kind: str
    link: str
    unit: int
    # The others of its kind there, such as the feeders of one PLC.
    neighbours: frozenset[str]

    def holds(self, device: Device) -> bool:
        address = device.modbus
        return address is not None and (device.kind, address.link, address.unit) == (self.kind, self.link, self.unit)


def place_of(site: Site, name: str) -> DevicePlace | None:
    device = next((device for device in site.devices if device.name == name), None)
    if device is None or device.modbus is None:
        return None
    alone = DevicePlace(device.kind, device.modbus.link, device.modbus.unit, frozenset())
    neighbours = frozenset(other.name for other in site.devices if other is not device and alone.holds(other))
    return DevicePlace(alone.kind, alone.link, alone.unit, neighbours)


def present_name(site: Site, name: str, place: DevicePlace | None) -> str | None:
    """The place counts before the name, which may have gone to another device. None if the site has neither."""
    there = [d.name for d in site.devices if place and place.holds(d) and d.name not in place.neighbours]
    if len(there) == 1:
        return there[0]
    return name if any(device.name == name for device in site.devices) else None
