"""What the controller needs of a device, however its registers are laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from config.devices.points import Values
from config.register_map import SETTLE_SECONDS

# These are written like setpoints, with the value 1.
TAKE_CONTROL, RELEASE = "take_control", "release"


@dataclass(frozen=True)
class Writing:
    """How one setpoint has to be written."""

    reads_back: bool = True
    settle_seconds: float = SETTLE_SECONDS
    # It is written again so often, even if it has not changed.
    repeat_seconds: float | None = None
    # The device drops it when the repeats stop.
    times_out: bool = False


class Driver(Protocol):
    """Any method that touches the wire may raise NoAnswerError or RefusedError.

    A setpoint comes with the others of its command, since a power factor, say, depends on two.
    """

    def read(self) -> dict[str, float | None]:
        """By the names of the device's points. None where one is not available just now."""

    def writing(self, name: str) -> Writing | None:
        """None if the device cannot be told this."""

    def settings(self) -> Values:
        """Values from the site file that the device should hold beside its setpoints."""

    def holds(self, name: str, setpoints: Values) -> bool:
        """Whether it held this one, to the register's precision, when it was last read or written."""

    def send(self, names: Sequence[str], setpoints: Values) -> None:
        """Write these once, and read them back. Several are given only where their registers are adjacent."""
