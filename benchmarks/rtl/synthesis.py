"""Synthesises the SPU's blocks and its six designs with Yosys for the 7 series, beside Table 2.

    python benchmarks/rtl/synthesis.py [--only WORD ...] [--write]

It needs the extra `synthesis`, and about twenty minutes. `--write` updates the page and `shiftbnn show`.
A design is the sum of its blocks, each flattened and mapped alone, with the usual 16-bit formats fixed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from graphlib import TopologicalSorter
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from shiftbnn.components.spu.rtl.design import Design, sources

sys.path.insert(0, str(Path(__file__).parents[1]))
from pages import table, write_section

FIGURES = Path(__file__).parents[2] / "platforms" / "costs" / "synthesised.json"
DESIGNS = {
    "mn-acc": Design("mn", reverses=False),
    "mnshift-acc": Design("mn", reverses=True),
    "rc-acc": Design("rc", reverses=False),
    "shift-bnn": Design("rc", reverses=True),
    "rc-acc-plus": Design("rc-plus", reverses=False),
    "shift-bnn-plus": Design("rc-plus", reverses=True),
}
TABLE_2 = {
    "PE tile (rc, reversing)": "966, 469, 16, 0",
    "shift array": "222, 464, 0, 0",
    "function units": "785, 399, 32, 0",
    "GRNGs (reversing)": "2277, 4224, 0, 0",
    "neuron buffers": "48 BRAM36, with the sums",
}
# The LUTs that a cell of LUT memory takes.
MEMORY_LUTS = {
    "RAM32M": 4,
    "RAM64M": 4,
    "RAM64X1D": 2,
    "RAM128X1D": 4,
    "RAM256X1S": 4,
    "SRL16E": 1,
    "SRLC32E": 1,
}
YOSYS = (
    "import sys; from pyosys import libyosys as y; d = y.Design(); [y.run_pass(c, d) for c in sys.argv[1:]]"
)


class Block(NamedTuple):
    module: str
    parameters: str = ""
    copies: int = 1


def grngs(reverses: bool, saves: bool) -> dict[str, Block]:
    name = f"GRNGs ({'reversing' if reverses else 'forward only'}{', saved states' if saves else ''})"
    return {name: Block("grng", f"-G REVERSES={reverses:d} -G SAVES={saves:d}", copies=16)}


def blocks_of(design: Design) -> dict[str, Block]:
    """A baseline could read its stored ε again and save no state, so it gets the cheapest GRNGs."""

    def parameters(of: Design) -> str:
        return f"-G MAPPING=spu_pkg::{of.mapping.upper().replace('-', '_')} -G REVERSES={of.reverses:d}"

    tile_design = design._replace(mapping=design.mapping.removesuffix("-plus"))
    blocks = {
        f"PE tile ({tile_design})": Block("pe_tile", parameters(tile_design)),
        "write-back": Block("write_back"),
        "function units": Block("function_units"),
        **grngs(design.reverses, saves=design.reverses),
        "gradient queue": Block("gradient_queue"),
        "neuron buffers": Block("neuron_buffers"),
        "partial sums": Block("sum_buffer"),
        f"control and crossbars ({design})": Block("spu", parameters(design)),
    }
    if design.mapping != "mn":
        blocks["shift array"] = Block("shift_array")
    if design.reverses or design.mapping == "rc-plus":
        blocks[f"PE stores ({2 * design.store_words} words)"] = Block(
            "operand_stores", f"-G WORDS={design.store_words}"
        )
    return blocks


def all_blocks() -> dict[str, Block]:
    blocks = grngs(reverses=True, saves=False) | grngs(reverses=False, saves=True)
    blocks["adder trees"] = Block("adder_trees")  # they are part of MN's PE tiles
    for design in DESIGNS.values():
        blocks |= blocks_of(design)
    return dict(sorted(blocks.items(), key=lambda item: (item[1].module == "spu", item[0].lower())))


def synthesise(block: Block) -> dict[str, int]:
    """The SPU itself is read with ports in the place of its other blocks."""
    others = {each.module for each in all_blocks().values()} - {"spu"} if block.module == "spu" else ()
    options = " ".join([block.parameters, *(f"--blackboxed-module {name}" for name in sorted(others))])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "all.sv").write_bytes(b"".join(path.read_bytes() for path in sources()))
        script = (
            f"read_slang --threads 1 -D FIXED_FORMATS --top {block.module} {options} all.sv",
            *(f"expose -evert {block.module}/t:{name}" for name in sorted(others)),
            f"synth_xilinx -top {block.module} -family xc7 -flatten -noiopad -noclkbuf -abc9",
            "write_json netlist.json",
        )
        done = subprocess.run(
            [sys.executable, "-c", YOSYS, *script], cwd=folder, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"Yosys failed on {block}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        cells = list(
            json.loads(Path(folder, "netlist.json").read_text())["modules"][block.module]["cells"].values()
        )
    kinds = Counter(cell["type"] for cell in cells)
    counts = {
        "lut": sum(
            count * MEMORY_LUTS.get(kind, kind.startswith(("LUT", "INV"))) for kind, count in kinds.items()
        ),
        "ff": sum(count for kind, count in kinds.items() if kind.startswith("FD")),
        "dsp": kinds["DSP48E1"],
        "bram": kinds["RAMB36E1"] + kinds["RAMB18E1"] // 2,
    }
    unknown = {kind for kind in kinds if kind.startswith("RAM") and not kind.startswith("RAMB")} - set(
        MEMORY_LUTS
    )
    assert not unknown, f"no size is known for {unknown}"
    return {kind: count * block.copies for kind, count in counts.items()} | {"depth": logic_depth(cells)}


def logic_depth(cells: list[dict]) -> int:
    """The most LUTs and unregistered DSPs between registers or ports. Carry chains count for nothing."""
    levels, inputs = {}, {}  # by the bit that a cell drives
    for cell in cells:
        for port, direction in cell["port_directions"].items():
            for place, bit in enumerate(cell["connections"].get(port, ()) if direction == "output" else ()):
                levels[bit], inputs[bit] = path_to(cell, port, place)
    depths: dict[int, int] = {}
    for bit in TopologicalSorter(inputs).static_order():
        depths[bit] = levels.get(bit, 0) + max((depths[each] for each in inputs.get(bit, ())), default=0)
    return max(depths.values())


def path_to(cell: dict, port: str, place: int) -> tuple[int, list[int]]:
    """A cell's levels before one bit of an output, and the input bits that reach it within the cycle."""
    kind, wires = cell["type"], cell["connections"]

    def bits(*ports: str) -> list[int]:
        return [bit for name in ports for bit in wires.get(name, ())]

    def is_registered(*registers: str) -> bool:
        return any(int(cell["parameters"].get(register, "1"), 2) for register in registers)

    if kind.startswith(("LUT", "INV", "MUXF")):
        return int(not kind.startswith("MUXF")), bits(*(name for name in wires if name != port))
    if kind == "CARRY4":
        return 0, bits("CI", "CYINIT") + wires["S"][: place + 1] + wires["DI"][: place + (port == "CO")]
    if kind.startswith("SRL"):
        return 1, bits("A", "A0", "A1", "A2", "A3")
    if kind in MEMORY_LUTS:
        return 1, bits(f"ADDR{port[-1]}", *(name for name in wires if name.startswith("DPRA")))
    if kind == "DSP48E1" and port in ("P", "PCOUT") and not is_registered("PREG"):
        factors = (name for name in "AB" if not is_registered("MREG", f"{name}REG"))
        return 1, bits(*factors, "PCIN", *(() if is_registered("CREG") else ("C",)))
    return 0, []


