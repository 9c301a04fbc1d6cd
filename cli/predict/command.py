"""`shiftbnn predict`: classes with their uncertainty, from a checkpoint."""

import argparse

from shiftbnn.cli import options
from shiftbnn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("checkpoint", metavar="CHECKPOINT", help="a file from 'shiftbnn train --checkpoint'")
    add("--data", metavar="DIR", help="its test split, or its only one (default: the training run's data)")
    add("--ood", metavar="DIR", help="an out-of-distribution set, to tell from the first by uncertainty")
    add("--samples", metavar="N", type=int, help="weight samples per example (default: as in training)")
    add("--seed", metavar="N", type=int, help="of the LFSRs (default: as in training)")
    add("--examples", metavar="N", type=int, help="at most N of each set, chosen at random")
    add("--ignore-labels", action="store_true", help="for data whose labels are not the network's classes")
    add("--top", metavar="N", type=int, default=10, help="list the N least certain examples (default 10)")
    add("--out", metavar="FILE", help="write every example's prediction as CSV")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    options.add_threads(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from shiftbnn.cli.predict import view as predict_view
    from shiftbnn.cli.terminal import print_json, stdout_console, warn
    from shiftbnn.studies.output_files import check_distinct, check_output, output_path
    from shiftbnn.studies.predict.predict import predict

    if args.top < 0:
        raise InputError(f"--top is {args.top}; it must be 0 or more")
    if args.out:
        for option, path in {"CHECKPOINT": args.checkpoint, "--data": args.data, "--ood": args.ood}.items():
            check_distinct({option: path, "--out": args.out})
        check_output(output_path(args.out), may_exist=args.overwrite)
    passed_on = ("ood", "samples", "seed", "examples", "ignore_labels", "threads")
    with predict_view.progress() as on_progress:
        chosen = {name: getattr(args, name) for name in passed_on}
        result = predict(args.checkpoint, args.data, on_progress=on_progress, **chosen)
    for message in result.warnings:
        warn(message)
    if args.out:
        result.write_csv(args.out)
    if args.json:
        print_json(result.to_json())
    else:
        predict_view.print_result(stdout_console(), result, args.top)
