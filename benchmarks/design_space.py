"""Prints the tables of docs/results/design-space.md. No figure in them depends on the host."""

import argparse
import math
from functools import cache

from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.costs.resources import resources
from shiftbnn.studies.design_space import DESIGNS, reversal_cost
from shiftbnn.studies.simulate import simulate

NETWORKS = ("b-mlp", "b-lenet", "b-alexnet", "b-vgg", "b-resnet")
RETRIEVED = [design.retrieved for design in DESIGNS.values()]
PLATFORMS = list(dict.fromkeys(name for design in DESIGNS.values() for name in design))
TILE_SIZES = (4, 8, 16)


@cache
def _run(network, platform, batch, size):
    return simulate(network, platform, batch=batch, settings={"tile.size": size})


def run(network, platform, *, batch=1, size=4):
    return _run(network, platform, batch, size)


def table(title, headers, rows):
    print(f"\n{title}\n")
    for cells in (headers, ["---"] + ["--:"] * (len(headers) - 1), *rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def on_chip(result):
    energy = result.energy_joules
    return energy.total - energy.dram - energy.static


def against_shift_bnn(title, platforms, columns):
    """`columns` maps a heading to a function from a platform's name to its run."""

    def row(platform):
        pairs = [(column(platform), column("shift-bnn")) for column in columns.values()]
        times = [mine.seconds / base.seconds for mine, base in pairs]
        energies = [mine.energy_joules.total / base.energy_joules.total for mine, base in pairs]
        cells = [f"{time:.2f} / {energy:.2f}" for time, energy in zip(times, energies, strict=True)]
        product = math.prod(times + energies) ** (1 / len(pairs))
        return [f"`{platform}`", *cells, f"{product:.2f}"]

    table(
        f"{title}: time / energy, over Shift-BNN's",
        ["Platform", *columns, "Energy × delay"],
        map(row, platforms),
    )


def hardware(_networks):
    def row(name):
        costs = [reversal_cost(DESIGNS[name], {"tile.size": size}) for size in TILE_SIZES]
        fields = ("swap_links", "swap_length", "tree_adders", "second_buffer_ports", "partial_sum_ports")
        columns = [[getattr(cost.parts, field) for cost in costs] for field in fields]
        columns += [[cost.lut for cost in costs], [cost.ff for cost in costs]]
        return [name, *(" / ".join(map(str, counts)) if any(counts) else "–" for counts in columns)]

    headers = [
        "Mapping",
        "Swap links",
        "Their length",
        "Tree adders",
        "Second-buffer ports",
        "Partial-sum ports",
    ]
    table(
        f"What reversal adds to an SPU, at tile sizes {TILE_SIZES}",
        [*headers, "LUT", "FF"],
        map(row, DESIGNS),
    )
    totals = {name: resources(configure(name)).total for name in PLATFORMS}
    rows = [
        [f"`{name}`", f"{all_.lut:,}", f"{all_.ff:,}", f"{all_.watts:.1f}"] for name, all_ in totals.items()
    ]
    table("Whole accelerators", ["Platform", "LUT", "FF", "Watts when busy"], rows)


def one_example(networks):
    columns = {network: lambda platform, network=network: run(network, platform) for network in networks}
    against_shift_bnn("One example", PLATFORMS, columns)


def four_examples(networks):
    columns = {name: lambda platform, name=name: run(name, platform, batch=4) for name in networks}
    against_shift_bnn("Four examples", RETRIEVED, columns)


def savings(networks):
    def cell(design, network, size):
        stored, retrieved = (run(network, name, size=size) for name in design)
        changes = (
            retrieved.energy_joules.dram - stored.energy_joules.dram,
            on_chip(retrieved) - on_chip(stored),
            retrieved.energy_joules.total - stored.energy_joules.total,
        )
        percents = (round(100 * change / stored.energy_joules.total) for change in changes)
        return " / ".join(f"{percent:+d}" if percent else "0" for percent in percents)

    title = "Retrieval's change to DRAM / on-chip / all energy, in % of the stored design's total"
    rows = ([name, *(cell(design, network, 4) for network in networks)] for name, design in DESIGNS.items())
    table(title, ["Mapping", *networks], rows)
    rows = (
        [name, *(cell(design, networks[-1], size) for size in TILE_SIZES)] for name, design in DESIGNS.items()
    )
    table(f"The same by tile size, on {networks[-1]}", ["Mapping", *(f"{n}×{n}" for n in TILE_SIZES)], rows)


def tiles(networks):
    sizes = (3, 4, 5, 8, 16)
    columns = {f"{n}×{n}": lambda platform, n=n: run(networks[-1], platform, size=n) for n in sizes}
    against_shift_bnn(f"Tile sizes, on {networks[-1]}", RETRIEVED, columns)


def sampling(networks):
    def without_sampling(result):
        energy = result.energy_joules
        return energy.total - energy.grngs - energy.function_units - energy.wpb

    def row(platform):
        ratios = (
            without_sampling(run(n, platform)) / without_sampling(run(n, "shift-bnn")) for n in networks
        )
        return [f"`{platform}`", *(f"{ratio:.2f}" for ratio in ratios)]

    title = "Energy over Shift-BNN's, if GRNGs, function units and the WPB cost nothing"
    table(title, ["Platform", *networks], map(row, RETRIEVED[1:]))


STUDIES = {each.__name__: each for each in (hardware, one_example, savings, four_examples, tiles, sampling)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS, help="tile sizes are tried on the last one")
    parser.add_argument("--only", action="append", choices=STUDIES, help="one study; may be repeated")
    args = parser.parse_args()
    for name in args.only or STUDIES:
        STUDIES[name](args.networks)


if __name__ == "__main__":
    main()
