"""A trace as a file: how it is recognised and unpacked, and whether somebody is still writing it."""

import codecs
import sys
import zlib
from pathlib import Path
from typing import BinaryIO

FORMAT_NAME = "shiftbnn-trace"
FORMAT_VERSION = 2
GZIP_WINDOW = 16 + zlib.MAX_WBITS
CHUNK_BYTES = 1 << 18
_GZIP_MAGIC = b"\x1f\x8b"


class Unpacker:
    """Reads a file that may be gzipped, cut off, or still growing.

    The gzip module cannot go on after it has met the end of an unfinished stream, so this uses zlib.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._packed = b""
        self._inflater = zlib.decompressobj(GZIP_WINDOW)
        self._gzipped: bool | None = None

    def read(self) -> bytes:
        """The next piece of text, or nothing if there is no more for now. Damage raises zlib.error."""
        if self._gzipped is None:
            self._packed += self._file.read(CHUNK_BYTES)
            if len(self._packed) < len(_GZIP_MAGIC):
                return b""
            self._gzipped = self._packed.startswith(_GZIP_MAGIC)
        while True:
            packed, self._packed = self._packed or self._file.read(CHUNK_BYTES), b""
            if not self._gzipped:
                return packed
            if self._inflater.eof and packed:
                self._inflater = zlib.decompressobj(GZIP_WINDOW)
            text = self._inflater.decompress(packed, CHUNK_BYTES)
            self._packed = self._inflater.unused_data or self._inflater.unconsumed_tail
            if text or not packed:
                return text


def holds_trace(path: Path) -> bool:
    """Whether the file begins like a trace of any version."""
    with path.open("rb") as file:
        try:
            start = Unpacker(file).read().removeprefix(codecs.BOM_UTF8)[:100]
        except zlib.error:
            return False
    return start.startswith(b"{") and f'"{FORMAT_NAME}"'.encode() in start


def try_lock(file: BinaryIO, *, exclusive: bool) -> bool | None:
    """Takes an advisory lock until the file is closed. None where the file system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def being_written(path: Path) -> bool | None:
    """Whether a writer holds the file, which not even `kill -9` can leave untrue. None if unknowable."""
    with path.open("rb") as file:
        locked = try_lock(file, exclusive=False)
    return None if locked is None else not locked
