"""Keeps blocks of records in a temporary file, as neither gzip nor a pipe can be read from the middle."""

import tempfile
import zlib
from collections import OrderedDict
from typing import NamedTuple

import msgspec

from shiftbnn.errors import InputError
from shiftbnn.traces.records import Event

_CACHED_BLOCKS = 32
_DECODER = msgspec.json.Decoder(list[Event])


class Block(NamedTuple):
    offset: int
    size_bytes: int
    start_ps: int
    end_ps: int


class Spool:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
        self._size_bytes = 0
        self._cache: OrderedDict[int, list[Event]] = OrderedDict()

    def append(self, events: list[Event]) -> None:
        packed = zlib.compress(msgspec.json.encode(events), 1)
        try:
            self._file.seek(self._size_bytes)
            self._file.write(packed)
            self._file.flush()
        except OSError as error:
            folder = tempfile.gettempdir()
            raise InputError(
                f"cannot index the trace in {folder}: {error.strerror}; set TMPDIR to another folder"
            ) from error
        span = min(event.start_ps for event in events), max(event.end_ps for event in events)
        self._remember(len(self.blocks), events)
        self.blocks.append(Block(self._size_bytes, len(packed), *span))
        self._size_bytes += len(packed)

    def events(self, number: int) -> list[Event]:
        """Of one block."""
        if number not in self._cache:
            block = self.blocks[number]
            self._file.seek(block.offset)
            self._remember(number, _DECODER.decode(zlib.decompress(self._file.read(block.size_bytes))))
        return self._cache[number]

    def close(self) -> None:
        self._file.close()

    def _remember(self, number: int, events: list[Event]) -> None:
        self._cache[number] = events
        if len(self._cache) > _CACHED_BLOCKS:
            self._cache.popitem(last=False)
