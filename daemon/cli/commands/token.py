"""`microgridd token`: makes a token, and puts its hash into the site file."""

import json
import secrets
import tomllib
from dataclasses import replace
from pathlib import Path

from adapters.files.document import Document
from config.errors import InputError
from config.site.access import Token
from config.site.site import Site


def add_token(path: Path, name: str, role: str) -> str:
    """Returns the token, which is kept nowhere."""
    document, secret = Document.from_toml(path), secrets.token_urlsafe(32)
    keys = {"name": name, "role": role, "sha256": Token.hash_of(secret)}
    table = "\n[[token]]\n" + "".join(f"{key} = {json.dumps(text, ensure_ascii=False)}\n" for key, text in keys.items())
    try:
        addition, text = table.encode(), document.text + table
        replace(document, text=text, content=tomllib.loads(text)).parse(Site)
        if b"\0" in (data := path.read_bytes()) or data.endswith(b"\x1a"):
            raise ValueError("it is packed, or not in UTF-8")
        with path.open("ab") as file:
            file.write(addition)
    except (OSError, ValueError) as error:
        raise InputError(path, "", f"the token cannot be added: {getattr(error, 'strerror', error)}") from None
    return secret