def stored() -> dict[str, dict[str, int]]:
    return json.loads(FIGURES.read_text())["blocks"]


def store(name: str, figures: dict[str, int]) -> None:
    blocks = sorted((stored() | {name: figures}).items())
    lines = ",\n".join(f"    {json.dumps(each)}: {json.dumps(counts)}" for each, counts in blocks)
    FIGURES.write_text(f'{{\n  "tool": "Yosys {version("pyosys")}",\n  "blocks": {{\n{lines}\n  }}\n}}\n')


def tables(figures: dict[str, dict[str, int]]) -> dict[str, str]:
    def cells(counts: dict[str, int]) -> list[str]:
        return [f"{count:,}" for count in counts.values()]

    def total(design: Design) -> dict[str, int]:
        parts = [figures[block] for block in blocks_of(design)]
        return {kind: (max if kind == "depth" else sum)(part[kind] for part in parts) for kind in parts[0]}

    kinds = ("LUT", "FF", "DSP", "BRAM36", "Depth")
    blocks = [(name, *cells(counts), TABLE_2.get(name, "")) for name, counts in figures.items()]
    designs = [(f"`{name}`", *cells(total(design))) for name, design in DESIGNS.items()]
    return {
        "blocks": table(("Block", *kinds, "Table 2: LUT, FF, DSP, BRAM36"), blocks),
        "designs": table(("One SPU of", *kinds), designs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--only", nargs="*", help="the blocks whose names hold one of these; others are recalled"
    )
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()

    figures = {}
    for name, block in all_blocks().items():
        chosen = args.only is None or any(word in name for word in args.only)
        figures[name] = synthesise(block) if chosen else stored()[name]
        if chosen:
            print(f"{name}: {figures[name]}", file=sys.stderr)
        if chosen and args.write:
            store(name, figures[name])
    for name, text in tables(figures).items():
        print(f"{text}\n")
        if args.write:
            write_section("results/rtl.md", name, text)


if __name__ == "__main__":
    main()
