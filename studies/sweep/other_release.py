"""A file that another release wrote. Its figures are that release's, so it is shown and never extended."""

from collections.abc import Iterator

from shiftbnn.errors import InputError, option
from shiftbnn.platforms.config.config import Config
from shiftbnn.studies.sweep.plan import Point, Sweep, fingerprint
from shiftbnn.studies.sweep.rows import Row, describing_cells, point_key
from shiftbnn.version import VERSION

_REVISABLE = ("energy.", "dram.")  # figures of parts, whose defaults a release may correct


def finished_rows(rows: list[Row], sweep: Sweep) -> list[Row]:
    """In the sweep's order. Hashes cover settings that differ by release, so points go by their cells."""
    release = rows[0]["version"]
    by_point = {point_key(row): row for row in rows}
    if len({(row["version"], row["sweep"]) for row in rows}) > 1:
        raise InputError("it holds rows of several sweeps or releases")
    naming = ("network", "platform", *sweep.varied)
    by_name = {tuple(row.get(column) for column in naming): row for row in by_point.values()}
    ordered = []
    for point in sweep.points.values():
        cells = describing_cells(point)
        if row := by_name.get(tuple(cells[column] for column in naming)):
            if column := next(_differences(row, point, cells), None):
                held = f"{column}={row[column]}" if column in row else f"no {column}"
                raise InputError(f"it holds another sweep, by shiftbnn {release}, with {held}")
            ordered.append(row)
    is_finished = rows[0]["sweep"] == f"s{fingerprint(sorted(by_point))}"
    if len(ordered) < len(by_point) or (is_finished and len(ordered) < len(sweep.points)):
        raise InputError(f"it holds another sweep, by shiftbnn {release}: its networks or lists differ")
    if not is_finished:
        raise InputError(
            f"shiftbnn {release} wrote {len(ordered):,} of its points and did not finish. This is {VERSION}, "
            f"whose results differ, so their rows are never mixed. Either finish it with the same command "
            f"under shiftbnn {release}, or run all points anew with another {option('out')}"
        )
    return ordered


def _differences(row: Row, point: Point, cells: Row) -> Iterator[str]:
    """Columns in which the row is not what the command asks for."""
    defaults, own = Config(point.base.name).settings(), point.base.settings()
    from_file = [key for key in own if point.base.file and own[key] != defaults[key]]
    chosen = {*point.changes, *from_file, *["inference"] * point.inference}
    for column, cell in cells.items():
        is_binding = column in chosen or (column in row and not column.startswith(_REVISABLE))
        if is_binding and row.get(column) != cell:
            yield column
