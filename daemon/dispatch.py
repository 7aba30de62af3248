"""Which setpoints may be written now, given what the plant is doing."""

from collections.abc import Iterator

from adapters.snapshot import GeneratorValues, Snapshot
from optimizer.command import Command, Setpoints


def safe_now(command: Command, snapshot: Snapshot) -> Iterator[tuple[str, Setpoints]]:
    """In the order of writing. What is held back is offered again after the next poll."""
    grid = snapshot.grid
    if grid is None or grid.closed == command.islanded:
        return  # a command for the other mode could stop the unit that forms an island
    units = snapshot.good(GeneratorValues)
    wanted = [name for name, setpoints in command.generators.items() if setpoints.run]
    others = [*command.pv, *command.taps]
    all_on_line = all(name in units and units[name].running for name in wanted if name not in command.starting_early)
    unwanted = [name for name in command.generators if name not in wanted] if all_on_line else []
    for name in wanted + others + unwanted:
        if snapshot.readings[name].values is not None:
            yield name, command.setpoints[name]
