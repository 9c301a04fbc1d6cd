"""`shiftbnn run`: one step on one platform."""

import argparse

from shiftbnn.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    options.add_platform(parser)
    options.add_functional(parser)
    options.add_trace(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from shiftbnn.cli.run import view as run_view
    from shiftbnn.cli.terminal import print_json, stdout_console
    from shiftbnn.studies.simulate import simulate

    options.check_trace(args)
    config = options.config_from(args)
    with run_view.layer_progress() as on_record:
        result = simulate(
            args.network,
            config,
            functional=args.functional,
            data=args.data,
            threads=args.threads,
            trace=args.trace,
            trace_level=args.trace_level,
            on_record=on_record,
        )
    run_view.warn_of_generated_input(args)
    if args.json:
        print_json(result.to_json())
    else:
        run_view.print_run(stdout_console(), result, args.set)
