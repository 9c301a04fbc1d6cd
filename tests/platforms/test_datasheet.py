import subprocess

import pytest
from systemrdl import RDLCompiler, warnings

from shiftbnn import REGISTERS, ErrorCode, tlm
from shiftbnn.components.controller.registers import ERROR_DOCS
from shiftbnn.platforms.datasheet.__main__ import fresh_files
from shiftbnn.platforms.datasheet.c_header import c_header
from shiftbnn.platforms.datasheet.manual import with_fresh_tables
from shiftbnn.platforms.systemc import INCLUDE_FOLDER
from support.needs import ROOT, program


def test_the_committed_files_are_fresh():
    for path, text in fresh_files(ROOT).items():
        assert path.read_text("utf-8") == text, "stale: run `python -m shiftbnn.platforms.datasheet`"


def test_the_manuals_tables_are_complete():
    manual = (ROOT / "docs/reference/registers.md").read_text("utf-8")
    assert manual == with_fresh_tables(manual.replace("| 0x14 |", "| 0x15 |"))
    names = (*(name for name in REGISTERS if not name.endswith("_HI")), *ErrorCode.__members__, "dither")
    assert all(f"| `{name}` |" in manual for name in names)
    assert set(ERROR_DOCS) == set(ErrorCode)


@pytest.mark.parametrize(("compiler", "language", "standard"), [("gcc", "c", "c11"), ("g++", "c++", "c++11")])
def test_the_headers_compile_unless_the_layout_is_wrong(compiler, language, standard):
    def compiles(source):
        flags = [f"-std={standard}", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-fsyntax-only"]
        command = [program(compiler), *flags, f"-I{INCLUDE_FOLDER}", "-x", language, "-"]
        return subprocess.run(command, input=source, text=True, capture_output=True).returncode == 0

    assert compiles('#include <shiftbnn/driver.h>\nstatic_assert(SBNN_REG_DOORBELL == 0x14, "");\n')
    assert not compiles(c_header().replace("uint32_t flags;", "uint64_t flags;"))


def test_systemrdls_compiler_reads_the_register_map_from_the_description():
    compiler = RDLCompiler(error_flags=warnings.ALL & ~warnings.MISSING_RESET)
    compiler.compile_file(str(INCLUDE_FOLDER / "shiftbnn/registers.rdl"))
    top = compiler.elaborate().top
    rights = {
        tlm.Access.RO: (True, False, False),
        tlm.Access.RW: (True, True, False),
        tlm.Access.WO: (False, True, False),
        tlm.Access.W1C: (True, True, True),
    }
    assert [node.inst_name for node in top.registers()] == list(REGISTERS)
    for node in top.registers():
        register, fields = REGISTERS[node.inst_name], list(node.fields())
        assert node.address_offset == register.offset
        assert [(each.inst_name, each.lsb, each.width) for each in fields] == (
            [(each.name, each.lsb, each.width) for each in register.fields] or [("VALUE", 0, 32)]
        )
        assert sum((each.get_property("reset") or 0) << each.lsb for each in fields) == register.reset
        found = {(each.is_sw_readable, each.is_sw_writable, each.get_property("woclr")) for each in fields}
        assert found == {rights[register.access]}
    codes = top.find_by_path("ERROR_CODE.VALUE").get_property("encode")
    assert {code.name: code.value for code in codes} == ErrorCode.__members__
