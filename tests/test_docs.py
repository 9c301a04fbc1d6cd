"""The README's commands work, and the manual's links lead somewhere."""

import re
import shlex

import pytest

from shiftbnn.cli.main import main
from support.docs import run_console_blocks, run_python_blocks
from support.needs import ROOT

README = (ROOT / "README.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_links_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in README] == []


def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"(?:^|bin/)shiftbnn (.*)$", README, re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        assert main(shlex.split(command, comments=True)) == 0, command


def test_the_tutorial_shows_what_its_steps_print(tmp_path):
    run_console_blocks("docs/tutorial.md", tmp_path)
    run_python_blocks("docs/tutorial.md")


def test_the_readme_shows_what_its_first_command_prints(tmp_path):
    run_console_blocks("README.md", tmp_path)
