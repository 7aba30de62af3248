"""Says in words what a device can and cannot be told, and what happens to it without the controller."""

from collections.abc import Iterator

from adapters.field.device import RemoteDevice
from adapters.field.modbus.codec import OutOfRangeError
from adapters.field.modbus.driver import RELEASE
from adapters.field.modbus.point_codec import PointCodec
from adapters.field.snapshot import Reading
from adapters.field.wiring import Wiring
from config.devices.tap_changer import PULSES

# A device that takes the first needs none of the others.
IN_PLACE_OF = {"no_load_hz": "ref_hz", "no_load_pu": "ref_pu", **dict.fromkeys(PULSES, "target_position")}


def abilities(remote: RemoteDevice, reading: Reading) -> list[str]:
    """Of a device that has just given this reading."""
    device, points = remote.wiring.device, remote.wiring.points
    if not points.setpoints:
        return []
    if reading.quality == "asleep":
        return ["it is asleep, so what it can be told may show only by day"]
    told = [name for name in (*points.setpoints, *remote.driver.settings()) if remote.driver.writing(name)]
    covered = {*told, *(IN_PLACE_OF.get(name) for name in told), *device.unused_points}
    wanted = [name for name, point in points.setpoints.items() if point.planned and point.low < point.high]
    lacking = [name for name in (*wanted, *remote.driver.settings()) if name not in covered]
    said = [f"can be told {', '.join(told)}"] if told else []
    said += [f"cannot be told {', '.join(lacking)}"] if lacking else []
    if not points.steered_by(told):
        return [*said, "plans leave it as it is"]
    if not remote.has_watchdog:
        said.append("has no watchdog of its own, so it keeps its last command if the daemon or the link fails")
    return said + (["is given back when control ends"] if RELEASE in reading.takes else [])


def narrow_registers(wiring: Wiring) -> Iterator[str]:
    """Setpoints whose registers cannot hold an end of their range."""
    codec = PointCodec(wiring.device, wiring.address, lambda register: [0] * register.words)
    for name, point in wiring.layout.points.items():
        declared = wiring.points.setpoints.get(name)
        if declared is None or point.given_in == "power_factor" or any(term.scale_factor for term in point.terms):
            continue
        for value in (declared.low, declared.high):
            try:
                codec.writes(point, codec.to_given(name, point, {name: value}))
            except OutOfRangeError:
                yield f"{wiring.device.name}: the register of {name} cannot hold {value:g}; check its type and scale"
