"""One Verilated SPU, through the functions of harness.cpp."""

import os
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cffi import FFI
from numpy.typing import NDArray

Words = NDArray[np.int64]
# For each run of words: its first index and stride in an array, its count, its base and step in a buffer.
Runs = NDArray[np.int64]

_CYCLES_BETWEEN_SIGNALS = 100_000

_ffi = FFI()
_ffi.cdef("""
    typedef struct Spu Spu;
    typedef struct { int64_t cycles, grngs_lost, sums_overflow, saturations[4], events[3]; } Outcome;
    Spu *spu_new(void);
    void spu_free(Spu *);
    void spu_write(Spu *, int buffer, const void *runs, int64_t run_count, const void *words);
    void spu_read(Spu *, int buffer, const void *runs, int64_t run_count, void *words);
    void spu_seed(Spu *, const void *states);
    void spu_keep_generators(Spu *, int64_t key, void *states);
    void spu_recall_generators(Spu *, int64_t key);
    void spu_keep_sums(Spu *, int64_t key);
    void spu_recall_sums(Spu *, int64_t key);
    void spu_start(Spu *, const char *command, bool recorded);
    bool spu_run(Spu *, int64_t most_cycles, bool recorded, Outcome *);
    void spu_open_waveform(Spu *, const char *path, int64_t period_ps);
    void spu_flush_waveform(Spu *);
""")


class Bank(IntEnum):
    """The RTL's buffer_e."""

    NEURONS = 0
    ERRORS = 1
    RESULTS = 2
    EPSILONS = 3
    PARAMETERS = 4
    MU_SUMS = 5
    SIGMA_SUMS = 6


class Outcome(NamedTuple):
    cycles: int
    grngs_lost: bool
    sums_overflow: bool
    saturations: tuple[int, ...]  # of weights, results, gradients and parameters
    events: tuple[int, ...]  # 16-bit words of NB, GRNG shifts and sampled weights


class Simulator:
    def __init__(self, library: Path) -> None:
        lib: Any = _ffi.dlopen(str(library))
        self._lib = lib
        # The destructor keeps the library loaded.
        self._spu = _ffi.gc(lib.spu_new(), lambda spu: lib.spu_free(spu))

    def write(self, bank: Bank, runs: Runs, words: NDArray[Any]) -> None:
        wide = np.ascontiguousarray(words, np.int64)
        self._lib.spu_write(self._spu, bank, _pointer(runs), len(runs), _pointer(wide))

    def read(self, bank: Bank, runs: Runs) -> Words:
        words = np.zeros(runs[:, 2].sum(), np.int64)
        self._lib.spu_read(self._spu, bank, _pointer(runs), len(runs), _pointer(words))
        return words

    def seed(self, states: NDArray[np.uint8]) -> None:
        self._lib.spu_seed(self._spu, _pointer(states))

    def keep_generators(self, key: int, states: NDArray[np.uint8]) -> None:
        """Puts a lane's GRNGs aside, and copies their LFSRs to `states`."""
        self._lib.spu_keep_generators(self._spu, key, _pointer(states))

    def recall_generators(self, key: int) -> None:
        self._lib.spu_recall_generators(self._spu, key)

    def keep_sums(self, key: int) -> None:
        self._lib.spu_keep_sums(self._spu, key)

    def recall_sums(self, key: int) -> None:
        self._lib.spu_recall_sums(self._spu, key)

    def run(self, command: bytes, *, recorded: bool = False) -> Outcome:
        outcome: Any = _ffi.new("Outcome *")
        self._lib.spu_start(self._spu, command, recorded)
        while not self._lib.spu_run(self._spu, _CYCLES_BETWEEN_SIGNALS, recorded, outcome):
            pass
        if recorded:
            self._lib.spu_flush_waveform(self._spu)
        flags = bool(outcome.grngs_lost), bool(outcome.sums_overflow)
        return Outcome(outcome.cycles, *flags, tuple(outcome.saturations), tuple(outcome.events))

    def open_waveform(self, path: Path, period_ps: int) -> None:
        """Only a library that was built to trace has this."""
        self._lib.spu_open_waveform(self._spu, os.fsencode(path), period_ps)


def _pointer(array: NDArray[Any]) -> Any:
    return _ffi.from_buffer(array.data)
