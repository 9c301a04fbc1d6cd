"""Makes the tables and the picture of docs/results/design-space.md. No figure in them depends on the host."""

import argparse
from functools import cache
from pathlib import Path

import onnx
from pages import table, write_picture, write_section

from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.costs.resources import resources
from shiftbnn.studies.bounds import ratio_range
from shiftbnn.studies.design_space import DESIGNS, reversal_cost
from shiftbnn.studies.figures import new_figure
from shiftbnn.studies.paper.runs import NETWORKS, TITLES
from shiftbnn.studies.simulate import simulate

PLUS, SHIFT = "shift-bnn-plus", "shift-bnn"
PLATFORMS = list(dict.fromkeys(name for design in DESIGNS.values() for name in design))
RETRIEVING = [design.retrieved for design in DESIGNS.values()]
# The onnx package ships these topologies, without weights.
LIGHT_MODELS = Path(onnx.__file__).parent / "backend/test/data/light"
OTHERS = {
    "GoogLeNet": "inception_v1",
    "ResNet-50": "resnet50",
    "SqueezeNet": "squeezenet",
    "ShuffleNet": "shufflenet",
}
SOURCES = {TITLES[name]: name for name in NETWORKS}
SOURCES |= {title: LIGHT_MODELS / f"light_{name}.onnx" for title, name in OTHERS.items()}
MAIN_NETWORKS = list(SOURCES)[:6]


@cache
def run(network, platform, *settings):
    return simulate(SOURCES[network], platform, settings=dict(settings))


def energy_delay_over_shift_bnn(network, platform, *settings):
    mine, base = (run(network, name, *settings).energy_delay_joule_seconds for name in (platform, SHIFT))
    return f"{mine / base:.2f}"


def hardware():
    def row(name, design):
        total, added = resources(configure(design.retrieved)).total, reversal_cost(design)
        return [name, *(f"`{each}`" for each in design), f"{total.lut:,}", f"{added.lut:,}"]

    headers = ["Mapping", "Stores ε", "Retrieves ε", "LUTs", "LUTs per SPU for reversal"]
    return table(headers, [row(*each) for each in DESIGNS.items()], text_columns=3)


def energy_delay():
    rows = [
        [f"`{platform}`", *(energy_delay_over_shift_bnn(network, platform) for network in MAIN_NETWORKS)]
        for platform in PLATFORMS
        if platform != SHIFT
    ]
    return table(["Platform", *MAIN_NETWORKS], rows)


def plus():
    """Shift-BNN-plus over the best of the paper's designs, and over its own twin."""

    def row(network):
        ours, twin = run(network, PLUS), run(network, "rc-acc-plus")
        rivals = [run(network, name) for name in (SHIFT, *PLATFORMS) if not name.endswith("-plus")]
        best = min(rivals, key=lambda each: each.energy_delay_joule_seconds)
        time = ours.seconds / best.seconds
        _, energy, high = ratio_range(ours.joules_by_cost, best.joules_by_cost)
        over_twin = ours.energy_delay_joule_seconds / twin.energy_delay_joule_seconds
        ratios = (time, energy, time * energy, time * high, over_twin)
        return [network, f"`{best.platform}`", *(f"{ratio:.2f}" for ratio in ratios)]

    headers = ["Network", "Best rival", "Time", "Energy", "EDP", "Worst EDP", "EDP over twin"]
    return table(headers, map(row, SOURCES), text_columns=2)


def savings():
    def cell(design, network):
        stored, retrieved = (run(network, name).energy_joules.total for name in design)
        return f"{round(100 * (1 - retrieved / stored))}%"

    rows = [[name, *(cell(DESIGNS[name], network) for network in MAIN_NETWORKS)] for name in DESIGNS]
    return table(["Mapping", *MAIN_NETWORKS], rows)


def variants():
    columns = {"Batch of 4": ("batch", 4)} | {f"{n}×{n} PEs": ("tile.size", n) for n in (3, 8, 16)}
    rows = [
        [f"`{name}`", *(energy_delay_over_shift_bnn("B-ResNet", name, each) for each in columns.values())]
        for name in RETRIEVING
        if name != SHIFT
    ]
    return table(["Platform", *columns], rows)


def picture():
    """Time against energy. A mapping has one colour, and a line joins its stored and retrieving designs."""
    figure = new_figure(9, 6.2)
    colours = ("#d55e00", "#0072b2", "#56b4e9", "#009e73", "#7f7f7f", "#aa3399")
    for number, network in enumerate(MAIN_NETWORKS, 1):
        axes, base = figure.add_subplot(2, 3, number), run(network, SHIFT)
        for (name, design), colour, marker in zip(DESIGNS.items(), colours, "osD^v*", strict=True):
            runs = [run(network, platform) for platform in design]
            times = [each.seconds / base.seconds for each in runs]
            energies = [each.energy_joules.total / base.energy_joules.total for each in runs]
            style = {"color": colour, "marker": marker, "markersize": {"*": 11, "D": 4}.get(marker, 7)}
            axes.plot(times, energies, color=colour, linewidth=0.8)
            axes.plot(times[0], energies[0], markerfacecolor="white", **style)
            axes.plot(times[1], energies[1], linestyle="", label=name if number == 1 else None, **style)
        axes.set(title=network, xscale="log", yscale="log", xlim=(0.58, 5), ylim=(0.55, 4.5))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([0.7, 1, 1.5, 2, 3, 4], ["0.7", "1", "1.5", "2", "3", "4"])
            axis.set_ticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.supxlabel("Time of a step, over Shift-BNN's", fontsize=11)
    figure.supylabel("Energy of a step, over Shift-BNN's", fontsize=11)
    title = "Hollow marks store ε, and filled marks retrieve it. Lower left is better."
    figure.legend(loc="outside upper center", ncols=6, frameon=False, title=title)
    return figure


SECTIONS = {each.__name__: each for each in (hardware, energy_delay, plus, savings, variants)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=SECTIONS, help="one table; may be repeated")
    parser.add_argument("--write", action="store_true", help="update the page, and its picture")
    args = parser.parse_args()
    for name in args.only or SECTIONS:
        text = SECTIONS[name]()
        print(f"{text}\n", flush=True)
        if args.write:
            write_section("results/design-space.md", name, text)
    if args.write and not args.only:
        write_picture(picture(), "design-space")


if __name__ == "__main__":
    main()
