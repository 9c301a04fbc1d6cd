"""A tile as the RTL takes it: the command's loop bounds and formats, and the layout of each block."""

import math
from typing import NamedTuple

from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.mappings.rc_plus import CHUNK_WORDS
from shiftbnn.components.spu.function_units import QUEUE_ENTRIES
from shiftbnn.components.spu.rtl import design as rtl
from shiftbnn.components.spu.rtl.formats import format_fields, rule_fields
from shiftbnn.components.spu.rtl.layouts import MapLayout, WeightLayout
from shiftbnn.components.spu.rtl.packing import Fields
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.spu.windows import MOST_PHASES, Windows, single_window
from shiftbnn.components.terms import ceil_div
from shiftbnn.errors import InputError
from shiftbnn.native.ops import Arithmetic, Epsilon, Opcode, Span, TileOp

_OPERATIONS = {
    Opcode.CONV_FW: "FORWARD",
    Opcode.CONV_BW: "BACKWARD",
    Opcode.CONV_GC: "GRADIENT",
    Opcode.MAX_POOL_FW: "POOL",
    Opcode.MAX_POOL_BW: "UNPOOL",
    Opcode.ROUTE_FW: "POOL",
    Opcode.ROUTE_BW: "ROUTE_BACK",
}
_ROUTES = (Opcode.ROUTE_FW, Opcode.ROUTE_BW)
_SOURCES = ("NO_EPSILON", "SHIFT_FORWARD", "SHIFT_BACKWARD", "LOADED")


class RtlTile(NamedTuple):
    fields: Fields
    neurons: MapLayout  # x, or BW's mask
    errors: MapLayout
    results: MapLayout  # and the addend
    weights: WeightLayout | None = None  # and ε, and gradient sums


def runs_on_rtl(op: TileOp) -> bool:
    """The rest stays in C: the loss, average pooling, channel shuffles, and what the paper's SPU lacks."""
    shuffles = op.opcode in _ROUTES and op.groups > 1
    return op.opcode in _OPERATIONS and not shuffles and (op.curve is None or op.mu is not None)


def window_tile(op: TileOp, arithmetic: Arithmetic) -> RtlTile:
    if op.opcode in _ROUTES:
        windows = Windows.of_copy(op.outputs, op.rows.outputs, op.columns.outputs)
    else:
        windows = Windows.of(
            op.groups * op.outputs, op.rows, op.columns, unpools=op.opcode is Opcode.MAX_POOL_BW
        )
    channels, rows, columns, unpools = windows
    on_patches = windows.on_patches(rtl.SIDE)
    spacings = (rows.stride, columns.stride) if on_patches else (1, 1)
    outputs = MapLayout(rows.outputs, columns.outputs, channels)
    results = MapLayout(rows.kept, columns.kept, channels, *spacings) if unpools else outputs
    fields: Fields = {
        "dataflow": "PATCH" if on_patches else "VECTOR",
        "groups": 1,
        "outputs": channels,
        "inputs": 1,
        "y": _axis(rows, results.height, phased=unpools or op.opcode is Opcode.ROUTE_BW),
        "x": _axis(columns, results.width, phased=unpools or op.opcode is Opcode.ROUTE_BW),
        "masks": unpools or op.mask is not None,
        "formats": format_fields(op, arithmetic),
    }
    return _complete(
        op, RtlTile(fields, MapLayout(rows.inputs, columns.inputs, channels, *spacings), outputs, results)
    )


