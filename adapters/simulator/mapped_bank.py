"""The registers of the simulated devices that have maps. Several may share a unit, and one may span several."""

from collections.abc import Iterable, Mapping, Sequence

from pymodbus.constants import ExcCodes

from adapters.field.modbus.registers import Span
from adapters.field.wiring import Wiring
from adapters.simulator.mapped_device import Cell, MappedDevice, cells_of
from adapters.simulator.plant import Plant


class MappedBank:
    def __init__(self, plant: Plant, wirings: Iterable[Wiring]) -> None:
        self._words: dict[Cell, int] = {}
        self._devices = [MappedDevice(plant, wiring, self._words) for wiring in wirings if wiring.layout.points]

    def names_by_unit(self) -> Mapping[tuple[str, int], list[str]]:
        names: dict[tuple[str, int], list[str]] = {}
        for device in self._devices:
            for unit in device.units:
                names.setdefault(unit, []).append(device.name)
        return names

    def read(self, span: Span) -> list[int] | ExcCodes:
        devices = self._on(span)
        if not devices:
            return ExcCodes.ILLEGAL_ADDRESS
        cells = cells_of(span, devices[0].layout)
        readable = [any(cell in device.readable for device in devices) for cell in cells]
        if not (any if any(device.layout.largest_gap for device in devices) else all)(readable):
            return ExcCodes.ILLEGAL_ADDRESS
        if self._show(devices).intersection(cells):
            return ExcCodes.DEVICE_FAILURE
        return [self._words.get(cell, 0) for cell in cells]

    def write(self, span: Span, words: Sequence[int]) -> ExcCodes | None:
        devices = self._on(span)
        self._show(devices)
        answers = [device.accept(span, list(words)) for device in devices]
        refusals = [answer for answer in answers if answer != ExcCodes.ILLEGAL_ADDRESS]
        return refusals[0] if refusals else ExcCodes.ILLEGAL_ADDRESS

    def _on(self, span: Span) -> list[MappedDevice]:
        return [device for device in self._devices if (span.link, span.unit) in device.units]

    def _show(self, devices: list[MappedDevice]) -> set[Cell]:
        """Returns the registers that cannot hold their values. Sums come last, since they may use others' registers."""
        shown: set[Cell] = set()
        return {cell for sums in (False, True) for device in devices for cell in device.show(shown, sums)}
