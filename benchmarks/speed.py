"""How fast shiftbnn is, beside its peers in the same run. Use an idle machine.

benchmarks/peers/install /some/where/peers
python benchmarks/speed.py --peers /some/where/peers [--only timing,train]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from kernels import best_rates, peak_runs

from shiftbnn import NetworkBuilder
from shiftbnn.native.isa import available_isas
from shiftbnn.platforms.catalog import MAIN_PLATFORMS
from shiftbnn.workloads.formats.toml import network_to_toml
from shiftbnn.workloads.load import BUILT_IN

HERE = Path(__file__).parent
# AlexNet's convolutions, with the sizes of the topology in SCALE-Sim's repository.
ALEXNET_ROWS = [
    (224, 11, 3, 96, 4),
    (27, 5, 96, 256, 1),
    (13, 3, 256, 384, 1),
    (13, 3, 384, 384, 1),
    (13, 3, 384, 256, 1),
]


class Measured(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    megabytes: float
    output: str

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def measure(*command: object, repeats: int = 1, isa: str | None = None) -> Measured:
    """The median run of a whole process."""
    runs = []
    environment = os.environ | ({"SHIFTBNN_ISA": isa} if isa else {})
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            start = time.perf_counter()
            process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, env=environment)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            process.returncode = status
            output.seek(0)
            errors.seek(0)
            if status:
                sys.exit(f"{command} failed:\n{errors.read()}")
            runs.append(
                Measured(
                    seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, output.read()
                )
            )
    return sorted(runs)[len(runs) // 2]


def shiftbnn(*words: object, repeats: int = 1, isa: str | None = None) -> Measured:
    return measure(sys.executable, "-m", "shiftbnn", *words, repeats=repeats, isa=isa)


def peer(args: argparse.Namespace, script: str, *words: str) -> float:
    if args.peers is None:
        sys.exit("this part needs --peers DIR; benchmarks/peers/install DIR makes it")
    return float(measure(args.peers / "bin" / "python", HERE / "peers" / script, *words).output)


def scalesim(args: argparse.Namespace) -> None:
    theirs = peer(args, "scalesim_rate.py")
    header = "Layer name,IFMAP Height,IFMAP Width,Filter Height,Filter Width,Channels,Num Filter,Strides\n"
    rows = "".join(
        f"Conv{i},{h},{h},{k},{k},{c},{m},{s}\n" for i, (h, k, c, m, s) in enumerate(ALEXNET_ROWS, 1)
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "alexnet.csv").write_text(header + rows)
        run = shiftbnn("run", Path(folder, "alexnet.csv"), "--json", repeats=5)
    ours = run.json["cycles"] / run.cpu_seconds
    print(f"cycles per CPU second: SCALE-Sim {theirs:,.0f}, shiftbnn {ours:,.0f}: {ours / theirs:,.0f}×")


def timing(_: argparse.Namespace) -> None:
    for platform in MAIN_PLATFORMS:
        run = shiftbnn("run", "b-vgg", "--platform", platform, "--json", repeats=3)
        simulated = run.json["seconds"]
        print(
            f"b-vgg on {platform}: {simulated:.1f} s simulated in {run.wall_seconds:.2f} s, "
            f"{simulated / run.wall_seconds:.1f}× real time, {run.megabytes:.0f} MB"
        )


def startup(_: argparse.Namespace) -> None:
    for words in (["compare", "b-lenet"], ["--help"]):
        print(f"shiftbnn {' '.join(words)}: {shiftbnn(*words, repeats=7).wall_seconds:.2f} s")


def train(args: argparse.Namespace) -> None:
    for network in ("b-mlp", "b-lenet"):
        theirs = 1000 * peer(args, "torch_step.py", network)
        for isa in reversed(available_isas()):
            words = ["train", network, "--steps", 500, "--threads", 1, "--json"]
            ours = statistics.median(shiftbnn(*words, isa=isa).json["ms_per_step"] for _ in range(3))
            print(f"{network}, {isa}: {ours:.2f} ms, bayesian-torch {theirs:.1f} ms: {theirs / ours:.1f}×")


def imagenet(_: argparse.Namespace) -> None:
    isas = list(reversed(available_isas()))
    peaks = best_rates(peak_runs(isas))
    print("peak GMAC/s of a core: " + ", ".join(f"{isa} {peak:.0f}" for isa, peak in peaks.items()))
    for network in ("b-resnet", "b-vgg"):
        for isa in isas if network == "b-resnet" else isas[:2]:
            repeats = 3 if isa == isas[0] else 1
            whole = shiftbnn(
                "run", network, "--functional", "--threads", 2, "--json", isa=isa, repeats=repeats
            )
            steps = measure(sys.executable, HERE / "steps.py", network, isa=isa, repeats=repeats).json
            print(f"{network}, {isa}, {whole.megabytes:.0f} MB, digest {whole.json['digest'][:16]}")
            for what, seconds in {"whole process": whole.wall_seconds, **steps}.items():
                rate = whole.json["macs"] / seconds / 1e9
                share = f", {rate / (2 * peaks[isa]):.0%} of two cores' peak" if isa in peaks else ""
                print(f"    {what}: {seconds:.2f} s, {rate:.1f} GMAC/s{share}")


def matrix(_: argparse.Namespace) -> None:
    """Every built-in network, main platform and usual sample count, against its two bounds."""
    for network, samples in product(BUILT_IN, (8, 16, 32)):
        runs = shiftbnn("compare", network, "--samples", samples, "--json").json["runs"]
        compute = min(run["cycles"] / (run["macs"] / 256) for run in runs)
        bandwidth = min(run["seconds"] / (run["dram_bytes"]["total"] / 25.6e9) for run in runs)
        print(
            f"{network}, S={samples}: time over bound ≥ {compute:.3f} (compute), {bandwidth:.3f} (bandwidth)"
        )
        if min(compute, bandwidth) < 1:
            sys.exit("a run beat its bound")


def scaling(_: argparse.Namespace) -> None:
    def report(what: str, small: Measured, large: Measured) -> None:
        time_ratio, memory_ratio = large.cpu_seconds / small.cpu_seconds, large.megabytes / small.megabytes
        print(
            f"10× the {what}: {time_ratio:.1f}× the time ({large.cpu_seconds:.1f} s), "
            f"{memory_ratio:.2f}× the memory"
        )

    def chain(layers: int) -> Measured:
        net = NetworkBuilder("chain")
        x = net.input(128, 28, 28)
        for _ in range(layers):
            x = net.relu(net.conv(x, 128, 3, padding=1))
        net.fc(net.global_pool(x), 10)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "chain.toml").write_text(network_to_toml(net.build()))
            return shiftbnn("run", Path(folder, "chain.toml"), "--json")

    report("layers (100 to 1,000)", chain(100), chain(1000))
    report("samples (b-resnet, 32 to 320)", *(shiftbnn("run", "b-resnet", "--samples", n) for n in (32, 320)))
    steps = (shiftbnn("train", "b-lenet", "--threads", 1, "--steps", n) for n in (1000, 10_000))
    report("steps (b-lenet, 1,000 to 10,000)", *steps)


PARTS: dict[str, Callable[[argparse.Namespace], None]] = {
    part.__name__: part for part in (scalesim, timing, startup, train, imagenet, scaling, matrix)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--peers", type=Path, help="the environment that peers/install made")
    parser.add_argument("--only", default=",".join(PARTS), help=f"some of {', '.join(PARTS)}")
    args = parser.parse_args()
    if unknown := set(args.only.split(",")) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for name in args.only.split(","):
        PARTS[name](args)


if __name__ == "__main__":
    main()
