import pytest

from support.needs import package, program


@pytest.fixture
def verilator(request, monkeypatch):
    """Builds go to pytest's cache, which all workers and later runs share. Unoptimised ones are quickest."""
    package("verilator", "rtl"), program("g++"), program("make")
    monkeypatch.setenv("SHIFTBNN_CACHE", str(request.config.cache.mkdir("shiftbnn")))
    monkeypatch.setenv("SHIFTBNN_RTL_CXXFLAGS", "-O0")
