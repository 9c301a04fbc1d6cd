"""Things that a test needs from outside the repository. Each skips the test, with a reason, if absent."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
REFERENCE_FOLDER = ROOT.parent / "shared"
NO_REFERENCE_FOLDER = "needs the reference material, in a folder 'shared' beside the repository"


def reference_material(relative):
    if not REFERENCE_FOLDER.is_dir():
        pytest.skip(NO_REFERENCE_FOLDER)
    path = REFERENCE_FOLDER / relative
    if not path.exists():
        pytest.skip(f"the reference material lacks {relative}")
    return path


def program(name):
    return shutil.which(name) or pytest.skip(f"needs the program {name}")


def package(name, extra):
    return find_spec(name) or pytest.skip(f'needs {name}, from pip install ".[{extra}]"')
