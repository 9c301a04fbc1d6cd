"""Draws the manual's block diagram, and an LFSR on its way there and back.

Usage: python benchmarks/drawings.py
"""

from matplotlib.patches import FancyBboxPatch, Rectangle
from pages import write_picture

from shiftbnn import configure
from shiftbnn.native.grng import Lfsr
from shiftbnn.studies.figures import new_figure

INK, BLUE, ORANGE = "#222222", "#0072b2", "#d55e00"
CONTROL, STORAGE, COMPUTE, RANDOM = "#ececec", "#d7eaf6", "#dff1e4", "#fde5d0"
TAPS, WIDTH, SHIFTS = (4, 5, 6, 8), 8, 4  # the paper's small example


def canvas(width, height, inches):
    figure = new_figure(inches, inches * height / width)
    axes = figure.add_subplot(xlim=(0, width), ylim=(0, height), aspect="equal")
    axes.axis("off")
    return figure, axes


def box(axes, x, y, width, height, text="", colour="white", **style):
    shape = FancyBboxPatch((x, y), width, height, "round,pad=0,rounding_size=0.6", fc=colour, ec=INK, **style)
    axes.add_patch(shape)
    axes.text(x + width / 2, y + height / 2, text, ha="center", va="center", color=INK, fontsize=10)


def arrow(axes, start, end, style="-|>", colour=INK):
    look = {"arrowstyle": style, "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.2}
    axes.annotate("", end, start, arrowprops=look)


def note(axes, x, y, text, align="center", colour=INK, **style):
    axes.text(x, y, text, ha=align, va="center", color=colour, fontsize=9, **style)


def blocks():
    config = configure()
    figure, axes = canvas(100, 54, 9.5)
    box(axes, 1, 38, 16, 9, "Controller\nand sequencer", CONTROL)
    box(axes, 1, 15, 16, 9, "DMA engine", CONTROL)
    box(axes, 1, 1, 16, 9, f"DDR3\n{config.dram.channels} channels", STORAGE)
    box(axes, 23, 29, 12, 9, f"WPB\n{config.wpb_kib:g} KiB", STORAGE)
    box(axes, 23, 18.5, 12, 7, "ε FIFO\n(baselines)", RANDOM, linestyle="--")
    for behind in (2, 1, 0):
        box(axes, 41 + behind, 1 + behind, 56, 48)
    note(axes, 95, 46.5, f"{config.spu_count} SPUs, in step", "right", fontweight="bold")
    box(axes, 45, 29, 13, 9, "Samplers\nw = μ + ε·σ", COMPUTE)
    box(axes, 45, 18.5, 13, 7, f"{config.tile_size**2} GRNGs", RANDOM)
    box(axes, 64, 40, 15, 6.5, "Updaters", COMPUTE)
    box(axes, 83, 33, 11, 6.5, "DPUs", COMPUTE)
    box(axes, 64, 18.5, 15, 18, "", COMPUTE)
    note(axes, 71.5, 34, "PE tile")
    for row in range(4):
        for column in range(4):
            axes.add_patch(Rectangle((65.7 + 3 * column, 20 + 3 * row), 2.4, 2.4, fc="white", ec=INK, lw=0.6))
    box(axes, 83, 18.5, 11, 9, "Shift\narray", COMPUTE)
    box(axes, 45, 4, 49, 9, f"NBin and NBout, {config.nb_kib:g} KiB", STORAGE)

    arrow(axes, (5, 52), (5, 47)), note(axes, 5, 53.2, "registers")
    arrow(axes, (13, 47), (13, 52)), note(axes, 14, 53.2, "interrupt")
    arrow(axes, (17, 45.5), (41, 45.5)), note(axes, 29, 47, "tiles")
    arrow(axes, (5, 24), (5, 38)), note(axes, 5.8, 31, "descriptors", "left")
    arrow(axes, (9, 15), (9, 10), "<|-|>")
    arrow(axes, (15, 24), (23, 32), "<|-|>")
    arrow(axes, (17, 22), (23, 22), "<|-|>", ORANGE), arrow(axes, (35, 22), (45, 22), "<|-|>", ORANGE)
    arrow(axes, (17, 16.5), (45, 8.5), "<|-|>"), note(axes, 28, 10, "maps and errors")
    arrow(axes, (35, 33.5), (45, 33.5)), note(axes, 38, 35, "μ, σ")
    arrow(axes, (51.5, 25.5), (51.5, 29), colour=ORANGE), note(axes, 53, 27.2, "ε", colour=ORANGE)
    arrow(axes, (58, 33.5), (64, 33.5)), note(axes, 61, 35, "w")
    arrow(axes, (79, 35), (83, 35)), arrow(axes, (86, 39.5), (79, 43))
    axes.plot([64, 29], [42, 42], color=INK, linewidth=1.2), arrow(axes, (29, 42), (29, 38))
    note(axes, 53, 43.5, "new μ, σ")
    arrow(axes, (88.5, 13), (88.5, 18.5)), arrow(axes, (83, 23), (79, 23))
    (
        arrow(axes, (71.5, 18.5), (71.5, 13), "<|-|>"),
        note(axes, 70.5, 15.7, "results and partial sums", "right"),
    )
    return figure


def reversal():
    """The states are those of the product's own LFSR."""
    lfsr = Lfsr(0b01001101, width=WIDTH, taps=TAPS)
    figure, axes = canvas(100, 40, 9.5)
    backward_taps = (1, *(tap + 1 for tap in TAPS[:-1]))
    for left, direction, taps, entering in ((4, 1, TAPS, 1), (56, -1, backward_taps, WIDTH)):
        note(
            axes, left + 16, 38.5, "FW: shift right" if direction > 0 else "BW: shift left", fontweight="bold"
        )
        note(axes, left + 16, 35.5, f"R{entering} takes " + " ⊕ ".join(f"R{tap}" for tap in taps))
        note(axes, left + 36, 31.5, "ones")
        for register in range(1, WIDTH + 1):
            note(axes, left + 4 * register - 2, 31.5, f"R{register}")
        rows = range(SHIFTS + 1)[::direction]
        for row in rows:
            y = 25.5 - 5.2 * row
            for register in range(1, WIDTH + 1):
                is_new, is_read = (
                    register == entering and row != rows[0],
                    register in taps and row != rows[-1],
                )
                colour = RANDOM if is_new else STORAGE if is_read else "white"
                box(
                    axes,
                    left + 4 * register - 4,
                    y,
                    4,
                    4,
                    str(lfsr.state >> register - 1 & 1),
                    colour,
                    lw=0.7,
                )
            note(axes, left + 36, y + 2, str(lfsr.state.bit_count()), fontweight="bold")
            if row != rows[-1]:
                lfsr.seek(direction)
        arrow(axes, (left - 2, 27.5 - 5.2 * rows[0]), (left - 2, 27.5 - 5.2 * rows[-1]))
    box(axes, 16, 0.3, 2, 2, "", STORAGE, lw=0.7), note(axes, 19, 1.3, "read for the next shift", "left")
    box(axes, 56, 0.3, 2, 2, "", RANDOM, lw=0.7), note(axes, 59, 1.3, "has just entered", "left")
    return figure


if __name__ == "__main__":
    write_picture(blocks(), "blocks")
    write_picture(reversal(), "reversal")
