"""`shiftbnn compare`: platforms side by side."""

import argparse

from shiftbnn.cli import options
from shiftbnn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    parser.add_argument(
        "--platforms",
        metavar="P,Q,...",
        help="names or .toml files; ratios are to the last (default mn-acc,mnshift-acc,rc-acc,shift-bnn)",
    )
    options.add_functional(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from shiftbnn.cli.compare.view import print_comparison
    from shiftbnn.cli.run import view as run_view
    from shiftbnn.cli.terminal import print_json, stdout_console
    from shiftbnn.platforms.catalog import MAIN_PLATFORMS, configure
    from shiftbnn.platforms.results import JSON_FORMAT
    from shiftbnn.studies.simulate import simulate

    settings = options.settings_from(args)
    if "platform" in settings:
        raise InputError("compare takes its platforms from --platforms, not from --set platform")
    names = MAIN_PLATFORMS if args.platforms is None else args.platforms.split(",")
    configs = [configure(name.strip(), settings) for name in names]
    with run_view.layer_progress() as on_record:
        results = [
            simulate(
                args.network,
                config,
                functional=args.functional,
                data=args.data,
                threads=args.threads,
                on_record=on_record,
            )
            for config in configs
        ]
    run_view.warn_of_generated_input(args)
    if args.json:
        print_json({"format": JSON_FORMAT, "runs": [result.to_json() for result in results]})
    else:
        print_comparison(stdout_console(), results, args.set)
