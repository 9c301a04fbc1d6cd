"""What the studies' plots share. matplotlib is imported on use, and needs no display."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from shiftbnn.errors import InputError, printable
from shiftbnn.studies.output_files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def require_matplotlib(option: str) -> None:
    if find_spec("matplotlib") is None:
        raise InputError(f'{option} needs the plot extra; install it with pip install ".[plot]"')


def new_figure(width_inches: float, height_inches: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width_inches, height_inches), dpi=130, layout="constrained")


def label(text: object) -> str:
    """The user's text, which matplotlib must not read as TeX."""
    return printable(str(text)).replace("$", r"\$")


def save(figure: "Figure", path: Path) -> list[str]:
    """Letters that the usual font lacks come from another, or else are spelt out. Returns warnings."""
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, lacking = _fonts_for({letter for text in texts for letter in text.get_text() if letter > "~"})
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
        text.set_text("".join(ascii(each)[1:-1] if each in lacking else each for each in text.get_text()))
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
    letters = "".join(sorted(lacking)[:20])
    return [f"{path}: no installed font has {letters!r}, so the plot gives their codes"] if lacking else []


def _fonts_for(letters: set[str]) -> tuple[list[str], set[str]]:
    """The further font families that these need, and the letters that none has."""
    from matplotlib import font_manager

    def lacking(family: str | None) -> set[str]:
        file = font_manager.findfont(font_manager.FontProperties(family=[family] if family else None))
        font = font_manager.get_font(file)
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    letters, families = lacking(None), []
    regular = {f.name for f in font_manager.fontManager.ttflist if (f.style, f.weight) == ("normal", 400)}
    # The Last Resort font has a box for every letter.
    for family in sorted(name for name in regular if not name.startswith("Last Resort")):
        with suppress(OSError, RuntimeError):  # a font that is damaged, or gone since it was listed
            if letters and (rest := lacking(family)) != letters:
                letters = rest
                families.append(family)
    return families, letters
