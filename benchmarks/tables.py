"""Reads a table and one ten times as long, and fails if time or memory grow more than elevenfold."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from shiftbnn.workloads.datasets.dataset import open_dataset

MOST_GROWTH = 11
REPEATS = 3


def write_tables(folder: Path) -> dict[str, list[Path]]:
    random = np.random.default_rng(0)
    pixels = [",".join(map(str, row)) for row in random.integers(0, 256, (300, 784))]
    features = [
        ";".join(f"{x:.4f}" for x in row).replace(".", ",") for row in random.normal(size=(10_000, 20))
    ]
    texts = {
        "784 pixels": "".join(f"{row},{number % 10}\n" for number, row in enumerate(pixels)),
        "20 features, decimal commas": "".join(f"{row};{'ab'[n % 2]}\n" for n, row in enumerate(features)),
    }
    tables = {name: [folder / f"{name} {times}.csv" for times in (1, 10)] for name in texts}
    for name, (short, long) in tables.items():
        short.write_text(texts[name])
        long.write_text(texts[name] * 10)
    return tables


def seconds_and_bytes(path: Path) -> tuple[float, int]:
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        open_dataset(path, None, None)
        seconds.append(time.process_time() - began)
    tracemalloc.start()
    open_dataset(path, None, None)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak_bytes


def main() -> None:
    print("| Table | Longer file, MB | CPU time, s | Time grows | Memory grows |\n|---|--:|--:|--:|--:|")
    growths = []
    with tempfile.TemporaryDirectory() as folder:
        for name, paths in write_tables(Path(folder)).items():
            short, long = map(seconds_and_bytes, paths)
            growths += [long[0] / short[0], long[1] / short[1]]
            megabytes = paths[1].stat().st_size / 1e6
            print(f"| {name} | {megabytes:.1f} | {long[0]:.2f} | {growths[-2]:.1f}× | {growths[-1]:.1f}× |")
    if max(growths) > MOST_GROWTH:
        raise SystemExit(f"a table ten times as long costs more than {MOST_GROWTH} times as much")


if __name__ == "__main__":
    main()
