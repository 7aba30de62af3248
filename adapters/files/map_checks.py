"""Checks a register map against the device that it is to serve."""

from collections.abc import Collection, Iterator
from itertools import combinations, product

from config.devices.device import Device
from config.devices.points import ORDERS, Measurement, Points, Setpoint
from config.devices.tap_changer import PULSES
from config.errors import KeyPath, SettingError
from config.modbus import USUAL_VOLTS, Address
from config.register import WRITABLE_TABLES
from config.register_map import MappedPoint, MappedRegister, RegisterMap

# Any device that takes commands may have these.
LOCAL, HEARTBEAT = Measurement("local", "", 0, 1, optional=True), Setpoint("heartbeat", "", 0, 65535, optional=True)
SETPOINT_KEYS = {"least", "write_only", "read_back", "settle_seconds", "repeat_seconds", "events"}
# The units of the points that each form can stand for.
GIVEN_FOR = {"volts": ["pu"], "line_volts": ["pu"], "amps": ["kW"], "percent": ["kW", "kvar"], "power_factor": ["kvar"]}


def check_map(registers: RegisterMap, device: Device, points: Points, links: Collection[str]) -> None:
    """Raises SettingError, with a key of the map."""
    declared: dict[str, Measurement | Setpoint] = {**points.measurements, **points.setpoints}
    if points.setpoints:
        declared |= {LOCAL.name: LOCAL, HEARTBEAT.name: HEARTBEAT}
    if registers.sunspec and not device.speaks_sunspec:
        raise SettingError(("sunspec",), f"SunSpec has no models for a {device.kind}")
    for name, point in registers.points.items():
        if name not in declared:
            raise SettingError(("points", name), f"unknown point; {device.name} has {', '.join(declared)}")
        try:
            _check_point(point, declared[name], device)
        except SettingError as error:
            raise SettingError(("points", name, *error.path), str(error)) from None
    missing = [name for name, point in declared.items() if not point.optional and name not in registers.points]
    if missing and not registers.sunspec:
        raise SettingError(("points",), f"{device.name} also needs {', '.join(missing)}")
    for key, register in registers.registers():
        if register.link is not None and register.link not in links:
            raise SettingError(key, f"no [[link]] of the site is named {register.link!r}")
    _require_separate_writes(registers, points)
    device.check_mapped(registers.points)


def _check_point(point: MappedPoint, declared: Measurement | Setpoint, device: Device) -> None:
    if point.given_in and declared.unit not in GIVEN_FOR[point.given_in]:
        raise SettingError(
            ("given_in",), f"{point.given_in} can stand only for {' or '.join(GIVEN_FOR[point.given_in])}"
        )
    if point.given_in == "percent" and device.rating_kw is None:
        raise SettingError(("given_in",), f"a {device.kind} has no rating to take a share of")
    if isinstance(declared, Measurement):
        for key in sorted(point.model_fields_set & SETPOINT_KEYS):
            raise SettingError((key,), f"is for setpoints, and {declared.name} is a measurement")
        return
    if any(register.table not in WRITABLE_TABLES for register in point.own_registers):
        raise SettingError(("table",), "a setpoint must be a holding register or a coil")
    if point.instead:
        raise SettingError(("instead",), f"is for measurements, and {declared.name} is a setpoint")
    if any(register.above is not None for register in point.own_registers):
        raise SettingError(("above",), "cannot be written; it may stand in a read_back")
    if point.events and declared.name not in ("run", "close"):
        raise SettingError(("events",), "only run and close can be events")
    codes = set((point.direction.enum or {}).values()) if point.direction else {1, -1}
    if 1 not in codes or (declared.low < 0 and -1 not in codes):
        raise SettingError(("direction",), "its enum needs a code for 1, and one for -1 if the value can be negative")


def check_least(registers: RegisterMap, device: Device, address: Address, points: Points) -> None:
    """A `least` beyond a setpoint's range would command the device beyond it. Raises SettingError, as above."""
    for name, setpoint in points.setpoints.items():
        point = registers.points.get(name)
        if point is None or point.least is None or point.given_in == "power_factor":
            continue
        least = point.least * address.worth_of(point, device.rating_kw)
        most = min((end for end in (setpoint.high, -setpoint.low) if end > 0), default=least)
        if round(least, 6) > round(most, 6):
            excess = f"{least:g} {setpoint.unit}, but {device.name} may be told at most {most:g} {setpoint.unit}"
            raise SettingError(("points", name, "least"), _least_explained(point, address, excess))


def _least_explained(point: MappedPoint, address: Address, excess: str) -> str:
    if point.given_in != "amps":
        return f"this is {excess}; least is in the units of the value, and is not a raw number"
    supply = f"phases = {address.phases} at {address.nominal_volts or USUAL_VOLTS:g} V"
    hint = "give phases = 1 if it has one phase, or else" if address.phases > 1 else "check nominal_volts, or"
    return f"its least current of {point.least:g} A with {supply} is {excess}; {hint} raise its rating"


def _require_separate_writes(registers: RegisterMap, points: Points) -> None:
    """Two values that are kept in one register would overwrite each other at every poll."""
    held = list(_held_registers(registers, points))
    taken = [(("take_control", i), constant) for i, constant in enumerate(registers.take_control)]
    factors = [
        (("points", name, "scale_factor"), term.scale_factor)
        for name, point in registers.points.items()
        for term in point.terms
        if term.scale_factor
    ]
    for (owner, first), (key, second) in (*combinations(held, 2), *product(held, [*taken, *factors])):
        if first.overlaps(second) and (first.address == second.address or not registers.one_value_a_read):
            shared = max(first.address, second.address)
            raise SettingError(key, f"{owner[1]} is written to register {shared}, so this needs another address")


def _held_registers(registers: RegisterMap, points: Points) -> Iterator[tuple[KeyPath, MappedRegister]]:
    """Those of setpoints. Events and pulses are not kept, and may share a command register."""
    for name, point in registers.points.items():
        if name in (*points.setpoints, HEARTBEAT.name) and name not in (*PULSES, *ORDERS) and not point.events:
            yield ("points", name), point
            yield from ((("points", name, "plus", i), term) for i, term in enumerate(point.plus))
            if point.direction:
                yield ("points", name, "direction"), point.direction
