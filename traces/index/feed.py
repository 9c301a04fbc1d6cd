"""Reads a trace in a thread, because a pipe or a run that is still going may keep a reader waiting."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from queue import Empty, Full, Queue

from shiftbnn.errors import InputError
from shiftbnn.traces.reader import POLL_SECONDS, TraceReader
from shiftbnn.traces.records import Event, Spu

BATCH_RECORDS = 256  # a few milliseconds of indexing, which is all that a key press has to wait for
LARGEST_BATCH = 16 * BATCH_RECORDS
_BATCHES_AHEAD = 4


class _Stopped(Exception):
    pass


class Feed:
    """Hands over `events`, which come from `reader`, in batches. It closes the reader when it ends."""

    def __init__(self, reader: TraceReader, events: Iterable[Event]) -> None:
        self.share_read = 0.0
        self.error: InputError | None = None
        self._reader, self._events = reader, events
        self._batch: list[Event] = []
        self._batches: Queue[list[Event]] = Queue(_BATCHES_AHEAD)
        self._stopping = threading.Event()
        reader.on_wait = self._hand_over
        self._thread = threading.Thread(target=self._read, name="trace reader", daemon=True)
        self._thread.start()

    @property
    def ended(self) -> bool:
        return not self._thread.is_alive() and self._batches.empty()

    def take(self) -> list[Event]:
        """The next batch, or an empty one if there is none for now."""
        try:
            return self._batches.get_nowait()
        except Empty:
            return []

    def stop(self) -> None:
        self._stopping.set()

    def _read(self) -> None:
        with self._reader, suppress(_Stopped):
            try:
                for event in self._events:
                    # A tile's records stay together, so that SPUs in lockstep never seem to differ.
                    if len(self._batch) >= (LARGEST_BATCH if isinstance(event, Spu) else BATCH_RECORDS):
                        self._hand_over()
                    self._batch.append(event)
            except InputError as error:
                self.error = error
            except OSError as error:
                self.error = InputError(f"cannot read the trace {self._reader.path}: {error.strerror}")
            self._hand_over()

    def _hand_over(self) -> None:
        self.share_read = self._reader.share_read
        while self._batch and not self._stopping.is_set():
            with suppress(Full):
                self._batches.put(self._batch, timeout=POLL_SECONDS)
                self._batch = []
        if self._stopping.is_set():
            raise _Stopped
