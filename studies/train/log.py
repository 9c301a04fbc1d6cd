"""The CSV log of a training run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from shiftbnn.errors import InputError
from shiftbnn.native.ops import Saturations
from shiftbnn.studies.output_files import replacing
from shiftbnn.studies.train.state import Row

_FIGURES = Row.__struct_fields__[: Row.__struct_fields__.index("saturations")]


def agrees_with(path: Path, rows: Sequence[Row]) -> bool:
    """Whether the file, as far as it goes, begins like the log of these rows."""
    if not path.exists():
        return True
    beginnings = [_start(rows[:1], score) for score in ("accuracy", "rmse")]
    with path.open("rb") as file:
        found = file.read(max(map(len, beginnings)))
    return any(expected.startswith(found[: len(expected)]) for expected in beginnings)


def _columns(score: str) -> list[str]:
    return [name.replace("accuracy", score) for name in _FIGURES]


def _start(rows: Iterable[Row], score: str) -> bytes:
    header = ",".join([*_columns(score), *(f"saturated_{kind}" for kind in Saturations._fields)]) + "\n"
    return header.encode() + b"".join(_line(row, score) for row in rows)


def _line(row: Row, score: str) -> bytes:
    values = [*(getattr(row, name) for name in _columns(score)), *row.saturations]
    cells = (
        "" if each is None else f"{each:.6g}" if isinstance(each, float) else str(each) for each in values
    )
    return f"{','.join(cells)}\n".encode()


@contextmanager
def csv_log(path: Path, earlier: Iterable[Row], score: str) -> Iterator[Callable[[Row], None]]:
    """Starts afresh from the checkpoint's rows, so a resumed run neither loses nor repeats one.

    `score` is "accuracy" or "rmse".
    """
    with replacing(path) as start:
        start.write(_start(earlier, score))
    with path.open("ab", buffering=0) as file:

        def append(row: Row) -> None:
            try:
                file.write(_line(row, score))
            except OSError as error:
                raise InputError(f"{path}: cannot write it: {error.strerror}") from None

        yield append
