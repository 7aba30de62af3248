"""Reads a TOML or JSON file into a settings model, and says where it is wrong."""

import json
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from adapters.files.text import read_text
from config.errors import InputError, KeyPath, SettingError

LIMIT_MB = 2
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    content: Any

    @classmethod
    def from_toml(cls, path: Path) -> "Document":
        # Comments may be in any code page. There, each byte that is not ASCII becomes the replacement character.
        text = read_text(path, LIMIT_MB, legacy_encoding="ascii")
        try:
            content = tomllib.loads(text)
            unreadable = "\ufffd" in repr(content)
        except ValueError as error:
            cause, _, place = str(error).partition(" (at ")
            raise InputError(path, place.rstrip(")"), f"not valid TOML: {cause}") from None
        except RecursionError:
            raise InputError(path, "", "nested too deeply") from None
        if unreadable:
            read_text(path, LIMIT_MB)  # refuses it, with the line
        return cls(path, text, content)

    @classmethod
    def from_json(cls, path: Path, limit_mb: int = LIMIT_MB) -> "Document":
        def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            table: dict[str, Any] = {}
            for key, value in pairs:
                if key in table:
                    raise InputError(path, key, "the key is given twice")
                table[key] = value
            return table

        text = read_text(path, limit_mb)
        try:
            return cls(path, text, json.loads(text, object_pairs_hook=without_repeats))
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(path, place, f"not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(path, "", "nested too deeply, or holds an enormous number") from None

    def parse(self, model: type[Model]) -> Model:
        return self.parse_part(model, self.content, lambda key: key)

    def parse_part(self, model: type[Model], part: Any, place: Callable[[KeyPath], KeyPath]) -> Model:
        """`place` gives the key in the file of each key in the part."""
        try:
            return model.model_validate(part)
        except ValidationError as invalid:
            # A misspelt key is also a missing one, and a newer format explains any unknown key.
            errors = invalid.errors()
            error = min(errors, key=lambda e: (e["loc"] != ("format",), e["type"] != "extra_forbidden"))
        key, cause = _explained(model, error)
        raise self.error(place(key), cause)

    def error(self, key: KeyPath, cause: str) -> InputError:
        key = self._as_written(key)
        line = _toml_line(self.text, key)
        place = ([f"line {line}"] if line else []) + ([self._describe(key)] if key else [])
        return InputError(self.path, ", ".join(place), cause)

    def _as_written(self, key: KeyPath) -> KeyPath:
        """A single [table] that stands for a list of one has no number."""
        is_single = key[1:2] == (0,) and isinstance(self.content, dict) and isinstance(self.content.get(key[0]), dict)
        return (key[0], *key[2:]) if is_single else key

    def _describe(self, key: KeyPath) -> str:
        """As `generator "gas".max_kw`, or `weather.transitions, entry 2`."""
        described, content = "", self.content
        for part in key:
            try:
                content = content[part]
            except (LookupError, TypeError):
                content = None
            if isinstance(part, str):
                described += f".{part}" if described else part
            elif isinstance(content, dict) and isinstance(content.get("name"), str):
                described += f' "{content["name"]}"'
            else:
                described += f" entry {part + 1}"
        return described


def _explained(model: type[BaseModel], error: ErrorDetails) -> tuple[KeyPath, str]:
    key, raised = error["loc"], error.get("ctx", {}).get("error")
    if key == ("format",) and not _is_quoted(error):
        return key, f"format {error['input']!r} is not one that this release reads"
    if error["type"] == "extra_forbidden":
        close = get_close_matches(str(key[-1]).lower(), _known_keys(model, key[:-1]), n=1)
        if len(key) > 1 and key[-1] in _known_keys(model, ()):
            return key, "unknown key here; does it belong at the top, above every table?"
        return key, "unknown key" + (f"; did you mean {close[0]}?" if close else "")
    if error["type"] == "missing":
        return key, "this key is required"
    if raised is not None:
        return key + (raised.path if isinstance(raised, SettingError) else ()), str(raised)
    if error["type"] == "list_type" and isinstance(error["input"], dict):
        return key, f"there can be several, so write [[{key[-1]}]] with double brackets"
    if error["type"] == "list_type":
        return key, "should be a list, in square brackets"
    expected = error["msg"].removeprefix("Input ")
    expected = "should be a table of keys" if error["type"] in ("model_type", "dict_type") else expected
    hint = "; remove the quotes" if _is_quoted(error) else ""
    return key, f"{expected}, not {error['input']!r:.60}{hint}"


def _is_quoted(error: ErrorDetails) -> bool:
    """Whether a number, or true or false, was wanted and was given as text."""
    given = error["input"]
    if not isinstance(given, str):
        return False
    if error["type"] == "bool_type":
        return given in ("true", "false")
    among_numbers = error["type"] == "literal_error" and "'" not in error["ctx"]["expected"]
    wants_number = among_numbers or error["type"] in ("int_type", "float_type")
    return wants_number and bool(re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?|0x[0-9a-fA-F]+", given))


def _known_keys(model: Any, table: KeyPath) -> list[str]:
    fields = {field.alias or name: field.annotation for name, field in model.model_fields.items()}
    for i, part in enumerate(table):
        if inner := _model_in(fields.get(str(part))):
            return _known_keys(inner, table[i + 1 :])
    return list(fields)


def _model_in(annotation: Any) -> Any:
    if hasattr(annotation, "model_fields"):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _toml_line(text: str, key: KeyPath) -> int | None:
    """The line that sets the key, or else the nearest table that holds it. tomllib keeps no positions."""
    lines: dict[KeyPath, int] = {}
    table: KeyPath = ()
    entries: dict[KeyPath, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([A-Za-z_][\w.-]*)\s*\]", line):
            first, *rest = header[2].split(".")
            table = (first, entries[(first,)], *rest) if rest and (first,) in entries else (first, *rest)
            if header[1] == "[[":
                entries[table] = entries.get(table, -1) + 1
                lines.setdefault(table, number)
                table = (*table, entries[table])
            lines[table] = number
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            lines[(*table, *assignment[1].split("."))] = number
    # In [a.b] or a.b = 1, the table a has no line of its own.
    for dotted, number in list(lines.items()):
        for end in range(1, len(dotted)):
            lines.setdefault(dotted[:end], number)
    return next((lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in lines), None)
