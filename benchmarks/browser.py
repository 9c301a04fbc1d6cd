"""How soon `shiftbnn trace --browse` opens a long trace and answers keys, and how much memory it takes.

Usage: python benchmarks/browser.py [RECORDS | TRACE ...]      (Linux; the default is 1000000)

It runs the real command in a terminal of 160×50, and reads what that would show. Each time is given by
the clock and as the command's CPU time, which differ only when the computer is busy.
"""

import fcntl
import os
import pty
import re
import select
import statistics
import struct
import subprocess
import sys
import tempfile
import termios
import time
from pathlib import Path

import psutil

from traces import write_long_trace

COLUMNS, LINES = 160, 50
QUIET_SECONDS = 0.4  # without output, after which an answer counts as whole
PATIENCE_SECONDS = 600
DOWN, RIGHT, LEFT, ENTER = "\x1b[B", "\x1b[C", "\x1b[D", "\r"
# The screen changes by itself during indexing, so these keys come with a text that only their answer has.
WHILE_INDEXING = [
    ("2", b"A column is"),
    ("l", b" from "),
    ("f", b"A column is"),
    ("3", b"roofs:"),
    ("1", b" takes "),
]
AFTERWARDS = [
    *"sssb",
    DOWN,
    DOWN,
    "b",
    ENTER,
    *"s+",
    RIGHT,
    *"lwnnp",
    ENTER,
    DOWN,
    *"ff++",
    LEFT,
    *"lw--3",
    DOWN,
    *"b41",
]


class Terminal:
    def __init__(self, trace):
        self._ours, theirs = pty.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", LINES, COLUMNS, 0, 0))
        environment = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
        self.started = time.monotonic(), 0.0
        self.process = psutil.Popen(
            [sys.executable, "-m", "shiftbnn", "trace", trace, "--browse"],
            env=environment | {"TERM": "xterm-256color"},
            **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
        )
        os.close(theirs)

    def since(self, start):
        """By the clock and on the CPU."""
        return time.monotonic() - start[0], sum(self.process.cpu_times()[:2]) - start[1]

    def read(self, seconds):
        return os.read(self._ours, 1 << 20) if select.select([self._ours], [], [], seconds)[0] else b""

    def wait_for(self, text):
        output = b""
        while text not in output:
            if not (more := self.read(PATIENCE_SECONDS)):
                raise subprocess.TimeoutExpired(self.process.args, PATIENCE_SECONDS)
            output = output[-100:] + more

    def wait_for_quiet(self, start, seconds=QUIET_SECONDS):
        """Returns the times of the last output."""
        times = None
        while self.read(seconds):
            times = self.since(start)
        return times

    def press(self, key):
        start = self.since((0, 0))
        os.write(self._ours, key.encode())
        return start

    @property
    def peak_megabytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def describe(answers):
    clock, cpu = ([1000 * times[which] for _, times in answers] for which in (0, 1))
    costliest, _ = answers[cpu.index(max(cpu))]
    return (
        f"median {statistics.median(clock):.0f} ms, worst {max(clock):.0f} ms "
        f"(CPU {statistics.median(cpu):.0f} ms and {max(cpu):.0f} ms, for {costliest!r}; {len(answers)} keys)"
    )


def measure(title, trace):
    terminal = Terminal(trace)
    try:
        terminal.wait_for(b" takes ")
        opened, early = terminal.since(terminal.started), []
        for key, answer in WHILE_INDEXING * 2:
            time.sleep(0.2)
            while terminal.read(0):
                pass
            start = terminal.press(key)
            terminal.wait_for(answer)
            early.append((key, terminal.since(start)))
        indexed = terminal.wait_for_quiet(terminal.started, seconds=3)
        late = [(key, terminal.wait_for_quiet(terminal.press(key))) for key in AFTERWARDS]
        print(title)
        print("  first layers on screen  {:.1f} s (CPU {:.1f} s)".format(*opened))
        print("  all indexed             {:.1f} s (CPU {:.1f} s)".format(*indexed))
        print(f"  a key during indexing   {describe(early)}")
        print(f"  a key afterwards        {describe([(key, times) for key, times in late if times])}")
        print(f"  peak memory             {terminal.peak_megabytes:.0f} MB", flush=True)
    finally:
        terminal.process.kill()


def main(argument):
    if not argument.isdigit():
        measure(argument, argument)
        return
    kinds = {
        "transaction records in one step": ("transaction", True),
        "layer records in many steps": ("layer", False),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.jsonl.gz"
        for title, (level, one_step) in kinds.items():
            write_long_trace(path, level, argument, "b-resnet", one_step)
            measure(f"{int(argument):,} {title}", path)


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["1000000"]:
        main(argument)
