"""docs/guide/training.md says what the code does."""

import math
import os
import re

from shiftbnn.platforms.config.numerics import RECIPES
from support.docs import run_python_blocks
from support.needs import ROOT


def test_the_python_example_runs():
    assert run_python_blocks("docs/guide/training.md")["retrieved"].steps == 4096


def test_the_table_of_recipes_is_current():
    """SHIFTBNN_WRITE_DOCS=1 rewrites it."""
    lines = [
        "| Recipe | Bits | Fraction bits of μ, σ, activations, errors | Rate | Schedule | KL weight | Gain "
        "| Initial σ | σ floor | Dither |",
        "|---" * 10 + "|",
    ]
    for (family, bits), each in RECIPES.items():
        values = list(vars(each).values())
        rate, kl, sigma, floor = (
            f"2^{math.log2(value):g}"
            for value in (each.rate, each.kl_weight, each.initial_sigma, each.sigma_floor)
        )
        cells = (family, bits, ", ".join(map(str, values[:4])), rate, each.schedule, kl, each.initial_gain)
        lines.append(f"| {' | '.join(map(str, (*cells, sigma, floor, each.dither)))} |")
    page = ROOT / "docs/guide/training.md"
    text = page.read_text(encoding="utf-8")
    current = re.sub(r"^\| Recipe \|.*\n(\|.*\n)*", "\n".join(lines) + "\n", text, flags=re.M)
    if os.environ.get("SHIFTBNN_WRITE_DOCS"):
        page.write_text(text := current, encoding="utf-8")
    assert lines[0] in text
    assert text == current, "run this test with SHIFTBNN_WRITE_DOCS=1 to bring the table up to date"
