"""Makes a balancing battery follow the grid meter between cycles."""

from dataclasses import replace

from adapters.field.snapshot import BatteryValues
from config.site.site import Site
from daemon.supervision.health import View
from optimizer.command import Command

# Below 1, so that a meter which lags the battery by a poll cannot make it swing.
GAIN = 0.7
# A smaller change, as a share of the rating, is not worth a write.
DEADBAND = 0.002


def balanced(site: Site, command: Command, last_sent: Command | None, view: View) -> Command:
    """Without both readings it keeps the command's own setpoint."""
    balance, grid = command.balance, view.snapshot.grid
    if balance is None or grid is None or not grid.closed or balance.battery not in view.snapshot.good(BatteryValues):
        return command
    name, max_kw = balance.battery, next(b.max_kw for b in site.batteries if b.name == balance.battery)
    wanted_kw = balance.battery_kw(grid.kw + view.snapshot.good(BatteryValues)[name].kw)
    held_kw = (last_sent or command).batteries[name].ref_kw
    kw = held_kw + GAIN * (wanted_kw - held_kw) * (abs(wanted_kw - held_kw) > DEADBAND * max_kw)
    return replace(command, batteries={**command.batteries, name: replace(command.batteries[name], ref_kw=kw)})
