"""What tracing costs a run, and the time and memory that long traces take to write and to summarise.

Usage: python benchmarks/traces.py [RECORDS ...]      (Linux; the default is 1000000 and 10000000)
"""

import subprocess
import sys
import tempfile
import time
import timeit
from itertools import count, islice
from pathlib import Path

import shiftbnn
from shiftbnn.platforms.catalog import configure
from shiftbnn.tlm.hooks import Hooks
from shiftbnn.traces import TraceWriter

NETWORK, PLATFORM = "b-alexnet", "rc-acc"
ROUNDS = 5

# getrusage would report the parent's peak for a small child, so the child reads its own.
MEASURED = """
import atexit, re, runpy, sys, time
peak_kib = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(time.process_time(), peak_kib(), file=sys.stderr))
target = sys.argv.pop(1)
(runpy.run_path if target.endswith(".py") else runpy.run_module)(target, run_name="__main__")
"""


def in_own_process(*arguments):
    command = [sys.executable, "-c", MEASURED, *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=True)
    seconds, peak_kib = done.stderr.split()[-2:]
    return f"{float(seconds):6.1f} s {int(peak_kib) * 1024 / 1e6:5.0f} MB"


def real_records(network, level):
    records = []
    shiftbnn.simulate(network, PLATFORM, trace_level=level, on_record=records.append)
    return records


def write_long_trace(path, level, length, network="b-lenet", one_step=False):
    """A real step, over and over, moved on in time."""
    records = real_records(network, level)
    step_ps = max(record.get("end_ps", 0) for record in records)

    def moved(record, step):
        times = {
            key: record[key] + step * step_ps for key in ("start_ps", "end_ps", "time_ps") if key in record
        }
        return {**record, **times, "step": 0 if one_step else step}

    header = {"network": network, "platform": PLATFORM, "clock_mhz": 200, "memory": "ddr3"}
    with TraceWriter(path, header | {"config": configure(PLATFORM).settings()}, level) as writer:
        for record in islice((moved(record, step) for step in count() for record in records), int(length)):
            writer.write(record)


def cost_of_tracing(folder):
    ways = {
        "off": {},
        "layer": {"trace": folder / "t.jsonl"},
        "transaction": {"trace": folder / "t.jsonl", "trace_level": "transaction"},
        "transaction, gzip": {"trace": folder / "t.gz", "trace_level": "transaction"},
    }
    best = dict.fromkeys(ways, float("inf"))
    for _ in range(ROUNDS):
        for name, options in ways.items():
            seconds = timeit.timeit(
                lambda options=options: shiftbnn.simulate(NETWORK, PLATFORM, **options),
                timer=time.process_time,
                number=1,
            )
            best[name] = min(best[name], seconds)
    print(f"{NETWORK} on {PLATFORM}, best CPU time of {ROUNDS}")
    for name, seconds in best.items():
        print(f"  {name:18} {seconds:6.3f} s {seconds / best['off']:5.2f}x")

    # No run can do without the tests for a listener, so their cost is one test's times their number.
    tests = count()

    class CountingList(list):
        def __bool__(self):
            next(tests)
            return False

    def counting_init(hooks):
        hooks.summaries, hooks.transactions = [], CountingList()

    plain_init, Hooks.__init__ = Hooks.__init__, counting_init
    shiftbnn.simulate(NETWORK, PLATFORM)
    Hooks.__init__ = plain_init
    asked, hooks = next(tests), Hooks()
    seconds = timeit.timeit(lambda: bool(hooks.transactions), timer=time.process_time, number=asked)
    print(f"  when off, {asked:,} tests for a listener take {seconds / best['off']:.2%} of the run")


def main(lengths):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cost_of_tracing(folder)
        print(f"\n{'CPU time, peak memory':34}{'write':>17}{'summarise':>18}")
        for level in ("layer", "transaction"):
            for length in lengths:
                path = folder / "long.jsonl.gz"
                written = in_own_process(__file__, "--write", path, level, length)
                read = in_own_process("shiftbnn", "trace", path)
                print(f"{length:10,} records, {level:14}{written} {read}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_long_trace(*sys.argv[2:])
    else:
        main([int(length) for length in sys.argv[1:]] or [1_000_000, 10_000_000])
