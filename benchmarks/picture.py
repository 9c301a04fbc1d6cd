"""Draws the pictures of traces from the real output of the commands and of the browser.

Usage: python benchmarks/picture.py [FOLDER]      (the default is docs/images)
"""

import asyncio
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme
from rich.text import Text

from shiftbnn.cli.trace.browser.app import Browser
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.selection import Selection

COLUMNS, BROWSER_LINES = 100, 26
IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
PREPARATION = [
    "run b-lenet --platform rc-acc --trace stored.jsonl --trace-level transaction",
    "run b-lenet --platform shift-bnn --trace retrieved.jsonl --trace-level transaction",
]
ROOFLINE = "trace stored.jsonl --diff retrieved.jsonl --view roofline"
# Sort by DRAM traffic, open the first layer, select its longest wait, and go to the transfer that ended it.
BROWSER_KEYS = ["s", "s", "s", "enter", "l", "plus", "w"]
ANSI_COLOURS = [(40, 44, 52), (240, 113, 120), (126, 211, 133), (229, 192, 123)]
ANSI_COLOURS += [(97, 175, 239), (198, 120, 221), (86, 182, 194), (220, 223, 228)]
THEME = TerminalTheme((22, 25, 31), (220, 223, 228), ANSI_COLOURS)


def output_of(arguments, folder):
    terminal = {"COLUMNS": str(COLUMNS), "FORCE_COLOR": "1", "TERM": "xterm-256color", "PYTHONUTF8": "1"}
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | terminal
    command = [sys.executable, "-m", "shiftbnn", *arguments.split()]
    output = subprocess.run(
        command, cwd=folder, env=environment, encoding="utf-8", capture_output=True, check=True
    ).stdout
    return Text.from_ansi(output.rstrip())


def prompt(arguments):
    return Text.assemble(("$ ", "dim"), (f"shiftbnn {arguments}", "bold"))


def roofline(folder):
    """The plot, without the heading before it and the table after it."""
    return [prompt(ROOFLINE), output_of(ROOFLINE, folder).split("\n\n")[1]]


async def browser(folder):
    with TraceIndex(TraceReader(Path(folder) / "stored.jsonl"), Selection()) as trace:
        app = Browser([trace], Palette(COLUMNS))
        async with app.run_test(size=(COLUMNS, BROWSER_LINES)) as pilot:
            while not (trace.ended and app.is_up_to_date):
                await pilot.pause(0.05)
            await pilot.press(*BROWSER_KEYS)
            await pilot.pause()
            svg = app.export_screenshot(title="shiftbnn trace stored.jsonl --browse", simplify=True)
            return svg.replace("font-size: 20px", "font-size: 20.26px")  # its cells are made for a wider font


def as_svg(texts):
    console = Console(record=True, width=COLUMNS, file=io.StringIO(), color_system="truecolor")
    for text in texts:
        console.print(text, no_wrap=True)
    return console.export_svg(title="shiftbnn", theme=THEME, font_aspect_ratio=0.602)


def self_contained(svg):
    """rich asks for a web font, which a picture in a README may not fetch, and numbers its styles anew."""
    svg = re.sub(r"@font-face \{.*?\}\s*", "", svg, flags=re.DOTALL)
    svg = re.sub(r"terminal-\d+", "trace", svg)
    svg = svg.replace("<svg ", '<svg xml:space="preserve" ', 1)  # or some viewers drop leading spaces
    return svg.replace("Fira Code, monospace", "DejaVu Sans Mono, Menlo, Consolas, monospace")


def draw(images=IMAGES):
    """Writes both pictures, and returns their paths. Each has a background of its own."""
    with tempfile.TemporaryDirectory() as folder:
        for arguments in PREPARATION:
            output_of(arguments, folder)
        pictures = {
            images / "roofline.svg": as_svg(roofline(folder)),
            images / "browser.svg": asyncio.run(browser(folder)),
        }
    for path, svg in pictures.items():
        path.write_text(self_contained(svg), encoding="utf-8")
    return list(pictures)


if __name__ == "__main__":
    for path in draw(*map(Path, sys.argv[1:2])):
        print(f"wrote {path}")
