import fcntl
import os

import pytest

from support.soc import BASE, SMALL, Soc
from support.systemc import build_host, run_host


@pytest.fixture(scope="session")
def executable(tmp_path_factory):
    """Built once, even if the tests run in several processes."""
    folder = tmp_path_factory.getbasetemp()
    path = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "systemc_host"
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            build_host(path)
    return path


@pytest.fixture
def host(executable, tmp_path):
    """Runs a script, with the tiny job loaded from the file `job`."""
    Soc().memory.tofile(tmp_path / "job")
    return lambda *script, **options: run_host(
        executable, tmp_path, f"load job {BASE}", *script, **(SMALL | options)
    )
