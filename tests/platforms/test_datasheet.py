import subprocess

import pytest

from shiftbnn import REGISTERS, ErrorCode
from shiftbnn.components.controller.registers import ERROR_DOCS
from shiftbnn.platforms import datasheet
from shiftbnn.platforms.systemc import INCLUDE_FOLDER
from support.needs import ROOT, program

STALE = "stale: run `python -m shiftbnn.platforms.datasheet`"


def test_the_committed_header_is_fresh():
    assert (ROOT / datasheet.HEADER_PATH).read_text("ascii") == datasheet.c_header(), STALE


def test_the_manuals_tables_are_fresh_and_complete():
    manual = (ROOT / datasheet.MANUAL_PATH).read_text("utf-8")
    assert manual == datasheet.with_fresh_tables(manual), STALE
    assert manual == datasheet.with_fresh_tables(manual.replace("| 0x14 |", "| 0x15 |"))
    assert all(f"| `{name}` |" in manual for name in (*REGISTERS, *ErrorCode.__members__, "dither", "groups"))
    assert set(ERROR_DOCS) == set(ErrorCode)


@pytest.mark.parametrize(("compiler", "language", "standard"), [("gcc", "c", "c11"), ("g++", "c++", "c++11")])
def test_the_header_compiles_unless_the_layout_is_wrong(compiler, language, standard):
    def compiles(source):
        flags = [f"-std={standard}", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-fsyntax-only"]
        command = [program(compiler), *flags, f"-I{INCLUDE_FOLDER}", "-x", language, "-"]
        return subprocess.run(command, input=source, text=True, capture_output=True).returncode == 0

    assert compiles('#include <shiftbnn/registers.h>\nstatic_assert(SBNN_REG_DOORBELL == 0x14, "");\n')
    assert not compiles(datasheet.c_header().replace("uint32_t flags;", "uint64_t flags;"))
