import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from support.needs import NO_REFERENCE_FOLDER

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _forbid_skip(report):
    """CI installs everything, so a skip there hides a hole. Only the reference material is beyond it."""
    excused = NO_REFERENCE_FOLDER in str(report.longrepr)
    if report.skipped and os.environ.get("SHIFTBNN_NO_SKIPS") and not excused:
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A module that skips as it is imported takes all its tests with it."""
    return _forbid_skip((yield))


def pytest_sessionstart():
    """A shell starts background jobs deaf to Ctrl-C, and the processes under test would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """Parallel workers must agree on every test's name, and gzip's or zip's bytes hold the time."""
    return argname if isinstance(val, bytes) else None
