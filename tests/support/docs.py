"""Runs the code in the documentation. With SHIFTBNN_WRITE_DOCS=1, it also puts in what the code prints."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from support.needs import ROOT

_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_TERMINAL_VARIABLES = ("FORCE_COLOR", "NO_COLOR", "COLUMNS")


def _blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return text, list(_FENCE.finditer(text))


def _check_or_write(page, text, outputs):
    """`outputs` pairs blocks with what they should hold."""
    if os.environ.get("SHIFTBNN_WRITE_DOCS"):
        for block, output in reversed(outputs):
            text = text[: block.start(2)] + output + text[block.end(2) :]
        (ROOT / page).write_text(text, encoding="utf-8")
        return
    for block, output in outputs:
        line = text.count("\n", 0, block.start(2))
        assert output == block[2], f"{page}:{line} prints\n{output}but the page shows\n{block[2]}"


def run_python_blocks(page):
    """Runs the `python` blocks of a page, such as "README.md", in order, and returns their namespace.

    A `text` block that directly follows one must be exactly what it prints. Tracebacks point into the page.
    """
    text, blocks = _blocks(page)
    assert any(block[1] == "python" for block in blocks), f"{page} has no Python to run"
    namespace, outputs = {"__name__": "__main__"}, []
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        if block[1] != "python":
            continue
        line = text.count("\n", 0, block.start(2))
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile("\n" * line + block[2], str(ROOT / page), "exec"), namespace)
        if following and following[1] == "text" and not text[block.end() : following.start()].strip():
            outputs.append((following, output.getvalue()))
    _check_or_write(page, text, outputs)
    return namespace


def run_console_blocks(page, folder):
    """In a `console` block, each line that begins with `$ ` is a command, and its standard output follows."""
    text, blocks = _blocks(page)
    outputs = []
    for block in (block for block in blocks if block[1] == "console"):
        commands = re.findall(r"^\$ (.*)$", block[2], re.MULTILINE)
        outputs.append((block, "".join(f"$ {each}\n{shell_output(each, folder)}" for each in commands)))
    assert outputs, f"{page} has no commands to run"
    _check_or_write(page, text, outputs)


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


def shell_commands(page):
    """The commands of a page's `sh` blocks, each as its words."""
    text = "".join(block[2] for block in _blocks(page)[1] if block[1] == "sh")
    return [shlex.split(line) for line in text.replace("\\\n", " ").splitlines()]
