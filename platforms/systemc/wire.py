"""The messages between a SystemC host and its Python child. include/shiftbnn/detail_wire.hpp mirrors them.

The child speaks first, with a reply whose data is a BUS. After that it answers each request but TRANSFER_DONE
and FAULT. Commands and statuses have TLM-2.0's numbers.

A host built with release 0.1.0's headers speaks version 1. It knows the first four kinds of request, takes a
BURST where later ones take a TRANSFER, and finds the bursts that may be outstanding in the first `value`.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from shiftbnn.tlm.payload import Command

VERSION = 2
SOCKET_FD = 3
NEVER = 2**64 - 1
COMMANDS = (Command.READ, Command.WRITE, Command.IGNORE)
DMI_MODES = (False, True, None)


class Kind(IntEnum):
    ADVANCE = 0
    TRANSPORT = 1
    DEBUG = 2
    TRANSFER_DONE = 3
    FAULT = 4  # a burst failed; its data is a FAULT
    RESET = 5
    DDR3_TRANSPORT = 6  # a later reply carries its ANSWER
    DDR3_DEBUG = 7
    LAYERS = 8  # the reply's data has three lines for each figure: its field, its key and its value


class Request(NamedTuple):
    """`data_bytes` of data follow it, then `enable_bytes` of byte enables."""

    now_ps: int
    address: int  # TRANSFER_DONE: the transfer's tag
    delay_ps: int  # TRANSFER_DONE only
    kind: int
    code: int  # a command; TRANSFER_DONE and FAULT: a status; RESET: the level
    data_bytes: int
    enable_bytes: int
    streaming_width: int
    tag: int = 0  # DDR3_TRANSPORT only


class Reply(NamedTuple):
    """The access's data follows it, then the text, the transfers and the answers."""

    next_event_ps: int
    value: int = 0  # TRANSPORT: the delay in ps. DEBUG: the bytes moved
    status: int = 0
    irq: int = 0
    data_bytes: int = 0
    text_bytes: int = 0  # why a job stopped or, in the first reply, why there is no accelerator
    transfers: int = 0
    halted: int = 0  # no further burst may start
    answers: int = 0


REQUEST = struct.Struct("=QQQIiIIII")
REPLY = struct.Struct("=QQiIIIIHH")
BUS = struct.Struct("=6Q")  # the fields of a Bus, with `dmi` as its place in DMI_MODES
# A write's data follows each of these two, unless the run only models time.
TRANSFER = struct.Struct("=9QII")  # tag, address, run bytes, three counts, three strides, command, has data
BURST = struct.Struct("=QQIII4x")  # tag, address, command, length, bytes of data
FAULT = struct.Struct("=II")  # command, length
ANSWER = struct.Struct("=IiI")  # tag, status, bytes of data that follow
