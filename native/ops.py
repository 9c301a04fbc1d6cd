"""What the datapath can be told to do: plain data, mirrored field by field in the C core.

All offsets point into one array, the on-chip SRAM. A *lane* is one sample of one example. Feature tiles are
dense [row][column][channel] arrays of `bits`-wide elements: int8, int16 or float32.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, NamedTuple, get_type_hints

LFSR_BYTES = 32
POSITION_BYTES = 8


class BadLabel(ValueError):
    """A LOSS label is neither a class nor -1, or a Gaussian loss has an impossible target."""


def wide_bytes(bits: int) -> int:
    """Size of a partial sum or gradient sum: int64 in fixed point, float32 otherwise."""
    return 4 if bits == 32 else 8


class Opcode(IntEnum):
    """FC layers use the convolution opcodes, as a 1×1 kernel on a 1×1 map."""

    CONV_FW = 0  # x, weights -> result, shaped like the output
    CONV_BW = 1  # dy, weights -> result, shaped like the input
    CONV_GC = 2  # x, dy, weights -> gradient_sums, or new μ and σ in place
    MAX_POOL_FW = 3  # x -> result
    MAX_POOL_BW = 4  # x, dy -> result; the first largest input of a window takes its error
    AVG_POOL_FW = 5  # x -> result
    AVG_POOL_BW = 6  # dy -> result; each window's share is rounded, then the shares are summed
    ROUTE_FW = 7  # x -> result; channel g·outputs + i moves to i·groups + g
    ROUTE_BW = 8  # dy -> result; the inverse move
    LOSS = 9  # x (`outputs` logits), labels -> report, and result (the error) if present
    NAMED = 10  # one that the paper's SPU lacks: a file in native/csrc/layers/ offers it, as `function`


class Epsilon(IntEnum):
    NONE = 0  # a plain network: w = μ, and there is no σ and no prior
    FORWARD = 1  # the GRNGs shift forward; the values are also put in `epsilon` if that is present
    BACKWARD = 2  # the GRNGs shift backward
    LOADED = 3  # read from `epsilon`


class Operand(NamedTuple):
    """Lane i's data starts at offset + (phase + i) // share · lane_stride. Samples share their example."""

    offset: int
    lane_stride: int = 0
    share: int = 1
    phase: int = 0


class Span(NamedTuple):
    """A tile's extent along rows or columns.

    Tap k of output o meets input o·stride + k·dilation + origin; outside [0, inputs) lies padding. Either
    count may be 0. Pooling BW writes only inputs [kept_first, kept_first + kept): the rest is the halo of the
    windows that touch them. ROUTE uses `outputs` alone.
    """

    inputs: int = 1
    outputs: int = 1
    kernel: int = 1
    stride: int = 1
    dilation: int = 1
    origin: int = 0
    kept_first: int = 0
    kept: int = 0


class Stream(NamedTuple):
    """Which GRNG draws which weight of a layer, and where a tile lies in it.

    The layer's weights are `layer_rows` rows, each [layer_inputs][kernel rows][kernel columns] and then the
    bias, if any. With blocks (bm, bn, bh, bw), weight (m, n, h, w) belongs to generator
    ((m % bm · bn + n % bn) · bh + h % bh) · bw + w % bw, and row m's bias to the generator of (m, 0, 0, 0).
    Each generator serves its weights in storage order, one shift for each.

    A generator's position counts its shifts from the layer's start. A tile seeks, by shifting, from there to
    the weights that it needs, so tiles may come in any order and may repeat.
    """

    blocks: tuple[int, int, int, int]
    layer_rows: int
    layer_inputs: int
    layer_bias: bool
    first_row: int
    first_input: int
    generators: int  # per lane; at least the product of the blocks
    states: int  # offset of [lane][generator] LFSR states
    positions: int  # offset of [lane][generator] int64 positions
    # On a layer's first tile. FORWARD: positions become 0. BACKWARD: seek to 0, which is the start of the
    # layer after this one, and positions become this layer's counts.
    enters: bool = False
    # On a layer's last FORWARD tile: afterwards seek to the layer's end, and positions become 0.
    leaves: bool = False


