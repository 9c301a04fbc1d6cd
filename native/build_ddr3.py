"""Describes the extension module shiftbnn.native._ddr3 to cffi. Run by setup.py."""

from pathlib import Path

from cffi import FFI

SOURCES = Path("native/csrc")

builder = FFI()
builder.cdef((Path(__file__).parent / "csrc" / "ddr3" / "ddr3.h").read_text(encoding="utf-8"))
builder.set_source(
    "shiftbnn.native._ddr3",
    '#include <stdint.h>\n#include "ddr3/ddr3.h"',
    sources=[str(path) for path in sorted(SOURCES.glob("ddr3/*.c"))],
    depends=[str(path) for path in sorted(SOURCES.glob("ddr3/*.h"))],
    include_dirs=[str(SOURCES)],
    # The state is small and rewritten all the time: vector loads of it would stall on the scalar stores.
    extra_compile_args=["-std=gnu11", "-O3", "-fno-tree-vectorize", "-fvisibility=hidden"],
)
