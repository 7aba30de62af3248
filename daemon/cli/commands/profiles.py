"""`microgridd profiles`: lists the built-in register maps, or prints one."""

from adapters.files.document import Document
from adapters.files.map_file import MapFile, profile_names, profile_path
from config.errors import InputError, SettingError
from daemon.cli.commands.tables import console, table


def list_profiles() -> None:
    out, profiles = console(), table("profile", "serves as", "device", text_columns=3)
    for name in profile_names():
        file = MapFile(Document.from_toml(profile_path(name)))
        profiles.add_row(name, ", ".join(file.kinds), file.map_for(file.kinds[0]).description)
    out.print(profiles)
    out.print("None has been tried on hardware. `microgridd profiles NAME` prints one, with its source and its notes.")


def print_profile(name: str) -> None:
    try:
        print(profile_path(name).read_text(encoding="utf-8"), end="")
    except SettingError as error:
        raise InputError("profiles", "", str(error)) from None