@dataclass(slots=True)
class TileOp:
    """One tile's work on `lanes` lanes. An operand that is None is absent.

    A convolution tile has groups·outputs output channels and groups·inputs input channels. Its μ, σ, ε and
    gradient sums are groups·outputs dense rows of inputs·kernel area weights, plus the bias if `bias`
    (which CONV_BW ignores). Pools and ROUTE have groups·outputs channels.

    A reduction may span tiles: all but the `first` start from `partial_sums`, and all but the `last` end
    there; their layout is the core's own, one wide word per result. FW reduces over ascending inputs, BW over
    descending outputs and GC over pixels in raster order, so that float32 too is independent of the tiling.
    CONV_GC needs weights and ε in its last tile only.

    Every result is rounded and saturated, then `addend` is added with saturation. FW then clips it to
    [low, high]. BW and LOSS zero it unless low < mask < high; for MAX_POOL_BW and LOSS the mask is x. With a
    `curve`, FW looks the result up instead, and BW multiplies by the slope at the mask before the addend.
    """

    opcode: Opcode
    lanes: int
    rows: Span = Span()  # noqa: RUF009
    columns: Span = Span()  # noqa: RUF009
    groups: int = 1
    outputs: int = 1
    inputs: int = 1
    bias: bool = False
    first: bool = True
    last: bool = True
    low: float = -math.inf
    high: float = math.inf
    counts_padding: bool = False
    x: Operand | None = None
    dy: Operand | None = None
    addend: Operand | None = None
    mask: Operand | None = None
    result: Operand | None = None
    partial_sums: Operand | None = None
    mu: Operand | None = None  # shared by all lanes, like sigma and gradient_sums
    sigma: Operand | None = None
    source: Epsilon = Epsilon.NONE
    epsilon: Operand | None = None  # (ones − 128), limited to ±127 at 8 bits; that over 8 in float32
    stream: Stream | None = None
    # Wide Δμ sums for the whole tile, then (unless the source is NONE) wide Δσ sums. Lanes add in order.
    gradient_sums: Operand | None = None
    continues_sums: bool = False  # start from gradient_sums, which hold earlier rounds
    updates: bool = True  # write μ and σ; otherwise leave the totals in gradient_sums
    # For the dither: the place in its layer of the tile's first weight, and the length of the layer's rows.
    first_weight: int = 0
    weight_pitch: int = 0
    labels: Operand | None = None  # int32; -1 for none, which gives no loss and no error
    report: Operand | None = None  # float32: the lane's loss, then its class probabilities
    curve: tuple[str, float, float] | None = None  # its name, alpha and beta; it replaces `low` and `high`
    # For NAMED operations, whose files say what they do with these.
    function: str = ""
    second: Operand | None = None
    own_curve: tuple[str, float, float] | None = None


class Copy(NamedTuple):
    """A DMA transfer between strided memory and dense SRAM, as replayed without the event kernel."""

    to_memory: bool
    address: int
    offset: int
    run_bytes: int
    loops: tuple[tuple[int, int], ...]  # up to three (count, stride_bytes), outermost first
    on_chip: bool = False  # the strided side is a map that stays in the SRAM, and `address` is its offset


class Number(NamedTuple):
    """A field of Arithmetic that has a word in a descriptor's header."""

    doc: str
    least: int = 0
    most: int = 2**32 - 1


class Switch(NamedTuple):
    """A field of Arithmetic that has a bit among a descriptor's flags."""

    bit: int


class Arithmetic(NamedTuple):
    """Number formats and one step's update rule. The fraction fields mean nothing in float32.

    The descriptor's fields and checks follow from this. A setting of Numerics fills the field of its name.
    """

    bits: Annotated[int, Number("8 or 16 for fixed point, 32 for float32")]
    weight_fraction: Annotated[int, Number("fraction bits of μ and w", 0, 20)]
    sigma_fraction: Annotated[int, Number("fraction bits of σ", 0, 20)]
    activation_fraction: Annotated[int, Number("fraction bits of inputs and activations", 0, 20)]
    error_fraction: Annotated[int, Number("fraction bits of errors", 0, 20)]
    rate_multiplier: Annotated[
        int, Number("learning rate / lanes = rate_multiplier / 2^rate_shift; below 2^13", 0, 2**13 - 1)
    ]
    rate_shift: Annotated[int, Number("see rate_multiplier", 0, 62)]
    kl_shift: Annotated[int, Number("the KL weight is 2^-kl_shift; -1 for no prior", -1, 40)]
    sigma_floor_shift: Annotated[int, Number("σ stays at or above 2^-sigma_floor_shift", 0, 40)]
    dither: Annotated[int, Number("the fraction added before updates are truncated; new for each step")]
    decorrelate: Annotated[bool, Switch(1)]
    # Adds −KL weight / σ to Δσ, with σ rounded down to a power of two in fixed point.
    entropy: Annotated[bool, Switch(2)]
    dither_stride: Annotated[
        int, Number("added to dither from each weight of a layer to the next, modulo 2^32")
    ] = 0


ARITHMETIC_FIELDS: dict[str, Number | Switch] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Arithmetic, include_extras=True).items()
}


class Saturations(NamedTuple):
    """How many values hit the end of their format. Each counts once, however the layer is tiled."""

    weights: int = 0  # sampled ones, counted in GC
    activations: int = 0
    errors: int = 0
    gradients: int = 0
    parameters: int = 0
