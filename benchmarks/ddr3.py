"""Replays access patterns on one DDR3 channel, and compares with DRAMsim3 where the file has its figures.

tests/components/ddr3_dramsim3.json is such a file. Your own needs only this:

    {"version": 1, "patterns": [{"name": "tiles", "streams": [
      {"op": "read", "base": 0, "bytes_per_transaction": 448, "stride": 4096, "count": 8192}
    ]}]}

Round i takes transaction i of each stream, at base + i × stride. An optional "device" object overrides the
part, with keys that this script lists.
"""

import argparse
import json
import signal
import sys
from dataclasses import replace
from pathlib import Path

import simpy
from rich.console import Console
from rich.table import Table
from rich.text import Text

from shiftbnn.components.ddr3 import Ddr3, Ddr3Spec
from shiftbnn.errors import InputError
from shiftbnn.tlm.module import Module
from shiftbnn.tlm.payload import Command, Payload
from shiftbnn.tlm.sockets import InitiatorSocket
from shiftbnn.workloads.text import read_text

FORMAT_VERSION = 1
VARIANTS = {"row-bank-column": "fifo4", "bank-row-column": "fifo4_bank_row_column"}
STREAM_MINIMA = {"base": 0, "bytes_per_transaction": 1, "stride": 0, "count": 0}
TIMINGS = (
    "CL",
    "CWL",
    "tRCD",
    "tRP",
    "tRAS",
    "tRRD",
    "tFAW",
    "tCCD",
    "tWTR",
    "tWR",
    "tRTP",
    "tRTRS",
    "tRFC",
    "tREFI",
)
DEVICE_KEYS = {
    "timing_cycles": {key: key.lower() for key in TIMINGS},
    "geometry": {"row_bytes": "row_bytes", "capacity_bytes": "channel_bytes"},
    "energy_pj_per_event": {
        "activate": "activate_pj",
        "read_burst": "read_burst_pj",
        "write_burst": "write_burst_pj",
        "refresh": "refresh_pj",
        "active_standby_cycle": "active_standby_pj",
        "precharge_standby_cycle": "precharge_standby_pj",
    },
}
FIXED = {
    "timing_cycles": {"AL": 0},
    "geometry": {"channels": 1, "ranks": 1, "banks": 8, "burst_bytes": 64},
}


def expect(value, kind, where):
    if type(value) is not kind:
        name = {dict: "an object", list: "a list", str: "a string"}[kind]
        raise InputError(f"{where} must be {name}")
    return value


def device_spec(device):
    settings = {}
    for section, fields in DEVICE_KEYS.items():
        given = expect(device.get(section, {}), dict, f"device.{section}")
        for key, value in FIXED.get(section, {}).items():
            if given.get(key, value) != value:
                raise InputError(f"device.{section}.{key} is {given[key]!r}; only {value} can be replayed")
        settings |= {field: given[key] for key, field in fields.items() if key in given}
    return Ddr3Spec(channels=1, **settings)


def check_stream(stream, spec, where):
    if expect(stream, dict, where).get("op") not in ("read", "write"):
        raise InputError(f'{where}.op must be "read" or "write"')
    for key, least in STREAM_MINIMA.items():
        if type(stream.get(key)) is not int or stream[key] < least:
            raise InputError(f"{where}.{key} must be a whole number, {least} or more")
    end = stream["base"] + (stream["count"] - 1) * stream["stride"] + stream["bytes_per_transaction"]
    if end > spec.capacity_bytes:
        raise InputError(f"{where} reaches byte {end:,}, but the channel holds {spec.capacity_bytes:,}")


def load(path):
    """The file's device, and its checked patterns."""
    text = read_text(path)
    try:
        document = expect(json.loads(text), dict, "the file")
        if document.get("version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"version is {document['version']!r}; this script reads version {FORMAT_VERSION}"
            )
        spec = device_spec(expect(document.get("device", {}), dict, "device"))
        for i, pattern in enumerate(expect(document.get("patterns"), list, "patterns")):
            where = f"patterns[{i}]"
            expect(expect(pattern, dict, where).get("name"), str, f"{where}.name")
            for j, stream in enumerate(expect(pattern.get("streams"), list, f"{where}.streams")):
                check_stream(stream, spec, f"{where}.streams[{j}]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    return spec, document["patterns"]


def payloads(streams):
    """Round i holds transaction i of each stream that has one."""
    for i in range(max((stream["count"] for stream in streams), default=0)):
        for stream in streams:
            if i < stream["count"]:
                address = stream["base"] + i * stream["stride"]
                yield Payload(Command(stream["op"]), address, stream["bytes_per_transaction"])


def replay(pattern, spec):
    """Offers the whole pattern at time 0, so that only the channel sets the pace."""
    env = simpy.Environment()
    top = Module(env, "top")
    memory = Ddr3(top, "ddr3", spec)
    socket = InitiatorSocket(top, "traffic")
    socket.bind(memory.port("traffic"))
    for payload in payloads(pattern["streams"]):
        env.process(socket.b_transport(payload))
    env.run()
    activity = memory.activity()
    return {
        "name": pattern["name"],
        "dram_cycles": top.now_ps // spec.tck_ps,
        "activates": activity.activates,
        "energy_pj": sum(activity.core_energy_pj(spec).values()),
    }


def relative_errors(result, pattern, mapping):
    """In cycles, activates and energy; empty if the pattern has no reference figures."""
    try:
        reference = pattern["variants"][VARIANTS[mapping]]
        return [
            result["dram_cycles"] / reference["dram_cycles"] - 1,
            result["activates"] / reference["activates"] - 1,
            result["energy_pj"] / reference["energy_pj"]["total"] - 1,
        ]
    except (KeyError, TypeError, ZeroDivisionError, OverflowError):
        return []


def error_table(patterns, spec):
    table = Table("pattern", title=f"{spec.mapping}: error against DRAMsim3", box=None)
    for heading in ("cycles", "activates", "µJ", "cycles", "activates", "energy"):
        table.add_column(heading, justify="right")
    compared = []
    for pattern in patterns:
        result = replay(pattern, spec)
        if errors := relative_errors(result, pattern, spec.mapping):
            compared.append(errors)
        name = Text(repr(result["name"])[1:-1])
        figures = f"{result['dram_cycles']:,}", f"{result['activates']:,}", f"{result['energy_pj'] / 1e6:.2f}"
        table.add_row(name, *figures, *(f"{error:+.3%}" for error in errors))
    if compared:
        worst = (max(column, key=abs) for column in zip(*compared, strict=True))
        table.add_row("worst", "", "", "", *(f"{error:+.3%}" for error in worst), style="bold")
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print the model's figures, and no errors")
    parser.add_argument("--mapping", choices=VARIANTS, help="default: both, or row-bank-column with --json")
    arguments = parser.parse_args()
    try:
        spec, patterns = load(arguments.file)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    specs = [replace(spec, mapping=name) for name in VARIANTS if arguments.mapping in (name, None)]
    if arguments.json:
        print(json.dumps([replay(pattern, specs[0]) for pattern in patterns], indent=1))
    else:
        for each in specs:
            Console(width=None if sys.stdout.isatty() else 120).print(error_table(patterns, each))
    return 0


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # `| head` ends it quietly
    sys.exit(main())
