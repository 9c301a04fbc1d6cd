"""Regression on sets with standard splits: RMSE, NLL and the coverage of 95% intervals, at 16 bits.

FOLDER holds NAME.csv, with a header and the target last, and NAME-test-rows.txt, with one split on each line:
its test rows, counted from 0. For each split, every KL weight is scored on a fifth of the training
rows. The one with the lowest NLL then trains on all of them, and only that run sees the test rows.
"""

import argparse
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import shiftbnn
from shiftbnn.studies.cores import usable_cores
from shiftbnn.studies.parallel import Failure, run_on_cores

HIDDEN_UNITS, PREDICTION_SAMPLES = 50, 64
SHARED: dict[str, object] = {"bits": 16, "samples": 1, "batch": 16, "train.rate": 2**-2}
SHARED |= {"train.entropy": True, "epsilon.decorrelate": True}


class Case(NamedTuple):
    table: Path
    test_rows: list[int]
    steps: int
    kl_weights: list[str]


def scores_of(header: str, train: list[str], test: list[str], kl_weight: str, steps: int) -> dict[str, Any]:
    net = shiftbnn.NetworkBuilder("one hidden layer")
    net.fc(net.relu(net.fc(net.input(header.count(",")), HIDDEN_UNITS)), 1)
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in (("train", train), ("test", test)):
            Path(folder, f"{name}.csv").write_text("\n".join([header, *rows]), "utf-8")
        checkpoint, settings = Path(folder, "run.ckpt"), SHARED | {"train.kl_weight": kl_weight}
        options: dict[str, Any] = {"data": folder, "steps": steps, "eval_examples": 0, "eval_every": 0}
        shiftbnn.train(net.build(), task="regression", settings=settings, checkpoint=checkpoint, **options)
        return shiftbnn.predict(checkpoint, samples=PREDICTION_SAMPLES).to_json()


def run_split(case: Case) -> tuple[str, list[float]]:
    """The chosen KL weight, and its scores on the test rows."""
    header, *rows = case.table.read_text("utf-8").splitlines()
    train = [row for number, row in enumerate(rows) if number not in case.test_rows]
    shuffled = [train[place] for place in np.random.PCG64(0).random_raw(len(train)).argsort()]
    validation, rest = shuffled[: len(train) // 5], shuffled[len(train) // 5 :]
    chosen, *rivals = case.kl_weights
    if rivals:
        chosen = min(
            case.kl_weights, key=lambda kl: scores_of(header, rest, validation, kl, case.steps)["nll"]
        )
    scores = scores_of(header, train, [rows[number] for number in case.test_rows], chosen, case.steps)
    return chosen, [scores["rmse"], scores["nll"], 100 * scores["coverage"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--kl-weights", nargs="+", default=["2^-15", "2^-16", "2^-17"], help="to choose from")
    parser.add_argument("--splits", type=int, help="only the first so many")
    parser.add_argument("--jobs", type=int, default=usable_cores())
    args = parser.parse_args()
    listings = sorted(args.folder.glob("*-test-rows.txt"))
    if not listings:
        parser.error(f"{args.folder} has no NAME-test-rows.txt")
    print("| Set | Splits | RMSE | NLL | Coverage, % | KL weights chosen |\n|---|--:|--:|--:|--:|---|")
    for listing in listings:
        name = listing.name.removesuffix("-test-rows.txt")
        splits = [list(map(int, re.findall(r"\d+", line))) for line in listing.read_text().splitlines()]
        cases = [
            Case(args.folder / f"{name}.csv", rows, args.steps, args.kl_weights) for rows in splits if rows
        ][: args.splits]
        scores, choices = [], Counter[str]()
        for _, result in run_on_cores(run_split, cases, args.jobs):
            if isinstance(result, Failure):
                raise SystemExit(result.reason)
            choices[result[0]] += 1
            scores.append(result[1])
        errors = np.std(scores, axis=0, ddof=1) / np.sqrt(len(scores))
        cells = [
            f"{mean:.2f} ± {error:.2f}" for mean, error in zip(np.mean(scores, axis=0), errors, strict=True)
        ]
        chosen = ", ".join(f"{count} × {weight}" for weight, count in sorted(choices.items()))
        print(f"| {name} | {len(scores)} | {' | '.join(cells)} | {chosen} |", flush=True)


if __name__ == "__main__":
    main()
