"""Makes a balancing battery follow the grid meter between cycles."""

from adapters.field.view import View
from optimizer.command import Command

# Below 1, so that a meter which lags the battery by a poll cannot make it swing.
GAIN = 0.7
# A smaller change, as a share of the rating, is not worth a write. What it leaves is bought all day long.
DEADBAND = 0.0002


def balanced(command: Command, last_sent: Command | None, view: View) -> Command:
    """Without both readings it keeps the command's own setpoint."""
    if (balance := command.balance) is None:
        return command
    part = view.part_with(balance.battery)
    if not part.grids_read or part.islanded:
        return command
    battery = next(battery for battery in view.site.batteries if battery.name == balance.battery)
    if (measured := view.snapshot.of(battery)) is None:
        return command
    held_kw = (last_sent or command).setpoints[battery.name]["ref_kw"]
    error_kw = balance.battery_kw(part.total(part.closed_grids, "kw") + measured["kw"]) - held_kw
    step_kw = GAIN * error_kw if abs(error_kw) > DEADBAND * battery.max_kw else 0.0
    return command.changed({battery.name: {"ref_kw": max(held_kw + step_kw, balance.least_kw)}})
