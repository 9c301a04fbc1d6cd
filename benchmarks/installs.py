"""Installs a release, or this tree, as a user would: with pip, into a virtual environment of its own."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "109a082"  # 0.1.0


def release(commit, folder):
    """The interpreter of `folder`, where that commit is installed unless it was there already."""
    if not (folder / "bin/shiftbnn").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            _install(source, folder)
    return folder / "bin/python"


def this_tree(folder):
    """The interpreter of `folder`, where the files are installed as they are now, committed or not."""
    listing = ["git", "-C", ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    with tempfile.TemporaryDirectory() as source:
        for name in subprocess.check_output(listing, text=True).split("\0"):
            if (ROOT / name).is_file():
                Path(source, name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, Path(source, name))
        _install(source, folder)
    return folder / "bin/python"


def _install(source, folder):
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    pip = [folder / "bin/python", "-m", "pip", "--disable-pip-version-check"]
    subprocess.run([*pip, "install", "-q", source], check=True)
