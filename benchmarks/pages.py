"""Puts generated tables and pictures into the manual."""

import re
from pathlib import Path

import matplotlib

ROOT = Path(__file__).resolve().parents[1]


def table(headers, rows, text_columns=1):
    rule = "|" + "---|" * text_columns + "--:|" * (len(headers) - text_columns)
    first, *others = (f"| {' | '.join(map(str, cells))} |" for cells in (headers, *rows))
    return "\n".join([first, rule, *others])


def replace_once(path, pattern, new):
    text, count = re.subn(pattern, lambda _: new, path.read_text(encoding="utf-8"), flags=re.DOTALL)
    if count != 1:
        raise SystemExit(f"{path} has {count} places that match {pattern!r}; it must have one")
    path.write_text(text, encoding="utf-8")


def write_section(page, name, text):
    start, end = f"<!--generated:{name}-->\n", "<!--end-->"
    replace_once(ROOT / "docs" / page, f"{start}.*?{end}", f"{start}{text}\n\n{end}")


def write_picture(figure, name):
    """On white, so that it reads the same on a dark page. The same figures give the same file."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        path = ROOT / "docs" / "images" / f"{name}.svg"
        figure.savefig(path, facecolor="white", metadata={"Date": None, "Creator": None})
