"""A job as a driver writes it into memory: a header, a record for each layer, then the layers' inputs.

All is little-endian and packed. The C header and the manual's tables come from the field lists here.
"""

import struct
from collections.abc import Sequence
from enum import IntFlag
from typing import Any, NamedTuple

from shiftbnn.components.controller.registers import MAGIC
from shiftbnn.components.schedule.job import Job, Region, Regions
from shiftbnn.errors import InputError
from shiftbnn.native.ops import Arithmetic
from shiftbnn.workloads.graph import MAX_LAYERS, Axis, Clip, Kind, Layer, Network, Shape

VERSION = 1
MOST_EDGES = 1 << 20
# Planning a layer's tiles takes host time and memory in proportion to these sizes, and no simulated time.
MOST_ALONG_AXIS = 0xFFFF
MOST_MAP_VALUES = 1 << 32
MOST_FAN_IN = 1 << 28
# A kind's code is its place here, so new kinds go at the end.
LAYER_KINDS = (
    *(Kind.INPUT, Kind.CONV, Kind.FC, Kind.MAX_POOL, Kind.AVG_POOL),
    *(Kind.ADD, Kind.CONCAT, Kind.SHUFFLE, Kind.ACTIVATION),
)


class JobFlag(IntFlag):
    TRAIN = 1
    DECORRELATE = 2
    ENTROPY = 4


class LayerFlag(IntFlag):
    BIAS = 1
    COUNTS_PADDING = 2


class Member(NamedTuple):
    name: str
    code: str  # as in the struct module
    doc: str


class Record:
    def __init__(self, *members: Member) -> None:
        self.members = members
        self._struct = struct.Struct("<" + "".join(member.code for member in members))
        self.size_bytes = self._struct.size

    def pack(self, **values: float) -> bytes:
        return self._struct.pack(*(values[member.name] for member in self.members))

    def unpack(self, data: bytes, offset: int = 0) -> dict[str, Any]:
        values = self._struct.unpack_from(data, offset)
        return {member.name: value for member, value in zip(self.members, values, strict=True)}


_REGION_DOCS = {
    "inputs": "[example][row][column][channel], in the activations' format",
    "labels": "[example] int32; -1 for none",
    "reports": "written: [lane] float32 loss, then the probability of each class",
    "lfsr_states": "read and written: [lane][GRNG] 32 bytes, none all zero",
    "parameters": "read and written: every layer's μ rows, then every layer's σ rows",
    "workspace": "scratch for feature maps, errors, gradient sums and stored ε",
}
HEADER = Record(
    Member("magic", "I", 'the letters "SBNN"'),
    Member("version", "I", f"{VERSION}"),
    Member("step", "Q", "a tag for traces"),
    Member("flags", "I", "without TRAIN, only FW and the loss run"),
    Member("samples", "I", "per example"),
    Member("batch", "I", "examples; a lane is one sample of one example"),
    Member("bits", "I", "8 or 16 for fixed point, 32 for float32"),
    Member("weight_fraction", "I", "fraction bits of μ and w"),
    Member("sigma_fraction", "I", "fraction bits of σ"),
    Member("activation_fraction", "I", "fraction bits of inputs and activations"),
    Member("error_fraction", "I", "fraction bits of errors"),
    Member("rate_multiplier", "I", "learning rate / lanes = rate_multiplier / 2^rate_shift; below 2^13"),
    Member("rate_shift", "I", "see rate_multiplier"),
    Member("kl_shift", "i", "the KL weight is 2^-kl_shift; -1 for no prior"),
    Member("sigma_floor_shift", "I", "σ stays at or above 2^-sigma_floor_shift"),
    Member("dither", "I", "the fraction added before updates are truncated; new for each step"),
    Member("layer_count", "I", "layer records after this header; the first is the input"),
    Member("edge_count", "I", "uint32 layer indices after the records: each layer's inputs in turn"),
    Member("dither_stride", "I", "added to dither from each weight of a layer to the next, modulo 2^32"),
    *(
        member
        for name in Regions._fields
        for member in (
            Member(f"{name}_address", "Q", _REGION_DOCS[name]),
            Member(f"{name}_bytes", "Q", "room at that address"),
        )
    ),
)
_AXIS_DOCS = {
    "kernel": "taps; 1 without a window",
    "stride": "1 without a window",
    "dilation": "1 without a window",
    "before": "padding before",
    "after": "padding after",
}
LAYER = Record(
    Member("kind", "I", "a layer kind"),
    Member("flags", "I", "layer flags"),
    Member("input_count", "I", "how many of the edges are this layer's"),
    Member("groups", "I", "of a convolution or shuffle; otherwise 1"),
    *(Member(name, "I", "of the output") for name in Shape._fields),
    *(Member(f"{axis}_{name}", "I", _AXIS_DOCS[name]) for axis in ("row", "column") for name in Axis._fields),
    Member("low", "f", "outputs are clipped to [low, high]: 0 for ReLU, -infinity for none"),
    Member("high", "f", "infinity for none"),
)
_EDGE_BYTES = 4
_FLAG_FIELDS = {"decorrelate": JobFlag.DECORRELATE, "entropy": JobFlag.ENTROPY}


