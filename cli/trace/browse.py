"""Starts the browser, and afterwards says what was wrong with the traces or the filters."""

import argparse
import gc
import os
import sys
from contextlib import ExitStack

from shiftbnn.cli.terminal import stdout_console
from shiftbnn.cli.trace.filters import describe_filters
from shiftbnn.cli.trace.load import check_selection
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.errors import InputError
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.selection import Selection


def browse(args: argparse.Namespace, selection: Selection) -> int:
    _require_terminal()
    from shiftbnn.cli.trace.browser.app import Browser

    with ExitStack() as stack:
        traces = [
            stack.enter_context(TraceIndex(TraceReader(path, follow=args.follow), selection))
            for path in filter(None, (args.file, args.diff))
        ]
        browser = Browser(
            traces,
            Palette.of(stdout_console()),
            filters=describe_filters(args),
            following=args.follow,
            by_stage=args.by_stage,
        )
        gc.freeze()  # or a collection would now and then scan all imported modules, and delay a key
        browser.run()
    for trace in traces:
        if trace.error:
            raise trace.error
        if trace.ended:
            check_selection(trace.summary, trace.reader, selection)
    return browser.return_code or 0


def _require_terminal() -> None:
    # Textual reads keys from standard input and draws on standard error.
    streams = sys.stdin, sys.stdout, sys.stderr
    if not all(stream and stream.isatty() for stream in streams) or os.environ.get("TERM") == "dumb":
        raise InputError(
            "--browse needs a terminal; in a pipe or a script, leave it out and use the static views: "
            "--view, --timeline, --diff or --json"
        )
