"""Streams records into a JSON Lines file, in constant memory and readable at every moment."""

import json
import os
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import msgspec

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.traces.files import FORMAT_NAME, FORMAT_VERSION, GZIP_WINDOW, holds_trace, try_lock
from shiftbnn.version import VERSION

if TYPE_CHECKING:
    from shiftbnn.tlm.hooks import Level

_FLUSH_BYTES = 1 << 16
_FLUSH_AFTER = frozenset({"layer", "step"})
_GZIP_EFFORT = 3  # tracing should not wait for the compressor


class TraceWriter:
    """A hooks listener that writes a trace. A name that ends in `.gz` is compressed.

    Each layer and step record reaches the file at once, with everything before it. The end record is
    written only by `close()` or a `with` block that raised nothing, so its absence marks a broken run.
    """

    def __init__(
        self, path: str | os.PathLike[str], header: Mapping[str, Any], level: "Level" = "layer"
    ) -> None:
        from shiftbnn.tlm.hooks import LEVELS  # not at the top, or reading a trace would wait for SimPy

        if level not in LEVELS:
            raise unknown_name("trace level", str(level), LEVELS)
        self.path = Path(path)
        self._records = 0
        self._encode = msgspec.json.Encoder(enc_hook=_plain_value).encode
        gzipped = self.path.suffix.lower() == ".gz"
        self._deflater = zlib.compressobj(_GZIP_EFFORT, wbits=GZIP_WINDOW) if gzipped else None
        ours = {"type": "header", "format": FORMAT_NAME, "format_version": FORMAT_VERSION}
        ours |= {"version": VERSION, "level": level}
        # Our keys come first, where the file is recognised, and win over the caller's.
        self._pending = bytearray(self._line({**ours, **header, **ours}))
        self._file = _claim(self.path)
        self._flush()

    def write(self, record: Mapping[str, Any]) -> None:
        self._pending += self._line(record)
        self._records += 1
        if len(self._pending) >= _FLUSH_BYTES or record.get("type") in _FLUSH_AFTER:
            self._flush()

    def close(self, *, complete: bool = True) -> None:
        if self._file.closed:
            return
        if complete:
            self._pending += self._line({"type": "end", "records": self._records})
        self._flush(zlib.Z_FINISH)
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close(complete=error is None)

    def _line(self, record: Mapping[str, Any]) -> bytes:
        try:
            return self._encode(record) + b"\n"
        except UnicodeEncodeError:  # a name taken from a file name that is not UTF-8
            return (
                json.dumps(record, ensure_ascii=False, default=_plain_value).encode(errors="replace") + b"\n"
            )

    def _flush(self, mode: int = zlib.Z_SYNC_FLUSH) -> None:
        data = bytes(self._pending)
        self._pending.clear()
        if self._deflater:
            data = self._deflater.compress(data) + self._deflater.flush(mode)
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            with suppress(OSError):
                self._file.close()
            raise _unwritable(self.path, error) from error


def _plain_value(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        return value.tolist()
    raise TypeError(f"a trace holds only JSON values, not {type(value).__name__}")


def _claim(path: Path) -> BinaryIO:
    """Opens the file empty, unless that would destroy something other than a finished trace."""
    try:
        if path.is_file() and path.stat().st_size and not holds_trace(path):
            raise InputError(f"{path} exists and is not a trace; choose another name, or delete it first")
        file = path.open("ab")
        if path.is_file():
            if not _lock(file):
                file.close()
                raise InputError(f"another run is writing the trace {path}; choose another name")
            file.truncate(0)
    except OSError as error:
        raise _unwritable(path, error) from error
    return file


def _lock(file: BinaryIO) -> bool:
    for _ in range(5):
        if try_lock(file, exclusive=True) is not False:
            return True
        time.sleep(0.02)  # a reader that looks for a writer holds the lock for an instant
    return False


def _unwritable(path: Path, error: OSError) -> InputError:
    missing = isinstance(error, FileNotFoundError)
    reason = f"the folder {path.parent} does not exist" if missing else error.strerror
    return InputError(f"cannot write the trace {path}: {reason}")
