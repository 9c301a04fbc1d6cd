"""The manual's links lead somewhere, and it leaves out no page, picture or public name."""

import re
from importlib import import_module

import pytest

from shiftbnn.cli.main import COMMANDS
from support.docs import PAGES, read
from support.needs import ROOT


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"(?<!\\)\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_links_every_page():
    assert [page for page in PAGES if f"({page})" not in read("README.md")] == ["README.md"]


def test_some_page_shows_every_picture():
    shown = set(re.findall(r"!\[.+\]\(.*images/(.+)\)", "".join(map(read, PAGES))))
    assert shown == {path.name for path in (ROOT / "docs/images").iterdir()}


def test_every_command_is_listed():
    assert [name for name in COMMANDS if f"`{name}" not in read("docs/reference/commands.md")] == []


@pytest.mark.parametrize(
    ("module", "page"),
    [
        ("shiftbnn", "reference/python.md"),
        ("shiftbnn.components.ddr3", "reference/python.md"),
        ("shiftbnn.traces", "reference/python.md"),
        ("shiftbnn.workloads", "reference/python.md"),
        ("shiftbnn.parts", "guide/parts.md"),
        ("shiftbnn.tlm", "reference/tlm.md"),
    ],
)
def test_every_public_name_is_documented(module, page):
    assert set(import_module(module).__all__) <= set(re.findall(r"\w+", read(f"docs/{page}")))
