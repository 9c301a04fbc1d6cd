"""The colours and bars that all trace views share. Without colour, letters tell the kinds of data apart."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from rich.console import Console, ConsoleOptions, RenderResult
from rich.measure import Measurement
from rich.text import Text

from shiftbnn.cli.terminal import KIND_LABELS, plain

# Mid-tones of the 256-colour set, which read on dark and light backgrounds, after Okabe and Ito's palette.
_COLOURS = {
    "compute": "color(36)",
    "epsilon": "color(208)",
    "parameters": "color(33)",
    "features": "color(175)",
    "gradients": "color(185)",
    "control": "color(245)",
}
_OTHER_COLOUR = "color(245)"
BUFFER_COLOUR = "color(103)"


def label(kind: str) -> str:
    return KIND_LABELS.get(kind, kind)


def percent(part: float, whole: float = 1) -> str:
    """Whole percents, but never 0% for something, nor 100% for less than all."""
    share = part / whole if whole else 0
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


@dataclass(frozen=True)
class Palette:
    """What a console can show."""

    width: int
    coloured: bool = True
    ascii: bool = False

    @classmethod
    def of(cls, console: Console) -> "Palette":
        coloured = console.color_system is not None and not console.no_color
        return cls(console.width, coloured, console.options.ascii_only)

    def at_most(self, width: int) -> "Palette":
        return replace(self, width=min(self.width, width))

    @property
    def blocks(self) -> bool:
        """Whether colour tells the kinds of data apart, so that no letters are needed."""
        return self.coloured and not self.ascii

    def style(self, kind: str) -> str:
        return _COLOURS.get(kind, _OTHER_COLOUR)

    def glyph(self, kind: str) -> str:
        if kind == "compute" and not self.blocks:
            return "#" if self.ascii else "■"
        return "■" if self.blocks else kind[0] if kind in _COLOURS else "o"

    def legend(self, present: Collection[str]) -> Text:
        kinds = [kind for kind in _COLOURS if kind in present] + sorted(set(present).difference(_COLOURS))
        entries = (
            Text.assemble((self.glyph(kind), self.style(kind)), " ", plain(label(kind))) for kind in kinds
        )
        return Text("  ").join(entries)


@dataclass
class Bar:
    """A stacked bar, which fills its column when its parts sum to `full`."""

    parts: Mapping[str, float]
    full: float
    palette: Palette

    def __rich_measure__(self, console: Console, options: ConsoleOptions) -> Measurement:
        return Measurement(4, options.max_width)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        yield self.text(options.max_width)

    def text(self, width: int) -> Text:
        total = sum(self.parts.values())
        if not total or not self.full:
            return Text()
        length = min(round(width * total / self.full), width)
        if length == 0:
            largest = max(self.parts, key=self.parts.__getitem__)
            return Text("." if self.palette.ascii else "·", self.palette.style(largest))
        # Largest remainders, so that the parts fill the length exactly.
        exact = {kind: length * value / total for kind, value in self.parts.items()}
        cells = {kind: int(value) for kind, value in exact.items()}
        for kind in sorted(exact, key=lambda kind: cells[kind] - exact[kind])[: length - sum(cells.values())]:
            cells[kind] += 1
        pieces = (
            (self.palette.glyph(kind) * count, self.palette.style(kind)) for kind, count in cells.items()
        )
        return Text.assemble(*pieces, no_wrap=True)
