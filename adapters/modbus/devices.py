"""All of a site's devices: a poll in, setpoints out."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal

from adapters.clock import Clock
from adapters.modbus.codec import OutOfRangeError
from adapters.modbus.link import Connection, NoAnswerError, RefusedError
from adapters.modbus.mapped import MappedDriver
from adapters.snapshot import GeneratorValues, GridValues, MeterValues, PvValues, Reading, Snapshot, TapValues
from config.devices.device import Device
from config.devices.generator import Generator
from config.devices.grid import Grid
from config.devices.meter import Meter
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger
from config.modbus import RegisterMap
from config.site import Site
from optimizer.command import Setpoints

VALUES: dict[type[Device], Any] = {
    Grid: GridValues,
    Generator: GeneratorValues,
    Pv: PvValues,
    TapChanger: TapValues,
    Meter: MeterValues,
}


@dataclass(frozen=True)
class Write:
    time: datetime
    device: str
    point: str
    value: float
    outcome: Literal["confirmed", "not_kept", "no_answer", "refused", "out_of_range"]


class Devices:
    def __init__(self, site: Site, maps: Mapping[str, RegisterMap], clock: Clock) -> None:
        self._site, self._clock = site, clock
        self._connections = {link.name: Connection(link) for link in site.links}
        self._drivers = {
            device.name: MappedDriver(self._connections[address.link], address.unit, maps[device.name])
            for device in site.devices
            if (address := device.modbus)
        }

    def poll(self) -> Snapshot:
        return Snapshot(self._clock.now(), {device.name: self._read(device) for device in self._site.devices})

    def ensure(self, device: str, setpoints: Setpoints) -> list[Write]:
        """Write what the device does not hold yet. Stop at a failure: a unit must not start on old references."""
        driver, writes = self._drivers[device], []
        for point, value in vars(setpoints).items():
            try:
                if driver.holds(point, value):
                    continue
                driver.write(point, value)
                outcome: Any = "confirmed" if driver.holds(point, value) else "not_kept"
            except NoAnswerError:
                outcome = "no_answer"
            except RefusedError:
                outcome = "refused"
            except OutOfRangeError:
                outcome = "out_of_range"
            writes.append(Write(self._clock.now(), device, point, float(value), outcome))
            if outcome != "confirmed":
                break
        return writes

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()

    def _read(self, device: Device) -> Reading[Any]:
        try:
            points = self._drivers[device.name].read()
        except NoAnswerError as error:
            return Reading(self._clock.now(), "no_answer", None, str(error))
        except RefusedError as error:
            return Reading(self._clock.now(), "refused", None, str(error))
        kind, values = VALUES[type(device)], {}
        for field in fields(kind):
            if (number := points[field.name]) is None:
                return Reading(self._clock.now(), "not_available", None, f"{field.name} is not available")
            values[field.name] = bool(number) if field.type is bool else round(number) if field.type is int else number
        return Reading(self._clock.now(), "good", kind(**values))
