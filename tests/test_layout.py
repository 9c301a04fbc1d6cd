"""The folders install under one name, and import only downward."""

import ast

import pytest

import shiftbnn
from support.needs import ROOT

MAY_IMPORT = {
    "tlm": set(),
    "native": set(),
    "workloads": set(),
    "components": {"tlm", "native", "workloads"},
    "platforms": {"tlm", "native", "workloads", "components"},
    "traces": {"tlm"},
    "studies": {"tlm", "native", "workloads", "components", "platforms", "traces"},
}


@pytest.mark.parametrize("folder", [*MAY_IMPORT, "cli"])
def test_every_folder_of_modules_is_a_package(folder):
    """setup.py would leave any other out of the wheel."""
    folders = {path.parent for path in (ROOT / folder).rglob("*.py")}
    assert [each for each in folders if not (each / "__init__.py").exists()] == []


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("shiftbnn.")
    }
    assert imported <= MAY_IMPORT[folder] | {folder, "errors", "version"}


@pytest.mark.parametrize("name", shiftbnn.__all__)
def test_public_names_load(name):
    assert getattr(shiftbnn, name) is not None


def test_no_module_becomes_public_by_accident():
    """An `__all__` is a promise for ever."""
    sources = [path for folder in (*MAY_IMPORT, "cli", "api") for path in (ROOT / folder).rglob("*.py")]
    public = {path.relative_to(ROOT).as_posix() for path in sources if b"\n__all__" in path.read_bytes()}
    packages = ("api", "components/ddr3", "tlm", "traces", "workloads")
    assert public == {"api/parts.py", *(f"{package}/__init__.py" for package in packages)}
