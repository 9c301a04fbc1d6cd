"""The kernels' rate on one thread, beside the processor's int16 multiply-add peak.

Run: python benchmarks/kernels.py [--bits N] [--isa NAME ...]. Measuring the peak needs a C compiler.
A rate covers the whole tile op: drawing ε, sampling, rounding and, in GC, the update.
"""

import argparse
import ctypes
import math
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shiftbnn.native.datapath import Datapath
from shiftbnn.native.grng import seed_states
from shiftbnn.native.isa import available_isas
from shiftbnn.native.ops import Arithmetic, Epsilon, Opcode, Operand, Span, Stream, TileOp

LANES = 16
SECONDS_PER_ROW = 1.0
# Name: output rows and columns, kernel size, outputs, inputs. The schedules emit tiles like these.
TILES = {
    "b-mlp FC": (1, 1, 1, 16, 784),
    "b-vgg FC": (1, 1, 1, 16, 12544),
    "b-lenet conv1": (28, 28, 5, 6, 3),
    "b-lenet conv2": (10, 10, 5, 16, 6),
    "one patch": (4, 4, 3, 52, 512),
    "7×7 map": (7, 7, 3, 20, 512),
    "8×16 map": (8, 16, 3, 64, 64),
    "28×28 map": (28, 28, 3, 28, 28),
}
Run = Callable[[], int]  # does some multiply-adds, and says how many


def peak_runs(isas: list[str]) -> dict[str, Run]:
    vector_isas = [isa for isa in isas if isa != "portable"]
    if not vector_isas:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("multiply_add_peak.c"), f"{folder}/peak.so"
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", built], check=True)
        library = ctypes.CDLL(built)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
    return {isa: partial(signature((isa, library)), 100_000) for isa in vector_isas}


def tile_run(opcode: Opcode, shape: tuple[int, ...], bits: int, isa: str) -> Run:
    rows, columns, kernel, outputs, inputs = shape
    rng, contents = np.random.default_rng(0), bytearray()

    def place(array: NDArray[np.generic]) -> Operand:
        contents.extend(bytes(-len(contents) % 64))
        operand = Operand(len(contents), array[0].nbytes)
        contents.extend(array.tobytes())
        return operand

    def values(low: float, high: float, fraction: int, *sizes: int) -> Operand:
        real = rng.uniform(low, high, sizes)
        return place(real.astype(np.float32) if bits == 32 else (real * 2**fraction).astype(f"int{bits}"))

    fw, fs, fa, fe = (7, 10, 3, 7) if bits == 8 else (14, 15, 8, 12)
    arithmetic = Arithmetic(bits, fw, fs, fa, fe, 4096, 32, 16, 12, 1 << 31, decorrelate=False, entropy=False)
    halo, length = kernel - 1, inputs * kernel**2 + 1
    if opcode == Opcode.CONV_BW:  # its results are inputs, so the halo is the errors'
        spans = [Span(size, size + halo, kernel, origin=-halo) for size in (rows, columns)]
    else:
        spans = [Span(size + halo, size, kernel) for size in (rows, columns)]
    op = TileOp(opcode, LANES, *spans, outputs=outputs, inputs=inputs, bias=True, low=0.0)
    op.x = values(0, 4, fa, LANES, spans[0].inputs, spans[1].inputs, inputs)
    op.dy = values(-0.02, 0.02, fe, LANES, spans[0].outputs, spans[1].outputs, outputs)
    op.result = values(0, 0, 0, LANES, rows, columns, inputs if opcode == Opcode.CONV_BW else outputs)
    op.mu = values(-math.sqrt(6 / length), math.sqrt(6 / length), fw, 1, outputs, length)
    op.sigma = values(2**-7, 2**-7, fs, 1, outputs, length)
    op.source = Epsilon.FORWARD if opcode == Opcode.CONV_FW else Epsilon.BACKWARD
    states, positions = place(seed_states(0, LANES, 16)), place(np.zeros((LANES, 16), np.int64))
    blocks = (16 if kernel == 1 else 1, 1, 1, 1)
    op.stream = Stream(blocks, outputs, inputs, True, 0, 0, 16, states.offset, positions.offset, enters=True)

    unaligned = np.empty(len(contents) + 64, np.uint8)
    sram = unaligned[-unaligned.ctypes.data % 64 :][: len(contents)]
    sram[:] = np.frombuffer(contents, np.uint8)
    datapath = Datapath(sram, isa=isa)

    def run() -> int:
        datapath.run(op, arithmetic)
        return LANES * rows * columns * outputs * (length - 1)

    return run


def best_rates(runs: dict[str, Run]) -> dict[str, float]:
    """G multiply-adds per CPU second, in each run's quicker calls. Runs take turns, to share busy spells."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    counts = {}
    while unfinished := [name for name in runs if sum(seconds[name]) < SECONDS_PER_ROW / len(runs)]:
        for name in unfinished:
            start = time.thread_time()
            counts[name] = runs[name]()
            seconds[name].append(time.thread_time() - start)
    return {name: counts[name] / float(np.percentile(seconds[name], 20)) / 1e9 for name in runs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bits", type=int, choices=[8, 16, 32], default=16)
    parser.add_argument("--isa", nargs="+", choices=available_isas(), default=available_isas()[::-1])
    arguments = parser.parse_args()
    stages = {"FW": Opcode.CONV_FW, "BW": Opcode.CONV_BW, "GC": Opcode.CONV_GC}

    print(f"G multiply-adds per CPU second, at {arguments.bits} bits on {LANES} lanes")
    for isa, rate in best_rates(peak_runs(arguments.isa)).items():
        print(f"int16 peak with {isa}: {rate:.1f}")
    print(f"{'':14}" + "".join(f"{f'{isa} {stage}':>12}" for isa in arguments.isa for stage in stages))
    for name, shape in TILES.items():
        runs = {
            f"{isa} {stage}": tile_run(opcode, shape, arguments.bits, isa)
            for isa in arguments.isa
            for stage, opcode in stages.items()
        }
        print(f"{name:14}" + "".join(f"{rate:12.1f}" for rate in best_rates(runs).values()))


if __name__ == "__main__":
    main()
