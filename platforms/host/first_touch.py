"""The operating system clears each page at its first use. A spare thread can have that done early."""

import mmap
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

_CHUNK_BYTES = 1 << 23


@contextmanager
def touched_meanwhile(zeros: NDArray[np.uint8]) -> Iterator[None]:
    """Touches as many pages of `zeros` as it can while the block runs. The block must leave them alone."""
    has_ended = threading.Event()

    def touch() -> None:
        for first in range(0, len(zeros), _CHUNK_BYTES):
            if has_ended.is_set():
                return
            zeros[first : first + _CHUNK_BYTES : mmap.PAGESIZE] = 0

    toucher = threading.Thread(target=touch)
    toucher.start()
    try:
        yield
    finally:
        has_ended.set()
        toucher.join()
