"""Runs the code in the documentation."""

import contextlib
import io
import re

from support.needs import ROOT

_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_python_blocks(page):
    """Runs the `python` blocks of a page, such as "README.md", in order, and returns their namespace.

    A `text` block that directly follows one must be exactly what it prints. Tracebacks point into the page.
    """
    path = ROOT / page
    text = path.read_text(encoding="utf-8")
    blocks = list(_FENCE.finditer(text))
    assert any(block[1] == "python" for block in blocks), f"{page} has no Python to run"
    namespace = {"__name__": "__main__"}
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        if block[1] != "python":
            continue
        line = text.count("\n", 0, block.start(2))
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile("\n" * line + block[2], str(path), "exec"), namespace)
        if following and following[1] == "text" and not text[block.end() : following.start()].strip():
            printed = output.getvalue()
            assert printed == following[2], (
                f"{page}:{line} prints\n{printed}but the page shows\n{following[2]}"
            )
    return namespace
