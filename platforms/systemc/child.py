"""The process that accelerator.hpp starts.

Arguments: VERSION PLATFORM FUNCTIONAL THREADS DDR3_BYTES NETWORK TRACE TRACE_LEVEL [KEY VALUE]...
Version 1 lacks the four from DDR3_BYTES on.
"""

import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import TYPE_CHECKING

from shiftbnn.errors import InputError, printable

if TYPE_CHECKING:
    from shiftbnn.platforms.accelerator import Accelerator
    from shiftbnn.platforms.systemc.bridge import Bridge

# Takes the accelerator, the network's name if it is known, the file and the level.
Tracer = Callable[["Accelerator", str | None, str, str], AbstractContextManager[object]]


def main(arguments: list[str], tracer: Tracer | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses BLAS; must precede numpy
    from shiftbnn.platforms.systemc import wire

    if arguments[:1] not in ([str(version)] for version in range(1, wire.VERSION + 1)):
        return _complain(
            f"this Python speaks up to version {wire.VERSION} of the SystemC bridge, and its caller does "
            "not; rebuild the host with the headers that 'shiftbnn systemc' names"
        )
    # Ctrl-C reaches the whole process group, but is the host's to handle. Its end closes the socket.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with (
        suppress(ConnectionError),
        socket.socket(fileno=wire.SOCKET_FD) as connection,
        connection.makefile("rwb") as stream,
        ExitStack() as files,  # closed before the socket, whose end the host waits for
    ):
        try:
            bridge = _build(arguments, tracer, files)
        except (InputError, OSError) as error:
            text = printable(str(error)).encode()
            stream.write(wire.REPLY.pack(*wire.Reply(wire.NEVER, text_bytes=len(text))) + text)
            return 2
        try:
            with suppress(ConnectionError):
                bridge.serve(stream)
        except InputError as error:  # such as a trace's full disk
            return _complain(str(error))
    return 0


def _build(arguments: list[str], tracer: Tracer | None, files: ExitStack) -> "Bridge":
    from shiftbnn.platforms.catalog import configure
    from shiftbnn.platforms.systemc.bridge import Bridge
    from shiftbnn.workloads.load import load_network

    version, platform, functional, threads, *rest = arguments
    ddr3_bytes, network_name, trace, level, *settings = ["0", "", "", "", *rest] if version == "1" else rest
    network = load_network(network_name) if network_name else None
    bridge = Bridge(
        configure(platform, dict(zip(settings[::2], settings[1::2], strict=True))),
        wire_version=int(version),
        functional=functional == "1",
        threads=int(threads),
        ddr3_bytes=int(ddr3_bytes),
        layer_names=[layer.name for layer in network.layers] if network else (),
    )
    if tracer:
        files.enter_context(tracer(bridge.accelerator, network.name if network else None, trace, level))
    return bridge


def _complain(message: str) -> int:
    print(f"shiftbnn: error: {printable(message)}", file=sys.stderr)
    return 2
