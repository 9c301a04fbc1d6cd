"""Runs the code in the documentation. With SHIFTBNN_WRITE_DOCS=1, it also puts in what the code prints."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from support.needs import ROOT

_MANUAL = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))
PAGES = ["README.md", "CONTRIBUTING.md", *_MANUAL]
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_TERMINAL_VARIABLES = ("FORCE_COLOR", "NO_COLOR", "COLUMNS")


class Block(NamedTuple):
    language: str
    body: str
    line: int  # of the opening fence
    start: int  # of the body, in the page's text
    quoted_file: str | None  # the source file whose name and a colon stand right before the block


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def _block(text, language, body, start):
    quoted = re.search(r"`([\w/]+\.(?:py|c))`:\n\n```\w*\n\Z", text[:start])
    return Block(language, body, text.count("\n", 0, start), start, quoted and quoted[1])


def blocks(page):
    text = read(page)
    found = [_block(text, fence[1], fence[2], fence.start(2)) for fence in _FENCE.finditer(text)]
    assert text.count("```") == 2 * len(found), f"{page} has an indented or unclosed block"
    return found


def _check_or_write(page, outputs):
    """`outputs` pairs blocks with what they should hold."""
    if os.environ.get("SHIFTBNN_WRITE_DOCS"):
        text = read(page)
        for block, output in reversed(outputs):
            text = text[: block.start] + output + text[block.start + len(block.body) :]
        (ROOT / page).write_text(text, encoding="utf-8")
        return
    for block, output in outputs:
        assert output == block.body, f"{page}:{block.line} prints\n{output}but the page shows\n{block.body}"


def check_table(page, name, headers, rows):
    """Of a generated section, which benchmarks/pages.py marks in the same way."""
    text = read(page)
    section = re.search(f"<!--generated:{name}-->\n(.*?)<!--end-->", text, re.DOTALL)
    first, *others = (f"| {' | '.join(map(str, cells))} |\n" for cells in (headers, *rows))
    table = f"{first}{'|---' * len(headers)}|\n{''.join(others)}\n"
    _check_or_write(page, [(_block(text, "", section[1], section.start(1)), table)])


def run_python_blocks(page):
    """Runs the `python` blocks of a page, such as "README.md", in order, and returns their namespace.

    A `text` block that follows one must be exactly what it prints. Tracebacks point into the page.
    """
    examples = [block for block in blocks(page) if not block.quoted_file]
    assert any(block.language == "python" for block in examples), f"{page} has no Python to run"
    namespace, outputs = {"__name__": "__main__"}, []
    for block, following in zip(examples, [*examples[1:], None], strict=True):
        if block.language != "python":
            continue
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile("\n" * block.line + block.body, str(ROOT / page), "exec"), namespace)
        if following and following.language == "text":
            outputs.append((following, output.getvalue()))
    _check_or_write(page, outputs)
    return namespace


def run_console_blocks(page, folder):
    """In a `console` block, each line that begins with `$ ` is a command, and its standard output follows."""
    outputs = []
    for block in (block for block in blocks(page) if block.language == "console"):
        commands = re.findall(r"^\$ (.*)$", block.body, re.MULTILINE)
        outputs.append((block, "".join(f"$ {each}\n{shell_output(each, folder)}" for each in commands)))
    assert outputs, f"{page} has no commands to run"
    _check_or_write(page, outputs)


def shell_output(command, folder):
    """As at a prompt where this installation is activated."""
    environment = {name: value for name, value in os.environ.items() if name not in _TERMINAL_VARIABLES}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment |= {"PYTHONUTF8": "1", "COLUMNS": "80"}
    done = subprocess.run(
        command, shell=True, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    # A pipe hides its first command's status.
    assert done.returncode == 0 and done.stdout and "error" not in done.stderr.lower(), (
        f"{command}\n{done.stderr}"
    )
    return "".join(f"{line.rstrip()}\n" for line in done.stdout.splitlines())


def commands_in(script):
    """Each as its words."""
    lines = script.replace("\\\n", " ").replace(" && ", "\n").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def shell_commands(page):
    return commands_in("".join(block.body for block in blocks(page) if block.language == "sh"))
