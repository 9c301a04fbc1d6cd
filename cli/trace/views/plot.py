"""A plot with two logarithmic axes, made of a terminal's cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.text import Text

from shiftbnn.cli.terminal import si_count
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.errors import printable

MARGIN = 7  # columns, for the labels of the upright axis
Cell = tuple[int, int]  # the column, and the row from the bottom
_ROOM = 1.4  # beyond the outermost values, as a factor
_COSTS_OF_HIDING = {"·": 0.01, "─": 1, "│": 1, "╭": 1, "╯": 1}
_MOST_COST = 2.5
_IN_ASCII = str.maketrans("─│╭╯┤┬└·●○▶▷", "-|//+++.*o>)")


@dataclass(frozen=True)
class LogAxis:
    low: float
    high: float
    cells: int

    @classmethod
    def around(cls, values: Sequence[float], cells: int) -> "LogAxis":
        return cls(min(values) / _ROOM, max(values) * _ROOM, max(cells, 2))

    def cell(self, value: float) -> int:
        return round(math.log(value / self.low, self.high / self.low) * (self.cells - 1))

    def value(self, cell: int) -> float:
        return float(self.low * (self.high / self.low) ** (cell / (self.cells - 1)))

    def ticks(self, spacing: int) -> dict[int, float]:
        """Round values by their cells: as many as keep `spacing` cells apart."""
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)))
        decade = (self.cells - 1) / math.log10(self.high / self.low)
        factors = (
            (1, 2, 5) if decade * math.log10(2) >= spacing else (1, 3) if decade > 2.1 * spacing else (1,)
        )
        values = [
            factor * 10.0**power for power in powers[:: math.ceil(spacing / decade)] for factor in factors
        ]
        return {self.cell(value): value for value in values if self.low <= value <= self.high}


class Plot:
    """What is drawn later covers what was drawn earlier. Labels cover only trails and bits of lines."""

    def __init__(self, across: LogAxis, up: LogAxis, palette: Palette) -> None:
        self.across, self.up = across, up
        self._palette = palette
        self._cells: dict[Cell, tuple[str, str]] = {}
        self._marks: set[Cell] = set()

    def mark(self, cell: Cell, glyph: str, style: str) -> None:
        self._put(cell, glyph, style)
        self._marks.add(cell)

    def _put(self, cell: Cell, glyph: str, style: str) -> None:
        self._cells[cell] = glyph, style

    def curve(self, height_at: Callable[[float], float], style: str) -> None:
        """A line that never falls."""
        rows = [self.up.cell(height_at(self.across.value(column))) for column in range(self.across.cells)]
        for column, (row, next_row) in enumerate(zip(rows, [*rows[1:], rows[-1]], strict=True)):
            for between in range(row, next_row):
                self._put((column, between), "╯" if between == row else "│", style)
            self._put((column, next_row), "─" if next_row == row else "╭", style)

    def trail(self, start: Cell, end: Cell, style: str) -> None:
        """Dots between two cells, which leave lines whole."""
        steps = max(abs(end[0] - start[0]), abs(end[1] - start[1]))
        for step in range(1, steps):
            column, row = (round(a + (b - a) * step / steps) for a, b in zip(start, end, strict=True))
            if self._is_free((column, row)):
                self._put((column, row), "·", style)

    def label(self, cell: Cell, text: str, style: str, *, insist: bool = False) -> None:
        """Writes beside the mark in the cell, or below or above it, if there is room. `insist` makes room."""
        text = printable(text)
        (column, row), width = cell, cell_len(text)
        places = [(column + 2, row), (column - 1 - width, row)]
        start = column - width // 2
        if not any((x, row) in self._marks for x in range(start, start + width) if x != column):
            places += [(start, row - 1), (start, row + 1)]  # where it could be no other mark's label
        places = [(x, y) for x, y in places if 0 <= x <= self.across.cells - width and 0 <= y < self.up.cells]

        fitting = [place for place in places if self._cost(place, width) <= _MOST_COST]
        if choices := fitting or (places if insist else []):
            x, y = min(choices, key=lambda place: self._cost(place, width))
            # One cell holds all the text, because a letter may be two cells wide.
            self._cells |= {(x + at, y): ("" if at else text, style) for at in range(width)}

    def lines(self, across_title: str) -> Iterator[Text]:
        ticks = self.up.ticks(spacing=2)
        for row in reversed(range(self.up.cells)):
            tick = f"{_round_number(ticks[row])} ┤" if row in ticks else "│"
            cells = (self._cells.get((column, row), " ") for column in range(self.across.cells))
            line = Text.assemble((tick.rjust(MARGIN)[-MARGIN:], "dim"), *cells)
            line.plain = self._spelled(line.plain)
            line.rstrip()
            yield line
        ticks = self.across.ticks(spacing=7)
        rule = "".join("┬" if column in ticks else "─" for column in range(self.across.cells))
        yield Text(self._spelled("└".rjust(MARGIN) + rule), "dim")
        labels, room = "", self.across.cells - len(across_title)
        for column, value in ticks.items():
            if column + len(_round_number(value)) < room:
                labels = labels.ljust(column) + _round_number(value)
        yield Text(" " * MARGIN + labels.ljust(room) + across_title, "dim")

    def _cost(self, place: Cell, width: int) -> float:
        """Of what a label there, with a space on each side, would hide or crowd."""
        cells = ((place[0] + at, place[1]) for at in range(-1, width + 1))
        return sum(
            _COSTS_OF_HIDING.get(self._cells[cell][0], math.inf) for cell in cells if cell in self._cells
        )

    def _is_free(self, cell: Cell) -> bool:
        return cell not in self._cells or self._cells[cell][0] == "·"

    def _spelled(self, text: str) -> str:
        return spelled(text, self._palette)


def spelled(text: str, palette: Palette) -> str:
    return text.translate(_IN_ASCII) if palette.ascii else text


def _round_number(value: float) -> str:
    if value < 1000:
        return f"{value:g}"
    number, _, prefix = si_count(value).partition(" ")
    return f"{float(number):g} {prefix}"
