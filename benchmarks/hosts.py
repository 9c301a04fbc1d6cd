"""What the accelerator gives, and costs, inside a host's model. Use an idle machine; it needs SystemC.

python benchmarks/hosts.py [--only speedup,speed,error] [--network b-resnet]
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import simpy

from shiftbnn import Accelerator, Ddr3, Driver, JobImage, configure, simulate, tlm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.soc import BASE, load
from support.systemc import build_host, read, run_host, start

LATENCY_PS = 50_000  # as in the SystemC host
REPEATS = 3


def in_simpy(network, platform="shift-bnn", settings=None, *, functional=False, memory="latency"):
    """A step's cycles and digest, on a memory with a latency, with a bandwidth too, or on a Ddr3."""
    top, config = tlm.Module(simpy.Environment(), "top"), configure(platform, settings)
    image = JobImage(network, config)
    accelerator = Accelerator(top, "acc", config, memory="host", functional=functional)
    if memory == "ddr3":
        ram = Ddr3(top, "ram", backing_bytes=image.size_bytes)
        socket, contents = ram.port("acc"), ram.storage
    else:
        rate = 12.8e9 if memory == "bandwidth" else None
        ram = tlm.Memory(top, "ram", image.size_bytes, latency_ps=LATENCY_PS, bytes_per_second=rate)
        socket, contents = ram.socket, ram.contents
    accelerator.memory.bind(socket)
    driver = Driver(top, "cpu", accelerator.irq)
    driver.socket.bind(accelerator.registers)
    (load if functional else JobImage.write_descriptor)(image, contents)
    status = top.env.run(top.env.process(driver.run(0)))
    assert not status.error, accelerator.error_reason
    return status.cycles, image.digest(contents) if functional else None


class SystemC:
    def __init__(self, folder):
        self.folder, self.executable, self.images = folder, folder / "host", {}
        build_host(self.executable, "-O2")

    def image(self, network, platform):
        if (network, platform) not in self.images:
            image = self.images[network, platform] = JobImage(network, platform, base=BASE)
            memory = np.zeros(image.data_bytes, np.uint8)
            load(image, memory)
            memory.tofile(self.folder / f"{network}.{platform}")
        return self.images[network, platform]

    def step(self, network, platform="shift-bnn", *, saves=False, **options):
        """Its cycles, and its digest if it `saves`."""
        image = self.image(network, platform)
        script = f"load {network}.{platform} {BASE} grow {image.size_bytes} {start()} irq"
        script += f" {read('ERROR_CODE')} {read('CYCLES_LO')} {'save after' * saves}"
        done = run_host(self.executable, self.folder, script, platform=platform, **options)
        assert done.answers[1] == ("read", 1, 0), done.stdout
        return done.answers[2][2], saves and image.digest(np.fromfile(self.folder / "after", np.uint8))


def speedup(systemc, _):
    print("B-MLP, cycles on rc-acc and on shift-bnn")
    hosts = {
        "stand-alone": lambda platform: simulate("b-mlp", platform).cycles,
        "SimPy, 50 ns": lambda platform: in_simpy("b-mlp", platform)[0],
        "SystemC, 50 ns": lambda platform: systemc.step("b-mlp", platform, functional=0)[0],
    }
    for name, cycles in hosts.items():
        stored, retrieved = cycles("rc-acc"), cycles("shift-bnn")
        print(f"  {name:<16}{stored:>9,}{retrieved:>9,}{stored / retrieved:>7.2f}x")


def timed(work):
    """The median of its wall seconds and of its CPU seconds, which include those of child processes."""

    def clocks():
        used = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return np.array([time.perf_counter(), sum(each.ru_utime + each.ru_stime for each in used)])

    def once():
        before = clocks()
        work()
        return clocks() - before

    return [statistics.median(column) for column in zip(*(once() for _ in range(REPEATS)), strict=True)]


def speed(systemc, network):
    """Each run is a new process on one thread, so none finds another's plans."""

    def python(code):
        command = [sys.executable, "-c", f"from hosts import *; print(json.dumps({code}))"]
        return json.loads(subprocess.check_output(command, cwd=Path(__file__).parent))

    def step_seconds(call):
        """Without the imports."""
        runs = [python(f"timed_once(lambda: {call})") for _ in range(REPEATS)]
        return [statistics.median(column) for column in zip(*runs, strict=True)]

    systemc.image(network, "shift-bnn")
    print(f"A {network} step, wall and CPU seconds, and their ratios to stand-alone")
    for functional in (False, True):
        flags = ["--threads", "1", *["--functional"] * functional]
        command = [sys.executable, "-m", "shiftbnn", "run", network, "--json", *flags]
        pairs = {
            "SimPy with DMI, beside simulate()": (
                step_seconds(f"in_simpy({network!r}, functional={functional})"),
                step_seconds(f"simulate({network!r}, functional={functional})"),
            ),
            "SystemC with DMI, beside `shiftbnn run`": (
                timed(partial(systemc.step, network, functional=int(functional), grants_dmi=1)),
                alone := timed(partial(subprocess.run, command, check=True, capture_output=True)),
            ),
            "SystemC without DMI": (timed(partial(systemc.step, network, functional=int(functional))), alone),
        }
        for name, ((wall, cpu), (alone_wall, alone_cpu)) in pairs.items():
            kind = "functional" if functional else "timing"
            print(
                f"  {kind:<11}{name:<41}{wall:6.2f}{cpu:6.2f}{wall / alone_wall:7.2f}x{cpu / alone_cpu:6.2f}x"
            )
    digests = {
        simulate(network, functional=True).digest,
        in_simpy(network, functional=True)[1],
        systemc.step(network, saves=True, grants_dmi=1)[1],
    }
    print("  the three digests", "agree" if len(digests) == 1 else "DIFFER")


def timed_once(work):
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def error(systemc, network):
    print("Cycles with DMI, burst by burst, and the error")
    runs = {
        f"{each} {platform}, SimPy, {memory}": partial(in_simpy, each, platform, memory=memory)
        for each, platform in (("b-mlp", "rc-acc"), ("b-lenet", "shift-bnn"), (network, "shift-bnn"))
        for memory in ("latency", "bandwidth", "ddr3")
        if each != network or memory == "latency"
    }
    cycles = {name: [run({"dma.dmi": dmi})[0] for dmi in (True, False)] for name, run in runs.items()}
    cycles[f"{network} shift-bnn, SystemC, latency"] = [
        systemc.step(network, functional=0, grants_dmi=dmi)[0] for dmi in (1, 0)
    ]
    for name, (direct, by_bursts) in cycles.items():
        print(f"  {name:<40}{direct:>13,}{by_bursts:>13,}{direct / by_bursts - 1:>+10.4%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="speedup,speed,error")
    parser.add_argument("--network", default="b-resnet")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        host = SystemC(Path(folder))
        for part in (speedup, speed, error):
            if part.__name__ in args.only.split(","):
                part(host, args.network)
