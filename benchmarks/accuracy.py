"""The training runs of docs/results/accuracy.md. Each prints its command and its result as soon as it ends.

python benchmarks/accuracy.py DIR [--only mnist,cifar] [--jobs N]

DIR holds the folders mnist, fashion-mnist and cifar-10. All parts together take about 90 CPU minutes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from shiftbnn.platforms.catalog import MAIN_PLATFORMS
from shiftbnn.studies.cores import usable_cores

SEEDS, WIDTHS = (0, 1, 2), (16, 32, 8)
MNIST = "b-mlp --data mnist --samples 1 --batch 16"
CIFAR = "b-lenet --data cifar-10 --samples 1 --set train.flip=true"
CIFAR_WIDE = "--batch 16 --epochs 30 --set train.shift=1"
CIFAR_NARROW = "--batch 64 --epochs 50 --set train.rate=2^-4"
LARGE = {
    network: f"{network} --samples 1 --steps {steps} --eval-examples 100"
    for network, steps in (("b-vgg", 300), ("b-alexnet", 300), ("b-resnet", 1200))
}
ENTROPY = "--set train.entropy=true --set train.kl_weight=2^-20"
DECORRELATED = "--set epsilon.decorrelate=true"

Job = Callable[[Path], str]


def shiftbnn(folder: Path, command: str, *more: object) -> Any:
    words = [sys.executable, "-m", "shiftbnn", *command.split(), *map(str, more), "--threads", "1", "--json"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"shiftbnn {command} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def train(options: str, folder: Path) -> str:
    run = shiftbnn(folder, f"train {options} --eval-every 0")
    scores = f"{run['test_accuracy']:.2%}, NLL {run['test_nll']:.3f}, digest {run['digest'][:16]}"
    return "\n    ".join([f"shiftbnn train {options}", scores, *run["warnings"]])


def train_and_predict(options: str, folder: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        checkpoint = Path(scratch, "run.ckpt")
        shiftbnn(folder, f"train {options} --eval-examples 0", "--checkpoint", checkpoint)
        run = shiftbnn(folder, "predict --data mnist --ood fashion-mnist --samples 16", checkpoint)
    auroc = ", ".join(f"{score} {value:.4f}" for score, value in run["ood"]["auroc"].items())
    scores = f"{run['accuracy']:.2%}, NLL {run['nll']:.3f}, calibration error {run['calibration_error']:.4f}"
    return f"shiftbnn train {options}\n    {scores}; AUROC by {auroc}"


def mnist() -> Iterator[Job]:
    for seed, bits in product(SEEDS, WIDTHS):
        yield partial(train, f"{MNIST} --epochs 16 --bits {bits} --seed {seed}")
    yield partial(train, "b-mlp --data mnist --epochs 6")


def cifar() -> Iterator[Job]:
    for seed, bits in product(SEEDS, WIDTHS):
        options = CIFAR_NARROW if bits == 8 else CIFAR_WIDE
        yield partial(train, f"{CIFAR} {options} --bits {bits} --seed {seed}")


def digests() -> Iterator[Job]:
    for job, platform in product(("b-mlp --data mnist", "b-lenet --data cifar-10"), MAIN_PLATFORMS):
        yield partial(train, f"{job} --steps 1000 --eval-examples 1000 --platform {platform}")


def uncertainty() -> Iterator[Job]:
    for options in ("", ENTROPY, f"{ENTROPY} {DECORRELATED}"):
        yield partial(train_and_predict, f"{MNIST} --epochs 6 {options}")


def correlation() -> Iterator[Job]:
    for sigma, options in product(("2^-9", "2^-6", "2^-4"), ("", DECORRELATED)):
        yield partial(train_and_predict, f"{MNIST} --epochs 3 --set train.initial_sigma={sigma} {options}")


def large() -> Iterator[Job]:
    for bits, options in product((16, 8), LARGE.values()):
        yield partial(train, f"{options} --bits {bits}")


def rounding() -> Iterator[Job]:
    for seed in SEEDS:
        yield partial(train, f"{CIFAR} {CIFAR_NARROW} --bits 8 --seed {seed} --set train.dither=step")
    yield partial(train, f"{LARGE['b-alexnet']} --bits 8 --set train.dither=step")
    yield partial(train, f"{LARGE['b-resnet']} --set format.error=7")


PARTS = {part.__name__: part for part in (cifar, mnist, large, rounding, digests, uncertainty, correlation)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", metavar="DIR", type=Path)
    parser.add_argument("--only", default=",".join(PARTS), help=f"some of {', '.join(PARTS)}")
    parser.add_argument("--jobs", type=int, default=usable_cores())
    args = parser.parse_args()
    if unknown := set(args.only.split(",")) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    with ThreadPoolExecutor(args.jobs) as pool:
        jobs = [pool.submit(job, args.data) for name in args.only.split(",") for job in PARTS[name]()]
        try:
            for job in as_completed(jobs):
                print(job.result(), flush=True)
        finally:
            pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
