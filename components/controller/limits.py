"""The planning limits. Planning takes no simulated time, so without them a guest could stall its host."""

from shiftbnn.errors import InputError
from shiftbnn.workloads.graph import Network

MOST_IN_WINDOW = 0xFFFF
MOST_MAP_VALUES = 1 << 32
MOST_FAN_IN = 1 << 28
# Each is over twenty times what MobileNet needs on 4K video.
MOST_PIXELS = 1 << 28
MOST_ROWS_AND_COLUMNS = 1 << 18


def check_sizes(network: Network) -> None:
    for layer in network.layers:
        for what, size, most in (
            ("a window setting of", max(*layer.rows, *layer.columns), MOST_IN_WINDOW),
            ("an output of", layer.shape.size, MOST_MAP_VALUES),
            ("a fan-in of", network.fan_in(layer), MOST_FAN_IN),
        ):
            if size > most:
                raise InputError(f"layer {layer.name!r} has {what} {size:,}; the controller takes {most:,}")
    _check_maps(network)


def _check_maps(network: Network) -> None:
    """The planner works out where each row and column finds its window, once for layers that are alike."""
    for layer in network.layers:
        if (pixels := layer.shape.height * layer.shape.width) > MOST_PIXELS:
            raise InputError(
                f"layer {layer.name!r} has maps of {pixels:,} pixels; the planning limit is {MOST_PIXELS:,}"
            )
    windowed = {
        (network.input_shape(layer), layer.shape, layer.kind, layer.rows, layer.columns, layer.groups)
        for layer in network.layers
        if layer.rows.kernel * layer.columns.kernel > 1
    }
    if (total := sum(shape.height + shape.width for shape, *_ in windowed)) > MOST_ROWS_AND_COLUMNS:
        raise InputError(
            f"the inputs of the {len(windowed):,} different layers with a window have {total:,} rows and "
            f"columns in all; the planning limit is {MOST_ROWS_AND_COLUMNS:,}"
        )
