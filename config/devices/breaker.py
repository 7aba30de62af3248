"""A breaker on a branch of the network. One that is normally open is a tie."""

from collections.abc import Collection
from typing import Literal

from config.devices.points import ORDERS, Measurement, SiteLimits
from config.devices.relay import Switchgear
from config.errors import SettingError
from config.network import Network


class Breaker(Switchgear):
    kind = "breaker"
    scada_code = 13
    carries_power = False

    # Its relay measures the voltage at `to_bus`, and the power towards it.
    from_bus: int
    to_bus: int
    normally: Literal["closed", "open"] = "closed"

    @property
    def ends(self) -> frozenset[int]:
        return frozenset((self.from_bus, self.to_bus))

    @property
    def is_tie(self) -> bool:
        return self.normally == "open"

    @property
    def unused_points(self) -> tuple[str, ...]:
        return () if self.may_operate else ORDERS

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [
            Measurement("closed", "", 0, 1),
            Measurement("through_kw", "kW", -limits.most_kw, limits.most_kw, optional=True),
            Measurement("through_kvar", "kvar", -limits.most_kw, limits.most_kw, optional=True),
            *limits.bus_measurements(),
            *self._trips(),
        ]

    def check_mapped(self, names: Collection[str]) -> None:
        self._check_relay(names, to_synchronise=("vm_pu", "hz"))

    def check_place(self, network: Network) -> None:
        for key, bus in (("from_bus", self.from_bus), ("to_bus", self.to_bus)):
            if bus not in network.bus_index:
                raise SettingError((key,), f"unknown bus: the network has no bus {bus}")
        count = sum(branch.ends == self.ends for branch in network.branches)
        between = f"bus {self.from_bus} and bus {self.to_bus}"
        if count == 0:
            raise SettingError(("from_bus",), f"no branch in service joins {between}; a tie must be in service there")
        if count > 1:
            raise SettingError(("from_bus",), f"{count} branches join {between}; give this one a bus of its own")

    def lies_in(self, part: Network) -> bool:
        return self.to_bus in part.bus_index
