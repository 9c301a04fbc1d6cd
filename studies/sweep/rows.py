"""What a sweep records of each point."""

from shiftbnn.errors import InputError, spreadsheet_text
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.settings import Value, settings_of
from shiftbnn.platforms.costs.resources import resources
from shiftbnn.platforms.results import ByKind
from shiftbnn.studies.simulate import simulate
from shiftbnn.studies.sweep.plan import Point, Sweep, fingerprint
from shiftbnn.version import VERSION

FORMAT_VERSION = 2  # format 1 has fewer columns
OK, IMPOSSIBLE = "ok", "impossible"

Row = dict[str, str]  # cells as the file holds them

RESOURCES = ("lut", "ff", "dsp", "bram")
_FROM_RUN = ("cycles", "seconds", "macs", "pe_utilisation", "gops_per_watt", "energy_delay_joule_seconds")
_FIGURES = (
    *_FROM_RUN[:2],
    "energy_joules",
    *RESOURCES,
    "fpga_share",
    *_FROM_RUN[2:],
    "dram_energy_joules",
    "dram_standby_joules",
    "footprint_bytes",
    "dram_bytes",
    *(f"dram_{kind}_bytes" for kind in vars(ByKind())),
)
BOOKKEEPING = ("format", "version", "sweep", "point", "check")
TEXTS = ("network", "platform", "status", "reason", *BOOKKEEPING[1:])


def columns_of(sweep: Sweep) -> list[str]:
    """`check` stands last, so that a line which lacks any of its end shows as torn."""
    rest = [key for key in settings_of(Config) if key not in sweep.varied]
    return [
        "network",
        "platform",
        *sweep.varied,
        "status",
        "reason",
        *_FIGURES,
        "inference",
        *rest,
        *BOOKKEEPING,
    ]


def measure(point: Point) -> dict[str, Value]:
    """Runs on a worker."""
    try:
        config = point.config()
        run = simulate(point.network, config, inference=point.inference)
    except InputError as error:
        return {"version": VERSION, "status": IMPOSSIBLE, "reason": str(error)}
    used, energy, traffic = resources(config), run.energy_joules, run.dram_bytes
    return {
        "version": VERSION,
        "status": OK,
        **{name: getattr(run, name) for name in _FROM_RUN},
        **{name: getattr(used.total, name) for name in RESOURCES},
        "fpga_share": used.utilisation,
        "energy_joules": energy.total,
        "dram_energy_joules": energy.dram,
        "dram_standby_joules": run.dram_standby_joules,
        "footprint_bytes": run.footprint_bytes.total,
        "dram_bytes": traffic.total,
        **{f"dram_{kind}_bytes": size_bytes for kind, size_bytes in vars(traffic).items()},
    }


def describing_cells(point: Point) -> Row:
    """Those that say which point a row is."""
    values: dict[str, Value] = {"network": point.network.name, "platform": point.base.name}
    values |= {name: "auto" if value is None else value for name, value in point.settings().items()}
    return {column: cell_of(value) for column, value in (values | {"inference": point.inference}).items()}


def row_of(sweep: Sweep, key: str, measured: dict[str, Value]) -> Row:
    # The letters keep a spreadsheet from reading a hash such as 123e45678901 as a number.
    values: dict[str, Value] = measured | {
        "format": FORMAT_VERSION,
        "sweep": f"s{sweep.identity}",
        "point": f"p{key}",
    }
    cells = describing_cells(sweep.points[key]) | {name: cell_of(value) for name, value in values.items()}
    row = {column: cells.get(column, "") for column in columns_of(sweep)}
    return row | {"check": checksum(row)}


def point_key(row: Row) -> str:
    return row["point"][1:]


def checksum(row: Row) -> str:
    """Of every other cell, whatever the order of the columns."""
    return "c" + fingerprint(sorted(item for item in row.items() if item[0] != "check"))


def cell_of(value: Value) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    # Twelve digits survive a spreadsheet's fifteen, and hide how Python releases differ in summing floats.
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def typed(row: Row) -> dict[str, Value]:
    """A row with numbers as numbers, and None for the figures that an impossible point lacks."""
    return {column: _value(column, cell) for column, cell in row.items() if column != "check"}


def _value(column: str, cell: str) -> Value:
    if column in TEXTS:
        guarded = cell.startswith("'") and spreadsheet_text(cell[1:]) == cell
        return cell[1:] if guarded else cell
    if cell in ("", "true", "false"):
        return cell == "true" if cell else None
    try:
        return int(cell) if cell.lstrip("-").isdecimal() else float(cell)
    except ValueError:
        return cell
