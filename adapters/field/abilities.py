"""Says in words what a device can and cannot be told, and what happens to it without the controller."""

from collections.abc import Iterator

from adapters.field.device import RemoteDevice
from adapters.field.modbus.codec import OutOfRangeError, encode
from adapters.field.modbus.driver import RELEASE
from adapters.field.modbus.point_codec import PointCodec
from adapters.field.snapshot import Reading
from adapters.field.wiring import Wiring
from config.devices.tap_changer import PULSES
from config.register_map import MappedRegister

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
    return [*said, *_when_control_ends(remote, reading)]


def _when_control_ends(remote: RemoteDevice, reading: Reading) -> list[str]:
    layout = remote.wiring.layout
    if RELEASE not in reading.takes:
        return ["is left as it is when control ends"] if layout.take_control or layout.release == [] else []
    if layout.take_control and layout.release is None:
        written = ", ".join(f"{name} = {value:g}" for name, value in remote.releases().items())
        return [
            f"is not given back when control ends: it is told {written} and stays in the mode that take_control set,"
            " since its map has no release"
        ]
    kept = [taken for taken in layout.take_control if not any(map(taken.overlaps, layout.release or ()))]
    places = ", ".join(dict.fromkeys(f"{taken.table} {taken.address}" for taken in kept))
    return ["is given back when control ends" + (f", but keeps what take_control wrote to {places}" if kept else "")]


def narrow_registers(wiring: Wiring) -> Iterator[str]:
    """Setpoints whose registers cannot hold an end of their range."""
    for name, point in wiring.layout.points.items():
        declared = wiring.points.setpoints.get(name)
        if declared is None or point.given_in == "power_factor" or any(term.scale_factor for term in point.terms):
            continue
        for value in (declared.low, declared.high):
            if not _fits(wiring, name, value):
                cause = _why_not(wiring, name, value)
                yield f"{wiring.device.name}: the register of {name} cannot hold {value:g}; {cause}"


def _why_not(wiring: Wiring, name: str, value: float) -> str:
    point = wiring.layout.points[name]
    if point.enum:
        return "check its enum"
    if point.direction and not _codes_fit(point.direction):
        return "a code in the enum of its direction does not fit that register's type"
    if wiring.points.setpoints[name].low < 0 and _fits(wiring, name, -value):
        return "it takes values of one sign only, so it needs a direction or a signed type, or its sign is wrong"
    return "check its type and scale"


def _codes_fit(direction: MappedRegister) -> bool:
    try:
        for meaning in (direction.enum or {}).values():
            encode(direction, meaning)
    except OutOfRangeError:
        return False
    return True


def _fits(wiring: Wiring, name: str, value: float) -> bool:
    point = wiring.layout.points[name]
    codec = PointCodec(wiring.device, wiring.address, lambda register: [0] * register.words)
    try:
        codec.writes(point, codec.to_given(name, point, {name: value}))
    except OutOfRangeError:
        return False
    return True
