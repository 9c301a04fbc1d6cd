"""The child of a SystemC host that asks for a trace. It lies here because platforms know no file formats."""

import sys
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, cast

from shiftbnn.platforms.systemc.child import main

if TYPE_CHECKING:
    from shiftbnn.platforms.accelerator import Accelerator


def _open_trace(
    accelerator: "Accelerator", network: str | None, path: str, level: str
) -> AbstractContextManager[object]:
    from shiftbnn.studies.tracing import trace_header
    from shiftbnn.tlm.hooks import Level
    from shiftbnn.traces.writer import TraceWriter

    writer = TraceWriter(path, trace_header(accelerator, network), cast(Level, level))
    accelerator.hooks.subscribe(writer.write, transactions=level == "transaction")
    return writer


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:], _open_trace))
