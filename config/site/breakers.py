"""Checks that a breaker which sheds a load upstream cuts off that load, and nothing else."""

from collections.abc import Sequence

from config.devices.breaker import Breaker
from config.devices.device import BusDevice, Device
from config.devices.load import Load
from config.errors import SettingError
from config.network import Network


def check_shedding(
    loads: Sequence[Load], breakers: Sequence[Breaker], devices: Sequence[Device], network: Network
) -> None:
    """`network` has every branch."""
    by_name = {breaker.name: breaker for breaker in breakers}
    for i, load in enumerate(loads):
        if load.shed_by is None:
            continue
        breaker = by_name.get(load.shed_by)
        cause = _objection(load, breaker, devices, network) if breaker else f"no [[breaker]] is named {load.shed_by!r}"
        if cause:
            raise SettingError(("load", i, "shed_by"), cause)


def _objection(load: Load, breaker: Breaker, devices: Sequence[Device], network: Network) -> str | None:
    if breaker.is_tie or not breaker.may_operate:
        return f"{breaker.name} must be normally closed, and have may_operate = true"
    behind = network.without([breaker.ends]).part_with(breaker.to_bus)
    if breaker.from_bus in behind.bus_index or not load.lies_in(behind):
        return f"{breaker.name} must be the only way to bus {load.bus}, which must lie on the side of its to_bus"
    others = [d.name for d in devices if isinstance(d, BusDevice) and d is not load and d.lies_in(behind)]
    own_bus = load.bus if load.share_of_bus == 1 else None
    others += [f"the load of bus {bus.number}" for bus in behind.buses if bus.load_kw and bus.number != own_bus]
    return (
        f"{breaker.name} would also cut off {', '.join(others)}; describe all behind it as one load" if others else None
    )
