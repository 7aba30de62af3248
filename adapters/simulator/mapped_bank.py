"""A simulated device's registers, laid out by its register map."""

from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from adapters.simulator.plant import Plant
from config.devices.device import Device
from config.register import Register, Table
from config.register_map import RegisterMap


class MappedBank:
    def __init__(self, plant: Plant, device: Device, registers: RegisterMap) -> None:
        self._plant, self._name, self._map = plant, device.name, registers
        self._setpoints = [
            n for n in registers.points if n in (*plant.twins[device.name].setpoints, "heartbeat", "raise", "lower")
        ]

    def read(self, table: Table, address: int, count: int) -> list[int] | ExcCodes:
        values = self._plant.read(self._name)
        words: dict[int, int] = {}
        try:
            for name, point in self._touched(table, address, count).items():
                encoded = encode(point, values.get(name, 0), [words.get(point.address, 0)])
                words.update(enumerate(encoded, point.address))
        except OutOfRangeError:
            return ExcCodes.DEVICE_FAILURE
        wanted = range(address, address + count)
        if not words or (not self._map.largest_gap and any(register not in words for register in wanted)):
            return ExcCodes.ILLEGAL_ADDRESS
        return [words.get(register, 0) for register in wanted]

    def write(self, table: Table, address: int, words: Sequence[int]) -> ExcCodes | None:
        points = {n: point for n, point in self._touched(table, address, len(words)).items() if n in self._setpoints}
        covered = {register for point in points.values() for register in range(point.address, point.end)}
        if covered != set(range(address, address + len(words))):
            return ExcCodes.ILLEGAL_ADDRESS  # not a setpoint, or a part of one
        decoded = {name: decode(p, words[p.address - address : p.end - address]) for name, p in points.items()}
        values = {name: value for name, value in decoded.items() if value is not None}
        if len(values) < len(decoded):
            return ExcCodes.ILLEGAL_VALUE
        self._plant.write(self._name, values)
        return None

    def _touched(self, table: Table, address: int, count: int) -> dict[str, Register]:
        return {
            name: point
            for name, point in self._map.points.items()
            if point.table == table and point.address < address + count and address < point.end
        }
