"""Rewrites the generated files."""

from pathlib import Path

from shiftbnn.platforms.datasheet.c_header import c_header
from shiftbnn.platforms.datasheet.manual import with_fresh_tables
from shiftbnn.platforms.datasheet.system_rdl import system_rdl

_INCLUDE = Path("platforms/systemc/include/shiftbnn")
_MANUAL = Path("docs/reference/registers.md")


def fresh_files(root: Path) -> dict[Path, str]:
    return {
        root / _INCLUDE / "registers.h": c_header(),
        root / _INCLUDE / "registers.rdl": system_rdl(),
        root / _MANUAL: with_fresh_tables((root / _MANUAL).read_text("utf-8")),
    }


if __name__ == "__main__":
    for path, text in fresh_files(Path()).items():
        path.write_text(text, "utf-8")
