"""CI runs the README's test command, and lets no test skip that it could have run."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from support.needs import ROOT

TESTS = {
    "reference": "from support.needs import *\ndef test(): assert reference_material('table.json').exists()",
    "program": "from support.needs import *\ndef test(): assert program('no-such-program')",
    "module": "import pytest\npytest.importorskip('no_such_module')",
}


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*/pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert f"\n{command} || exit 1\n" in (ROOT / ".ci/run").read_text("utf-8")


@pytest.mark.parametrize(
    ("has_shared", "summary"), [(False, "1 failed, 1 skipped, 1 error"), (True, "2 failed, 1 error")]
)
def test_only_a_clone_without_the_reference_material_may_skip_it(has_shared, summary, tmp_path):
    tests = tmp_path / "clone/tests"
    (tests / "support").mkdir(parents=True)
    for name in ("conftest.py", "support/needs.py"):
        shutil.copy(ROOT / "tests" / name, tests / name)
    for name, source in TESTS.items():
        (tests / f"test_{name}.py").write_text(source)
    if has_shared:
        (tmp_path / "shared").mkdir()
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    environment = os.environ | {"SHIFTBNN_NO_SKIPS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=tests, env=environment, capture_output=True, text=True)
    assert summary in done.stdout
