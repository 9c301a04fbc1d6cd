import re

import pytest

import shiftbnn.tlm
from support.docs import run_python_blocks
from support.needs import ROOT


def test_the_pages_code_runs_and_prints_what_it_shows():
    assert run_python_blocks("docs/reference/tlm.md")["checker"].transactions > 0


def test_the_page_mentions_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs/reference/tlm.md").read_text(encoding="utf-8")))
    assert set(shiftbnn.tlm.__all__) <= words


def test_the_runner_notices_stale_output(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1)\n```\n\n```text\n2\n```\n")
    with pytest.raises(AssertionError, match=r"page\.md:5 prints"):
        run_python_blocks(page)
