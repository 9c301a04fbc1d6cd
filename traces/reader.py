"""Reads a trace record by record, whether it is whole, cut off or still growing."""

import codecs
import os
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self, get_args

import msgspec

from shiftbnn.errors import InputError, option
from shiftbnn.traces.files import FORMAT_NAME, FORMAT_VERSION, Unpacker, being_written
from shiftbnn.traces.records import End, Event, Header, type_name

POLL_SECONDS = 0.1
PATIENCE_SECONDS = 5.0  # how long a follower waits for a file that no writer holds
_LONGEST_LINE_BYTES = 1 << 24
_KNOWN_TYPES = frozenset(type_name(known) for known in get_args(Event | End))
_DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class _AnyRecord(msgspec.Struct):
    type: str


class TraceReader:
    """Iterates once over a trace's events, and skips record types that it does not know.

    With `follow`, it waits for more until the run ends or its writer dies, and calls `on_wait` meanwhile.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, follow: bool = False, on_wait: Callable[[], None] | None = None
    ) -> None:
        self.path = Path(path)
        self.records = 0
        self.on_wait = on_wait
        self._follow = follow
        self._end: End | None = None
        self._writer_seen = False
        self._grew_at = time.monotonic()
        while follow and not self.path.exists() and self._patient():
            time.sleep(POLL_SECONDS)
        try:
            self._file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"cannot read the trace {self.path}: {error.strerror}") from error
        self._lines = enumerate(self._split_lines(), start=1)
        try:
            self.header = self._read_header()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def incomplete(self) -> str | None:
        """Why what was read is not the whole run, or None if it is."""
        if self._end is None:
            running = self.path.is_file() and being_written(self.path)
            return "the run is still going" if running else "it stops before the end of the run"
        if self._end.records != self.records:
            return f"it holds {self.records:,} records, but {self._end.records:,} were written"
        return None

    @property
    def share_read(self) -> float:
        """Of the file as it is now. It is 0 for a pipe, whose length nobody knows."""
        size_bytes = os.fstat(self._file.fileno()).st_size
        return min(self._file.tell() / size_bytes, 1) if size_bytes and self._file.seekable() else 0

    def __iter__(self) -> Iterator[Event]:
        decode = msgspec.json.Decoder(Event | End).decode
        for number, line in self._lines:
            try:
                record = decode(line)
            except _DECODE_ERRORS as error:
                if line.strip():
                    self._require_unknown_type(number, line, error)
                    self.records += 1
                continue
            if isinstance(record, End):
                self._end = record
            else:
                self.records += 1
                yield record

    def _require_unknown_type(self, number: int, line: bytes, error: Exception) -> None:
        where = f"{self.path}, line {number}"
        try:
            name = msgspec.json.decode(line, type=_AnyRecord).type
        except _DECODE_ERRORS:
            raise InputError(
                f"{where}: expected a record, a JSON object with a 'type'; "
                f"the {number - 1} lines before it are a trace that opens on its own"
            ) from None
        if name == "header":
            raise InputError(f"{where}: a second trace starts here; keep each run in a file of its own")
        if name in _KNOWN_TYPES:
            raise InputError(f"{where}: damaged {name} record: {error}") from None

    def _read_header(self) -> Header:
        line = next((line for _, line in self._lines if line.strip(codecs.BOM_UTF8 + b" \t\r")), None)
        if line is None:
            raise self._no_trace("it is empty")
        try:
            fields = msgspec.json.decode(line.removeprefix(codecs.BOM_UTF8))
        except _DECODE_ERRORS:
            fields = None
        if not isinstance(fields, dict) or fields.get("format") != FORMAT_NAME:
            raise self._no_trace("its first line is not a trace's header")
        if "format_version" not in fields and isinstance(fields.get("version"), int):
            # In format 1, which only release 0.1.0 wrote, `version` was the format's.
            fields |= {"format_version": fields["version"], "version": "0.1.0"}
        version = fields.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} is a trace of format version {version}, and this shiftbnn reads up to "
                f"version {FORMAT_VERSION}; upgrade shiftbnn"
            )
        try:
            return msgspec.convert(fields, Header)
        except msgspec.ValidationError as error:
            raise InputError(f"{self.path}, line 1: damaged header: {error}") from None

    def _no_trace(self, reason: str) -> InputError:
        return InputError(
            f"{self.path} is not a shiftbnn trace: {reason}; a run with {option('trace', 'FILE')} writes one"
        )

    def _split_lines(self) -> Iterator[bytes]:
        rest = b""
        for index, text in enumerate(self._pieces()):
            if index == 0 and (
                text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or text[:2] == b"{\0"
            ):
                raise self._no_trace("it is UTF-16 text, and a trace is UTF-8")
            *lines, rest = (rest + text).split(b"\n")
            yield from lines
            if len(rest) > _LONGEST_LINE_BYTES:
                raise self._no_trace(f"it has a line of more than {_LONGEST_LINE_BYTES >> 20} MiB")
        # What follows the last line break is a record that was cut in two, unless it is whole.
        if not hasattr(self, "header") or _is_json(rest):
            yield rest

    def _pieces(self) -> Iterator[bytes]:
        unpacker = Unpacker(self._file)
        waiting = self._follow and self.path.is_file()
        while True:
            try:
                text = unpacker.read()
            except zlib.error as error:
                raise InputError(
                    f"{self.path}: the gzip data is damaged after record {self.records:,} ({error})"
                ) from None
            if text:
                self._grew_at = time.monotonic()
                yield text
            elif waiting and self._end is None:
                waiting = self._wait()  # and read once more: a writer may add its last as it goes
            else:
                return

    def _wait(self) -> bool:
        """Pauses, and tells whether more may come."""
        if self.on_wait:
            self.on_wait()
        time.sleep(POLL_SECONDS)
        if os.fstat(self._file.fileno()).st_size < self._file.tell():
            raise InputError(f"{self.path} was overwritten by another run; follow it again")
        running = self.path.exists() and being_written(self.path)
        if running is False:
            return not self._writer_seen and self._patient()
        self._writer_seen = True
        return True

    def _patient(self) -> bool:
        return time.monotonic() - self._grew_at < PATIENCE_SECONDS


def _is_json(text: bytes) -> bool:
    try:
        msgspec.json.decode(text)
    except _DECODE_ERRORS:
        return False
    return True
