"""`microgridd init`: copies an example site."""

from pathlib import Path

import config
from config.errors import InputError

EXAMPLES = Path(config.__file__).parent / "examples"


def write_example(folder: Path, name: str = "nine-bus") -> Path:
    """Returns the site file. Nothing is overwritten."""
    example = EXAMPLES / name
    copies = {folder / file.relative_to(example): file for file in sorted(example.rglob("*.*"), reverse=True)}
    try:
        for target in copies:
            if target.exists():
                raise InputError(target, "", "exists already; choose another folder")
        for target, source in copies.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(error.filename, "", f"cannot be written: {error.strerror}") from None
    return folder / "site.toml"
