"""Errors that a user can act on."""

from pathlib import Path

KeyPath = tuple[str | int, ...]


class InputError(Exception):
    """Bad input. Reads as `source: place: cause`, and the command line shows it with no traceback."""

    def __init__(self, source: Path | str, place: str, cause: str) -> None:
        super().__init__(source, place, cause)

    def __str__(self) -> str:
        return ": ".join(str(part) for part in self.args if part)


class PassingError(InputError):
    """Nothing in the input need be wrong, so a later try may succeed. systemd restarts a service after it."""


class UnreachableError(PassingError):
    """No daemon answers there."""


class CannotListenError(PassingError):
    """The port is busy, or the machine does not have the address yet."""


class SettingError(ValueError):
    """A setting at odds with another. The reader of the file adds the file's name and the line."""

    def __init__(self, path: KeyPath, cause: str) -> None:
        super().__init__(cause)
        self.path = path
