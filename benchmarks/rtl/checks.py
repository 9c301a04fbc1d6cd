"""Compares the model with the RTL, and fails if they are further apart than docs/results/rtl.md allows.

    python benchmarks/rtl/checks.py [CHECK ...] [--data FOLDER] [--platforms A,B] [--seeds FIRST COUNT]

FOLDER holds `mnist` and `cifar-10`; without it the steps run on generated input. It needs the extras
`test`, `rtl` and `synthesis`, and takes about ten minutes once the six designs are built.
"""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from shiftbnn import NetworkBuilder, configure, simulate, train
from shiftbnn.components.spu.rtl import build
from shiftbnn.components.spu.rtl.design import Design
from shiftbnn.components.spu.rtl.rtl_spu import RtlSpu
from shiftbnn.workloads.graph import Kind
from shiftbnn.workloads.load import load_network

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1]))
from pages import table, write_section

from support import rtl

STEP_ERROR, ROW_ERROR, LENET_SECONDS = 0.01, 0.02, 30
LARGE_LAYERS = {
    "b-alexnet": ("conv1", "conv3", "fc3"),
    "b-vgg": ("conv5_1", "fc1"),
    "b-resnet": ("conv4a1", "proj3a"),
}

# What `--write` puts on the page: for each row of its table, a cell for each platform.
TABLE: dict[str, dict[str, str]] = defaultdict(dict)


def note_errors(title: str, platform: str, pairs: list[rtl.Pair]) -> None:
    rows = [error for pair in pairs for error in pair.long_row_errors]
    TABLE[f"{title}: step"][platform] = f"{max(pair.step_error for pair in pairs):.2%}"
    TABLE[f"{title}: layer"][platform] = f"{max(rows):.2%}"


def verdict(name: str, pairs: list[rtl.Pair], more: str = "", *, compares_values: bool = True) -> bool:
    rows = [error for pair in pairs for error in pair.long_row_errors]
    step, row = max(pair.step_error for pair in pairs), max(rows, default=0)
    wrong = sum(not pair.values_agree for pair in pairs) if compares_values else 0
    cycles = sum(each.compute_cycles for pair in pairs for each in pair.rtl.layers)
    values = f"{wrong} of {len(pairs)} digests wrong, " if compares_values else ""
    errors = f"worst step {step:.3%}, worst of {len(rows)} long rows {row:.3%}"
    print(f"{name}: {values}{cycles:,} cycles, {errors}{more}")
    return not wrong and step <= STEP_ERROR and row <= ROW_ERROR


def steps(args: argparse.Namespace, platform: str) -> bool:
    passed, pairs = True, []
    for network, dataset in (("b-mlp", "mnist"), ("b-lenet", "cifar-10")):
        options = {"functional": True, "data": args.data and args.data / dataset}
        model, start = simulate(network, platform, 16, **options), time.process_time()
        pair = rtl.Pair(model, simulate(network, platform, 16, settings={"spu.model": "rtl"}, **options))
        seconds = time.process_time() - start
        passed &= (
            verdict(f"{network} on {platform}", [pair], f", {seconds:.1f} s") and seconds < LENET_SECONDS
        )
        pairs.append(pair)
    note_errors("B-MLP, B-LeNet", platform, pairs)
    TABLE["B-LeNet: CPU seconds"][platform] = f"{seconds:.1f}"
    return passed


def training(args: argparse.Namespace, platform: str) -> bool:
    model, hardware = (
        train(
            rtl.small_network(), platform, 16, steps=20, eval_examples=2, settings={"spu.model": name}
        ).digest
        for name in ("tlm", "rtl")
    )
    print(f"20 training steps on {platform}: {model[:12]} and {hardware[:12]}")
    return model == hardware


def random(args: argparse.Namespace, platform: str) -> bool:
    first, count = args.seeds
    pairs = [rtl.random_pair(platform, seed) for seed in range(first, first + count)]
    note_errors("Random networks", platform, pairs)
    return verdict(f"random networks on {platform}", pairs)


class FirstLane(RtlSpu):
    """All lanes take the same time, so one will do for the tiles of sixteen. The values are then wrong."""

    def run(self, command):
        return super().run(command._replace(op=replace(command.op, lanes=1)))


