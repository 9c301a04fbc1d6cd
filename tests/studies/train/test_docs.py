"""docs/guide/training.md says what the code does."""

import math
import os
import re
from pathlib import Path

import numpy as np

from shiftbnn.cli.main import main
from shiftbnn.platforms.config.numerics import RECIPES
from support.docs import run_python_blocks, shell_commands
from support.needs import ROOT


def test_the_python_example_runs():
    assert run_python_blocks("docs/guide/training.md")["retrieved"].steps == 4096


def test_the_commands_run_on_small_stand_ins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mnist").mkdir()
    np.savez("mnist/set.npz", x=np.eye(2, 784, dtype=np.uint8) * 255, y=[0, 1])
    Path("net.toml").write_text('layer = [{kind = "input", shape = [1]}, {kind = "fc", outputs = 1}]')
    Path("concrete.csv").write_text("cement,strength\n" + "".join(f"{n},{2 * n}\n" for n in range(10)))
    Path("new.csv").write_text("cement\n4.5\n")
    for command in shell_commands("docs/guide/training.md"):
        assert main([*command[1:], "--threads", "1"]) == 0, command
    assert Path("estimates.csv").read_text().splitlines()[1].startswith("data,0,strength,,")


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
