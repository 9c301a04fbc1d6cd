"""Every fenced block of every page runs, in the page's order. SHIFTBNN_WRITE_DOCS=1 puts in what they print.

A block in a language, or with a command, that nothing here knows fails its page's test.
"""

import argparse
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from shiftbnn import configure
from shiftbnn.cli import main as cli
from shiftbnn.platforms.systemc import INCLUDE_FOLDER
from shiftbnn.workloads import load_network
from support.docs import PAGES, blocks, commands_in, read, run_console_blocks, run_python_blocks, shell_output
from support.needs import ROOT, program
from support.onnx_models import Model
from support.systemc import systemc_flags
from support.training import write_dataset

# These build something first, or start servers, so the tests of their subjects take them from the page.
TESTED_ELSEWHERE = {
    ("docs/guide/firmware.md", "sh"): "tests/examples/test_soc_examples.py",
    ("docs/guide/systemc.md", "sh"): "tests/examples/test_soc_examples.py",
    ("docs/guide/rtl.md", "console"): "tests/components/spu/rtl/test_against_the_model.py",
    ("docs/guide/sweeps.md", "dask"): "tests/studies/sweep/test_cluster.py",
}
# These need minutes, a cluster or a terminal, so they only go through the parser.
ONLY_PARSED = {"paper", "--scheduler", "--browse"}
EXTRAS = tomllib.loads(read("pyproject.toml"))["project"]["optional-dependencies"]


def write_stand_ins():
    """Tiny versions of the files that the pages expect their readers to have."""
    for name, size in (("mnist", 784), ("fashion-mnist", 784), ("cifar-10", 3072)):
        Path(name).mkdir()
        pixels = np.eye(2, size, dtype=np.uint8) * 255
        np.savez(f"{name}/set.npz", x_train=pixels, y_train=[0, 1], x_test=pixels, y_test=[0, 1])
    Path("net.toml").write_text('layer = [{kind = "input", shape = [1]}, {kind = "fc", outputs = 1}]')
    Path("concrete.csv").write_text("cement,strength\n" + "".join(f"{n},{2 * n}\n" for n in range(10)))
    Path("new.csv").write_text("cement\n4.5\n")
    model = Model("n", 1, 6, 6)
    model.Gemm(model.Flatten("x"), model.normal(36, 3) / 6)
    model.save(Path())
    Path("images").mkdir()
    write_dataset("images/set.npz", train=9, test=3)


class Parsed(BaseException):
    """Stops a script as soon as its parser has accepted the arguments."""


def check_script(path, arguments):
    script, parse = ROOT / path, argparse.ArgumentParser.parse_args
    assert script.is_file(), f"there is no {path}"
    if not arguments:
        return

    def parse_and_stop(parser, *_):
        parse(parser, arguments)
        raise Parsed

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Parsed):
        patch.syspath_prepend(script.parent)
        patch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
        patch.setattr("signal.signal", lambda *_: None)
        patch.setattr(sys, "argv", [path, *arguments])
        runpy.run_path(str(script), run_name="__main__")


def check_delegated(page, kind):
    assert Path(page).name in read(TESTED_ELSEWHERE[page, kind])


def check_command(page, words):
    match [words[0].removeprefix(".venv/bin/"), *words[1:]]:
        case ["shiftbnn", *arguments] if ONLY_PARSED & set(arguments):
            cli._parse(arguments)
        case ["shiftbnn", *arguments, ">", name]:
            Path(name).write_text(shell_output(shlex.join(["shiftbnn", *arguments]), "."), "utf-8")
        case ["shiftbnn", *arguments]:
            assert cli.main(arguments) == 0, f"{page}: {shlex.join(words)}"
        case ["python", script, *arguments] if script.startswith("benchmarks/"):
            check_script(script, arguments)
        case ["benchmarks/peers/install" as script, _]:
            check_script(script, [])
        case ["pip", "install", *_, target]:
            assert re.fullmatch(r"\.(\[.+\])?", target) and set(re.findall(r"\w+", target)) <= set(EXTRAS)
        case ["pytest", "-n", "auto"] | ["python3", "-m", "venv", ".venv"]:
            assert shlex.join(words) in read(".ci/run")
        case ["pytest", path]:
            assert (ROOT / path).exists()
        case [name, *_] if (page, name) in TESTED_ELSEWHERE:
            check_delegated(page, name)
        case _:
            pytest.fail(f"{page}: no test runs {shlex.join(words)}")


def check_cpp(body):
    source = f"#include <shiftbnn/accelerator.hpp>\nvoid elaborate() {{\n{body}}}\n"
    flags = ["-std=c++17", "-fsyntax-only", f"-I{INCLUDE_FOLDER}", *systemc_flags()]
    subprocess.run([program("g++"), *flags, "-x", "c++", "-"], input=source, text=True, check=True)


def check_block(page, block):
    example = Path(f"example.{block.language}")
    example.write_text(block.body, "utf-8")
    if (page, block.language) in TESTED_ELSEWHERE:
        check_delegated(page, block.language)
    elif block.quoted_file:
        assert " ".join(block.body.split()) in " ".join(read(block.quoted_file).split())
    elif block.language == "sh":
        for words in commands_in(block.body):
            check_command(page, words)
    elif block.language == "csv" or (block.language == "toml" and "[[layer]]" in block.body):
        assert load_network(example).weights > 0
    elif block.language == "toml":
        assert configure(example).settings() != configure().settings()
    elif block.language == "cpp":
        check_cpp(block.body)
    elif block.language not in ("python", "console", "text"):  # `text` is an output or a formula
        pytest.fail(f"{page}:{block.line}: no test runs a block of {block.language!r}")


def check_page(page):
    languages = {block.language for block in blocks(page) if not block.quoted_file}
    if "console" in languages and (page, "console") not in TESTED_ELSEWHERE:
        run_console_blocks(page, ".")
    if "python" in languages:
        run_python_blocks(page)
    for block in blocks(page):
        check_block(page, block)
    for script, arguments in re.findall(r"`(?:python\s)?(benchmarks/[\w/]+\.py)([^`]*)`", read(page)):
        check_script(script, shlex.split(arguments))


@pytest.mark.parametrize("page", PAGES)
def test_the_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stand_ins()
    check_page(page)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```rust\nfn main() {}\n```\n", "no test runs a block of 'rust'"),
        ("```\nshiftbnn run b-mlp\n```\n", "no test runs a block of ''"),
        ("- A list\n\n  ```sh\n  true\n  ```\n", "indented or unclosed"),
        ("```sh\nmake all\n```\n", "no test runs make all"),
        ("```sh\nshiftbnn run b-mlp --no-such-flag\n```\n", "--no-such-flag"),
        ("```python\nprint(1)\n```\n\n```text\n2\n```\n", r"page\.md:5 prints"),
        ("Run `python benchmarks/gone.py`.\n", "there is no benchmarks/gone.py"),
        ("Run `python benchmarks/manual.py --only nothing`.\n", "^2$"),
    ],
)
def test_a_wrong_or_untested_example_fails(text, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SHIFTBNN_WRITE_DOCS", raising=False)
    Path("page.md").write_text(text)
    with pytest.raises((AssertionError, pytest.fail.Exception, SystemExit), match=complaint):
        check_page(tmp_path / "page.md")
