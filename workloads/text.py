"""The one place that reads users' text files, however an editor or a spreadsheet saved them."""

import codecs
import gzip
import io
import os
import re
import tomllib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from shiftbnn.errors import InputError

MAX_TEXT_BYTES = 4 * 2**20
MAX_LINE_CHARACTERS = 16 * 2**20

_BYTE_ORDER_MARKS = (  # UTF-32's first: one of them starts like one of UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], limit_bytes: int) -> bytes:
    """A whole file, unless it is larger than the limit."""
    try:
        with Path(path).open("rb") as file:
            size_bytes = os.fstat(file.fileno()).st_size
            # A pipe or a device has no size until it is read.
            data = b"" if size_bytes > limit_bytes else file.read(size_bytes or limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if max(size_bytes, len(data)) > limit_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {limit_bytes >> 20:,} MiB")
    return data


def read_text(path: str | os.PathLike[str]) -> str:
    """Lines end in \\n, and no-break spaces become spaces."""
    return decoded(read_bytes(path, MAX_TEXT_BYTES), path)


def decoded(data: bytes, path: str | os.PathLike[str]) -> str:
    """From UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise _not_valid(path, encoding) from None
        text = "".join(map(_decoded_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    return _cleaned(text, path).replace("\r\n", "\n").replace("\r", "\n")


class TextStream:
    """The lines of a file that is too large to hold, decoded as `read_text` does. It may be gzipped."""

    def __init__(self, path: Path, limit_bytes: int) -> None:
        self._path, self._limit_bytes = path, limit_bytes
        self.is_guessed = False  # some line so far was not UTF-8

    def __iter__(self) -> Iterator[str]:
        path, encoding = self._path, None
        try:
            with path.open("rb") as raw:
                self._check_size(os.fstat(raw.fileno()).st_size)
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
                encoding = _wide_encoding(file.peek(4))
                with io.TextIOWrapper(
                    file, encoding or "utf-8", None if encoding else "surrogateescape"
                ) as text:
                    yield from self._lines(text)
        except UnicodeDecodeError:
            raise _not_valid(path, encoding or "utf-8") from None
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}") from None

    def _lines(self, text: TextIO) -> Iterator[str]:
        characters = 0
        while line := text.readline(MAX_LINE_CHARACTERS + 1):
            if not line.isascii() and re.search("[\udc80-\udcff]", line):
                line = _decoded_line(line.lstrip("\ufeff").encode(errors="surrogateescape"))
                self.is_guessed = True
            cleaned = _cleaned(line, self._path)
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(f"{self._path}: a line is longer than the limit of {MAX_LINE_CHARACTERS:,}")
            characters += len(line)
            self._check_size(characters)
            yield cleaned

    def _check_size(self, size_bytes: int) -> None:
        if size_bytes > self._limit_bytes:
            raise InputError(f"{self._path}: it is larger than the limit of {self._limit_bytes >> 20:,} MiB")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file's tables, with every key in lower case."""
    text = read_text(path)
    try:
        return _lower_keys(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quote_line(text, str(error))}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is far too long or too deeply nested") from None


def _decoded_line(data: bytes) -> str:
    """Bytes that Windows-1252 lacks are spelt out, so that names in other code pages stay different."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="backslashreplace")


def _cleaned(text: str, path: str | os.PathLike[str]) -> str:
    if "\0" in text:
        raise InputError(f"{path}: it is a binary file, not text")
    return text.replace("\ufeff", "").replace("\xa0", " ")


def _not_valid(path: str | os.PathLike[str], encoding: str) -> InputError:
    return InputError(f"{path}: it is not valid {encoding.upper()} text; save it as UTF-8")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of its first character.
    if len(data) >= 2 and data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def _quote_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    return f": {line.strip()[:60]!r}"


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"the key {key.lower()!r} is given twice, in different letter case")
        lowered[key.lower()] = _lower_within(value)
    return lowered


def _lower_within(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_within(item) for item in value]
    return _lower_keys(value) if isinstance(value, dict) else value