class Descriptor(NamedTuple):
    job: Job
    regions: Regions
    arithmetic: Arithmetic
    step: int


def size_bytes(network: Network) -> int:
    edges = sum(len(layer.inputs) for layer in network.layers)
    return HEADER.size_bytes + len(network.layers) * LAYER.size_bytes + edges * _EDGE_BYTES


def encode(descriptor: Descriptor) -> bytes:
    job, regions, arithmetic, step = descriptor
    layers = job.network.layers
    edges = [source for layer in layers for source in layer.inputs]
    flags = sum(flag for name, flag in _FLAG_FIELDS.items() if getattr(arithmetic, name))
    header = HEADER.pack(
        magic=MAGIC,
        version=VERSION,
        step=step,
        flags=flags | JobFlag.TRAIN * job.trains,
        samples=job.samples,
        batch=job.batch,
        layer_count=len(layers),
        edge_count=len(edges),
        **arithmetic._asdict(),
        **{f"{name}_address": region.address for name, region in regions._asdict().items()},
        **{f"{name}_bytes": region.size_bytes for name, region in regions._asdict().items()},
    )
    return header + b"".join(map(_encode_layer, layers)) + struct.pack(f"<{len(edges)}I", *edges)


def _encode_layer(layer: Layer) -> bytes:
    return LAYER.pack(
        kind=LAYER_KINDS.index(layer.kind),
        flags=LayerFlag.BIAS * layer.bias | LayerFlag.COUNTS_PADDING * layer.counts_padding,
        input_count=len(layer.inputs),
        groups=layer.groups,
        **layer.shape._asdict(),
        **{f"row_{name}": value for name, value in layer.rows._asdict().items()},
        **{f"column_{name}": value for name, value in layer.columns._asdict().items()},
        **layer.activation._asdict(),
    )


def table_bytes(header: bytes) -> int:
    """Checks that this is a header, and says how much follows it."""
    fields = HEADER.unpack(header)
    if fields["magic"] != MAGIC:
        raise InputError(f"the descriptor starts with {fields['magic']:#010x}, not {MAGIC:#010x}")
    if fields["version"] != VERSION:
        raise InputError(
            f"the descriptor has version {fields['version']}; this model reads version {VERSION}"
        )
    if fields["flags"] & ~sum(JobFlag):
        raise InputError("the descriptor sets reserved bits")
    layers, edges = int(fields["layer_count"]), int(fields["edge_count"])
    if not 2 <= layers <= MAX_LAYERS:
        raise InputError(f"layer_count is {layers}; it must be 2 to {MAX_LAYERS}")
    if edges > MOST_EDGES:
        raise InputError(f"edge_count is {edges}; it must be at most {MOST_EDGES}")
    return layers * LAYER.size_bytes + edges * _EDGE_BYTES


