"""The CSV log of a training run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from shiftbnn.errors import InputError
from shiftbnn.native.ops import Saturations
from shiftbnn.studies.output_files import replacing
from shiftbnn.studies.train.state import Row

_FIGURES = Row.__struct_fields__[:-1]
_HEADER = ",".join([*_FIGURES, *(f"saturated_{kind}" for kind in Saturations._fields)]) + "\n"


def agrees_with(path: Path, rows: Sequence[Row]) -> bool:
    """Whether the file, as far as it goes, begins like the log of these rows."""
    if not path.exists():
        return True
    expected = "".join([_HEADER, *map(_line, rows[:1])]).encode()
    with path.open("rb") as file:
        return expected.startswith(file.read(len(expected)))


def _line(row: Row) -> str:
    cells = [*(getattr(row, name) for name in _FIGURES), *row.saturations]
    return ",".join("" if c is None else f"{c:.6g}" if isinstance(c, float) else str(c) for c in cells) + "\n"


@contextmanager
def csv_log(path: Path, earlier: Iterable[Row]) -> Iterator[Callable[[Row], None]]:
    """Starts afresh from the checkpoint's rows, so a resumed run neither loses nor repeats one."""
    with replacing(path) as start:
        start.write("".join([_HEADER, *map(_line, earlier)]).encode())
    with path.open("ab", buffering=0) as file:

        def append(row: Row) -> None:
            try:
                file.write(_line(row).encode())
            except OSError as error:
                raise InputError(f"{path}: cannot write it: {error.strerror}") from None

        yield append