def lone_layer(network_name: str, name: str, most_outputs: int | None):
    """After a layer of one weight a channel, so that it has a BW, unless it is its network's first."""
    network, net = load_network(network_name), NetworkBuilder(name)
    layer = next(each for each in network.layers if each.name == name)
    source, outputs = (
        network.input_shape(layer),
        min(layer.shape.channels, most_outputs or layer.shape.channels),
    )
    x = net.input(*source)
    if layer.inputs != (0,):
        x = net.relu(net.conv(x, source.channels, 1, groups=source.channels))
    if layer.kind is Kind.FC:
        x = net.fc(x, outputs)
    else:
        x = net.global_pool(
            net.conv(x, outputs, layer.rows.kernel, stride=layer.rows.stride, padding=layer.rows.before)
        )
    net.fc(net.relu(x), 2)
    return net.build()


def large(args: argparse.Namespace, platform: str) -> bool:
    config, pairs = configure(platform, {"schedule.saved_rows": False}), []
    for network, names in LARGE_LAYERS.items():
        for layer in (lone_layer(network, name, args.outputs) for name in names):
            pairs.append(
                rtl.Pair(
                    simulate(layer, config), simulate(layer, rtl.on_rtl(config, FirstLane), functional=True)
                )
            )
    note_errors("Large layers", platform, pairs)
    alone = [verdict(f"  {pair.rtl.network}", [pair], compares_values=False) for pair in pairs]
    return verdict(f"large layers on {platform}", pairs, compares_values=False) and all(alone)


def events(args: argparse.Namespace, platform: str) -> bool:
    model, counted = rtl.counted_events("b-lenet", configure(platform, {"samples": 1}))
    errors = (
        f"{kind} {a / b - 1:+.1%}"
        for kind, a, b in zip(("NB words", "shifts", "samples"), model, counted, strict=True)
    )
    print(f"the model's events in b-lenet on {platform}: {', '.join(errors)}")
    TABLE["B-LeNet: NB words"][platform] = f"{model[0] / counted[0] - 1:+.1%}"
    return model[1:] == counted[1:]


def edits() -> bool:
    def step(changes: list):
        with tempfile.TemporaryDirectory() as folder:
            config = rtl.on_rtl(configure(), rtl.edited_spu(folder, changes))
            return simulate(rtl.small_network(), config, functional=True)

    runs = {
        "as it is": step([]),
        "with a fault": step(rtl.REG_V_FAULT),
        "with a stage more": step(rtl.SLOWER_MULTIPLIER),
    }
    for name, run in runs.items():
        print(f"the RTL {name}: {run.digest[:12]} in {run.cycles:,} cycles")
    usual, faulty, slower = runs.values()
    return faulty.digest != usual.digest == slower.digest and slower.cycles > usual.cycles


def proof() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        right, wrong = rtl.reversal_is_proved(), rtl.reversal_is_proved(rtl.edited_hdl(folder, rtl.WRONG_TAP))
    print(f"reversal is proved: {right}; with a wrong tap: {wrong}")
    return right and not wrong


def main() -> None:
    by_platform = {check.__name__: check for check in (steps, training, random, large, events)}
    once = {check.__name__: check for check in (edits, proof)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(by_platform | once)}")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--platforms", type=lambda text: text.split(","), default=rtl.PLATFORMS)
    parser.add_argument("--seeds", type=int, nargs=2, default=(5000, 25))
    parser.add_argument("--outputs", type=int, default=8, help="kept of each large layer; 0 for all")
    parser.add_argument("--write", action="store_true", help="update the table in docs/results/rtl.md")
    args = parser.parse_args()
    if unknown := set(args.checks) - set(by_platform | once):
        parser.error(f"unknown check {', '.join(unknown)}")
    sys.stdout.reconfigure(line_buffering=True)

    failed = []
    for name in args.checks or by_platform | once:
        for platform in args.platforms if name in by_platform else ():
            build.library(Design.of(configure(platform).hardware()))
            failed += [] if by_platform[name](args, platform) else [f"{name} on {platform}"]
        failed += [name] if name in once and not once[name]() else []
    if args.write:
        rows = [(title, *cells.values()) for title, cells in TABLE.items()]
        write_section(
            "results/rtl.md", "errors", table(["", *(f"`{name}`" for name in args.platforms)], rows)
        )
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
