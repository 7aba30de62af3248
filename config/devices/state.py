"""What a plan must know of a device at its start."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

# Lax, so that a program which writes 2.0 for 2, or 1 for true, is understood.
Whole = Annotated[int, Field(strict=False, ge=-1000, le=1000)]
Flag = Annotated[bool, Field(strict=False)]


@dataclass(frozen=True)
class DeviceState:
    """A kind's fields are its keys in the state file, where their types are checked."""

    # Fields that only the running daemon knows.
    not_in_file: ClassVar[tuple[str, ...]] = ()

    @property
    def restricted(self) -> bool:
        """Whether the device may do less than its settings allow. When that changes, the search starts afresh."""
        return False
