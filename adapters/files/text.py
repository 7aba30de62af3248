"""The one place where a user's file becomes text."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from io import BytesIO, TextIOWrapper
from pathlib import Path

from config.errors import InputError

MEGABYTE = 1_000_000
LONGEST_LINE = 200_000
# The longer marks first: UTF-32's begins with UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_mb: int, legacy_encoding: str | None = None) -> str:
    return decode(path, read_bytes(path, limit_mb), legacy_encoding)


def decode(path: Path, data: bytes, legacy_encoding: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends.

    A file in an 8-bit code page does not say which. It is read as `legacy_encoding` where no text that matters
    can depend on the choice, and refused otherwise.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy_encoding is None or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            cause = f"byte 0x{data[error.start]:02X} is not valid {encoding.upper()}; save the file as UTF-8"
            raise InputError(path, f"line {line}", cause) from None
        text = data.decode(legacy_encoding, errors="replace")
    if "\0" in text:
        raise InputError(path, "", "this is a binary file, not text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_lines(path: Path, data: bytes, legacy_encoding: str) -> Iterator[str]:
    """As `decode`, but a line at a time, since the whole text may take four times the size of the file."""
    encoding = _encoding(data)
    if encoding == "utf-8" and not _is_utf8(data):
        encoding = legacy_encoding
    text = TextIOWrapper(BytesIO(data), encoding, errors="replace")
    for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
        if "\0" in line and number == 1:
            raise InputError(path, "", "this is a binary file, not text")
        if len(line) == LONGEST_LINE:
            raise InputError(path, f"line {number}", f"longer than the limit of {LONGEST_LINE} characters")
        # A logger that loses power leaves zeros, and files that were joined leave their marks.
        yield line.replace("\0", "\ufffd").lstrip("\ufeff").rstrip("\x1a")


def read_bytes(path: Path, limit_mb: int) -> bytes:
    """Unpacked, if it is gzipped."""
    limit = limit_mb * MEGABYTE
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= limit:
            data = gzip.GzipFile(fileobj=BytesIO(data)).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(path, "", f"damaged gzip data: {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(path, "", f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(path, "", f"larger than the limit of {limit_mb} MB")
    return data


def why_no_file(path: Path) -> str | None:
    """For a file that another one names, so that the error can point at that line."""
    try:
        if path.is_dir():
            return f"{path} is a folder, not a file"
        return None if path.exists() else f"{path} does not exist"
    except OSError as error:
        return f"{path} cannot be read: {error.strerror}"


def write_text(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(path, "", f"cannot be written: {error.strerror}") from None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), MEGABYTE):
            decoder.decode(data[start : start + MEGABYTE])
    except UnicodeDecodeError:
        return False
    return True


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return "utf-8"
