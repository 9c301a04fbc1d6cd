"""What the tests of the SystemC bridge share."""

import subprocess
import sys

import pytest

from shiftbnn import REGISTERS
from shiftbnn.platforms.systemc import INCLUDE_FOLDER
from support.needs import ROOT, program
from support.soc import BASE


def systemc_flags():
    """For the compiler and the linker. Skips the test without SystemC."""
    command = [program("pkg-config"), "--cflags", "--libs", "systemc"]
    found = subprocess.run(command, capture_output=True, text=True)
    if found.returncode:
        pytest.skip("needs SystemC, such as Debian's libsystemc-dev")
    return found.stdout.split()


def interrupt_ps(soc):
    """Runs the job of a `support.soc.Soc`, and returns when its interrupt rose."""
    rises = []
    soc.acc.irq.subscribe(lambda level: level and rises.append(soc.now_ps))
    soc.run()
    return rises[0]


def build_host(path, *flags):
    """The host of tests/platforms/systemc/host.cpp, which obeys a script."""
    source, warnings = (
        ROOT / "tests/platforms/systemc/host.cpp",
        ("-Wall", "-Wextra", "-Wpedantic", "-Werror"),
    )
    flags = ["-std=c++17", *warnings, *flags, f"-I{INCLUDE_FOLDER}", *systemc_flags()]
    subprocess.run([program("g++"), source, "-o", path, *flags], check=True)


def run_host(executable, folder, *script, **options):
    """The finished process gets `answers`: a tuple of a name and numbers for each line that it printed."""
    arguments = [f"{key}={value}" for key, value in ({"python": sys.executable} | options).items()]
    # The pipes close only once the Python child has gone too, so one that lingers fails the test.
    done = subprocess.run(
        [executable, *arguments],
        input=" ".join(script),
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=600,
    )
    lines = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("= ")]
    done.answers = [(name, *map(int, numbers)) for name, *numbers in lines]
    return done


def write(name, value):
    return f"write {REGISTERS[name].offset} {value}"


def read(name):
    return f"read {REGISTERS[name].offset}"


def start(address=BASE):
    words = {"IRQ_ENABLE": 6, "DESCRIPTOR_LO": address % 2**32, "DESCRIPTOR_HI": address >> 32, "DOORBELL": 1}
    return " ".join(write(name, value) for name, value in words.items())


FINISH = f"irq {write('IRQ_STATUS', 14)} {read('ERROR_CODE')}"
