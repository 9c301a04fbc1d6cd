"""Connects a bench to a trace file and to a host's listener."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from shiftbnn.errors import unknown_name
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.tlm.hooks import LEVELS, Listener


@contextmanager
def traced(
    bench: Bench, path: str | os.PathLike[str] | None, level: str = "layer", on_record: Listener | None = None
) -> Iterator[None]:
    if level not in LEVELS:
        raise unknown_name("trace level", level, LEVELS)
    transactions = level == "transaction"
    if on_record is not None:
        bench.hooks.subscribe(on_record, transactions=transactions)
    if path is None:
        yield
        return
    from shiftbnn.traces.writer import TraceWriter

    config = bench.image.config
    header = {"network": bench.image.network.name, "platform": config.name, "samples": config.samples}
    header |= {"clock_mhz": config.clock_mhz, "config": config.settings()}
    with TraceWriter(path, header, "transaction" if transactions else "layer") as writer:
        bench.hooks.subscribe(writer.write, transactions=transactions)
        yield
