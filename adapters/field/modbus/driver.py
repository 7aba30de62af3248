"""What the controller needs of a device, however its registers are laid out."""

from typing import Protocol


class Driver(Protocol):
    """Any method that touches the wire may raise NoAnswerError or RefusedError."""

    def read(self) -> dict[str, float | None]:
        """Every measurement and setpoint, by its name in a register map. None where it is not available."""

    def takes(self, name: str) -> bool:
        """Whether the device has this setpoint."""

    def settings(self) -> dict[str, float]:
        """Values from the site file that the device must hold beside its setpoints."""

    def holds(self, name: str, value: float) -> bool:
        """Whether it held this value, to the register's precision, when it was last read."""

    def is_volatile(self, name: str) -> bool: ...

    def write(self, name: str, value: float) -> None:
        """Write once, and read back."""