def convolution_tile(
    op: TileOp, task: ConvolutionTask, arithmetic: Arithmetic, mapping: Mapping, design: rtl.Design
) -> RtlTile:
    layer, stage, rows, columns = task.tile.layer, task.tile.stage, op.rows, op.columns
    if op.curve is not None and op.last and stage != "GC":
        raise rtl.missing_from_rtl(f"ReLU and other clips behind its PEs, but not {op.curve[0]}")
    if task.saves_rows:
        raise InputError("the RTL cannot keep each row's LFSR states in NB; set schedule.saved_rows=false")
    if layer.dense and stage == "BW":
        rows, columns = single_window(rows), single_window(columns)
    dataflow = "HELD" if mapping.holds(layer, stage) else "VECTOR" if layer.dense else "PATCH"
    if design.mapping == "mn":
        dataflow = "GRID"
    if mapping.stores_kernels(layer, stage):
        _check("taps in the kernel of a reversed, strided BW", layer.kernel_area, design.store_words)
    if stage == "GC" and dataflow == "PATCH":
        parts = ceil_div(rows.kernel, rtl.SIDE) * ceil_div(columns.kernel, rtl.SIDE)
        _check("4×4 parts in a kernel", parts, QUEUE_ENTRIES)

    spacings = (rows.dilation, columns.dilation) if stage == "GC" else (rows.stride, columns.stride)
    inputs = MapLayout(
        rows.inputs, columns.inputs, op.groups * op.inputs, *(spacings if dataflow == "PATCH" else ())
    )
    outputs = MapLayout(rows.outputs, columns.outputs, op.groups * op.outputs)
    weights = WeightLayout(op.groups * op.outputs, op.inputs, layer.kernel_area, op.bias, dataflow == "GRID")
    chunk_columns = min(max(columns.outputs, 1), CHUNK_WORDS)
    fields: Fields = {
        "dataflow": dataflow,
        "source": _SOURCES[op.source],
        "groups": op.groups,
        "outputs": op.outputs,
        "inputs": op.inputs,
        "chunk": CHUNK_WORDS // layer.kernel_area,
        "y": {**_axis(rows, rows.inputs, phased=stage == "BW"), "chunk": CHUNK_WORDS // chunk_columns},
        "x": {**_axis(columns, columns.inputs, phased=stage == "BW"), "chunk": chunk_columns},
        "bias": op.bias,
        "masks": op.mask is not None,
        "row_pitch": weights.row_pitch,
        "input_pitch": weights.input_pitch,
        "stream": _stream(op, task, arithmetic, mapping) if task.generates_epsilon else {},
        "formats": format_fields(op, arithmetic),
        "rule": rule_fields(op, arithmetic),
    }
    return _complete(op, RtlTile(fields, inputs, outputs, inputs if stage == "BW" else outputs, weights))


def _complete(op: TileOp, tile: RtlTile) -> RtlTile:
    maps = {"neurons": tile.neurons, "errors": tile.errors, "results": tile.results}
    _check("words for a map (see nb.kib)", max(layout.words for layout in maps.values()), rtl.NB_WORDS)
    _check("words for weights (see wpb.kib)", tile.weights.words if tile.weights else 0, rtl.WPB_WORDS)
    turns = max(max(each.channels, each.height, each.width) for each in maps.values())
    _check("turns of a loop", turns, rtl.LONGEST_LOOP)
    fields = {**tile.fields, **{name: layout.fields for name, layout in maps.items()}}
    fields |= {"operation": _OPERATIONS[op.opcode], "first": op.first, "last": op.last}
    return tile._replace(fields=fields | {"adds": op.addend is not None})


def _check(what: str, needed: int, most: int) -> None:
    if needed > most:
        raise rtl.missing_from_rtl(f"at most {most:,} {what}, but a tile needs {needed:,}")


def _axis(span: Span, results: int, *, phased: bool) -> Fields:
    """The RTL has no divider, so the command brings the quotients that BW's phases need."""
    _, outputs, kernel, stride, dilation, origin, first_result, _ = span
    fields = {"outputs": outputs, "kernel": kernel, "stride": stride, "dilation": dilation, "origin": origin}
    if not phased:
        return fields
    _check("phases of a stride in BW", stride, MOST_PHASES)
    common = math.gcd(stride, dilation)
    last_tap = origin - first_result + (kernel - 1) * dilation  # the result that it meets from output 0
    return fields | {
        "first_result": first_result,
        "phase_results": results // stride,
        "longer_phases": results % stride,
        "tap_step": stride // common,
        "error_step": dilation // common,
        "phase_taps": kernel // (stride // common),
        "longer_classes": kernel % (stride // common),
        "last_tap_phase": last_tap % stride,
        "last_tap_error": -(last_tap // stride),
        "dilation_errors": dilation // stride,
        "dilation_phases": dilation % stride,
    }


def _stream(op: TileOp, task: ConvolutionTask, arithmetic: Arithmetic, mapping: Mapping) -> Fields:
    """A tile that draws no ε still aligns its blocks with the GRNGs', so that its sums fit the next."""
    layer = task.tile.layer
    block_rows, block_inputs, _, _ = mapping.generator_blocks(layer)
    blocks, slots = ceil_div(layer.result.channels, block_rows), ceil_div(layer.inputs, block_inputs)
    rows_before, first_weight = divmod(op.first_weight, op.weight_pitch)
    inputs_before, group_edge = first_weight // layer.kernel_area, rows_before
    if op.source is Epsilon.BACKWARD:
        group_edge += op.groups * op.outputs
        rows_before = blocks * block_rows - group_edge
        inputs_before = slots * block_inputs - inputs_before - op.inputs
    last_rows = layer.result.channels - (blocks - 1) * block_rows
    last_inputs = layer.inputs - (slots - 1) * block_inputs
    return {
        "rows_before": rows_before,
        "inputs_before": inputs_before,
        "blocks": blocks,
        "slots": slots,
        "has_bias": layer.bias,
        "last_block_lanes": (1 << last_rows * block_inputs) - 1,
        "last_slot_lanes": sum(1 << lane for lane in range(rtl.SIDE**2) if lane % block_inputs < last_inputs),
        "enters": op.stream is not None and op.stream.enters,
        "opens_group": group_edge % layer.outputs == 0,
        "skips": task.skips,
        "decorrelates": arithmetic.decorrelate,
        "keeps_epsilon": op.source is Epsilon.FORWARD and op.epsilon is not None,
    }