def decode(header: bytes, table: bytes, layer_names: Sequence[str] = ()) -> Descriptor:
    """Trusts nothing: whatever is inconsistent raises InputError."""
    fields = HEADER.unpack(header)
    count = fields["layer_count"]
    records = [LAYER.unpack(table, index * LAYER.size_bytes) for index in range(count)]
    if sum(record["input_count"] for record in records) != fields["edge_count"]:
        raise InputError("the layers' input counts do not add up to the descriptor's edge count")
    edges = iter(struct.unpack_from(f"<{fields['edge_count']}I", table, count * LAYER.size_bytes))
    names = layer_names if len(layer_names) == count else [f"layer{index}" for index in range(count)]
    layers = tuple(
        _decode_layer(name, record, tuple(next(edges) for _ in range(record["input_count"])))
        for name, record in zip(names, records, strict=True)
    )
    fields |= {name: bool(fields["flags"] & flag) for name, flag in _FLAG_FIELDS.items()}
    arithmetic = Arithmetic(*(fields[name] for name in Arithmetic._fields))
    check_arithmetic(arithmetic)
    trains = bool(fields["flags"] & JobFlag.TRAIN)
    network = Network("job", layers)
    check_sizes(network)
    job = Job(network, fields["samples"], fields["batch"], arithmetic.bits, trains)
    regions = Regions(
        *(Region(fields[f"{name}_address"], fields[f"{name}_bytes"]) for name in Regions._fields)
    )
    return Descriptor(job, regions, arithmetic, fields["step"])


def _decode_layer(name: str, record: dict[str, Any], inputs: tuple[int, ...]) -> Layer:
    if record["kind"] >= len(LAYER_KINDS) or record["flags"] & ~sum(LayerFlag):
        raise InputError(f"layer {name!r} has an unknown kind or flag")
    return Layer(
        name,
        LAYER_KINDS[record["kind"]],
        Shape(*(record[each] for each in Shape._fields)),
        inputs,
        Axis(*(record[f"row_{each}"] for each in Axis._fields)),
        Axis(*(record[f"column_{each}"] for each in Axis._fields)),
        record["groups"],
        bias=bool(record["flags"] & LayerFlag.BIAS),
        activation=Clip(record["low"], record["high"]),
        counts_padding=bool(record["flags"] & LayerFlag.COUNTS_PADDING),
    )


def check_sizes(network: Network) -> None:
    for layer in network.layers:
        along_axis = max(layer.shape.height, layer.shape.width, *layer.rows, *layer.columns)
        for what, size, most in (
            ("a height, width or window setting of", along_axis, MOST_ALONG_AXIS),
            ("an output of", layer.shape.size, MOST_MAP_VALUES),
            ("a fan-in of", network.fan_in(layer), MOST_FAN_IN),
        ):
            if size > most:
                raise InputError(f"layer {layer.name!r} has {what} {size:,}; the controller takes {most:,}")


def check_arithmetic(arithmetic: Arithmetic) -> None:
    if arithmetic.bits not in (8, 16, 32):
        raise InputError(f"bits is {arithmetic.bits}; it must be 8, 16 or 32")
    limits = dict.fromkeys((name for name in Arithmetic._fields if name.endswith("_fraction")), (0, 20))
    limits |= {"rate_multiplier": (0, 2**13 - 1), "rate_shift": (0, 62), "kl_shift": (-1, 40)}
    limits |= {"sigma_floor_shift": (0, 40)}
    for name, (least, most) in limits.items():
        if not least <= getattr(arithmetic, name) <= most:
            raise InputError(f"{name} is {getattr(arithmetic, name)}; it must be {least} to {most}")
