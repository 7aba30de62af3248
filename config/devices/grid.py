"""A connection to the utility, with its meter and its breaker."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from config.devices.device import BusDevice
from config.devices.points import ORDERS, Measurement, SiteLimits
from config.devices.relay import Switchgear
from config.errors import SettingError
from config.network import Network
from config.settings import Name, NonNegative

RELAY_POINTS = ("utility_vm_pu", "utility_hz", "lockout", "tripped", *ORDERS)


class Grid(BusDevice, Switchgear):
    kind = "grid"
    scada_code = 1
    speaks_sunspec = True
    vital = True
    plan_key = "grids"

    name: Name = "grid"
    voltage_pu: float = Field(default=1.0, gt=0.5, lt=1.5)
    max_import_kw: NonNegative
    max_export_kw: NonNegative
    max_kvar: NonNegative = Field(default_factory=lambda given: max(given["max_import_kw"], given["max_export_kw"]))

    @property
    def unused_points(self) -> tuple[str, ...]:
        return () if self.may_operate else RELAY_POINTS

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        """A site that cannot island has no breaker to read."""
        own = [
            Measurement("closed", "", 0, 1, optional=not self.may_operate),
            Measurement("kw", "kW", -limits.most_kw, limits.most_kw),
            Measurement("kvar", "kvar", -limits.most_kw, limits.most_kw, optional=True),
            *limits.bus_measurements(),
        ]
        if not self.may_operate:
            return own
        utility = [replace(point, name=f"utility_{point.name}") for point in limits.bus_measurements()]
        return [*own, *utility, *self._trips()]

    def check_mapped(self, names: Collection[str]) -> None:
        self._check_relay(names, to_synchronise=("vm_pu", "hz", "utility_vm_pu", "utility_hz"))

    def check_place(self, network: Network) -> None:
        super().check_place(network)
        bus = network.buses[network.bus_index[self.bus]]
        if not bus.min_pu <= self.voltage_pu <= bus.max_pu:
            band = f"{bus.min_pu:g} to {bus.max_pu:g}"
            raise SettingError(("voltage_pu",), f"outside the limits of bus {self.bus}, {band}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.may_operate and self.modbus and self.modbus.sunspec:
            raise SettingError(("may_operate",), "SunSpec has no breaker; give the connection a profile or a map")
        return self


def shared_ranges_kw(grids: Sequence[Grid], import_kw: float, export_kw: float) -> dict[str, tuple[float, float]]:
    """The least and the most of each. Limits on them all together are shared in proportion to their own."""
    imports_kw = _shared([grid.max_import_kw for grid in grids], import_kw)
    exports_kw = _shared([grid.max_export_kw for grid in grids], export_kw)
    return {grid.name: (-out_kw, in_kw) for grid, out_kw, in_kw in zip(grids, exports_kw, imports_kw, strict=True)}


def _shared(own_kw: list[float], together_kw: float) -> list[float]:
    total_kw = sum(own_kw)
    return own_kw if together_kw >= total_kw else [together_kw * (kw / total_kw) for kw in own_kw]
