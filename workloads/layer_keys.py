"""A layer as keys and values, as network files and `NetworkBuilder.layer` give it, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.workloads.activations import LINEAR, NAMED, Activation, Clip, activation_called, as_float32
from shiftbnn.workloads.graph import Axis, Layer, Shape
from shiftbnn.workloads.kinds import POOLS, Kind

Sizes: TypeAlias = int | Sequence[int]
"""One number, or (rows, columns). Padding may also be (top, left, bottom, right)."""

_TYPE_NAMES = {
    int: "a whole number",
    bool: "true or false",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}


def value_of(table: Mapping[str, Any], key: str, expected: type, default: object = None) -> Any:
    value = table.get(key, default)
    if value is None:
        raise InputError(f"the key {key!r} is missing")
    if expected is not object and type(value) is not expected:
        raise InputError(f"{key!r} must be {_TYPE_NAMES[expected]}, not {value!r}")
    return value


def check_keys(table: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            raise unknown_name("key", key, known)


def window(kernel: Sizes, stride: Sizes = 1, padding: Sizes = 0, dilation: Sizes = 1) -> tuple[Axis, Axis]:
    """A window's rows and columns, from sizes as PyTorch and ONNX give them."""
    pads = spread("padding", padding, 4)
    fields = spread("kernel", kernel), spread("stride", stride), spread("dilation", dilation)
    rows, columns = (Axis(*values) for values in zip(*fields, pads[:2], pads[2:], strict=True))
    return rows, columns


def spread(what: str, sizes: Sizes, count: int = 2) -> list[int]:
    values = list(sizes) if isinstance(sizes, Sequence) and not isinstance(sizes, str) else [sizes]
    if len(values) not in (1, 2, count):
        sides = " or [top, left, bottom, right]" if count == 4 else ""
        raise InputError(f"the {what} must be one number or [rows, columns]{sides}, not {sizes!r}")
    return values * (count // len(values))


def layer_from_keys(kind: Kind, table: Mapping[str, Any], name: str = "") -> Layer:
    """It has no inputs yet, and of its shape only what the keys say."""
    keys = kind.form.keys
    check_keys(table, (*keys, *kind.form.settings, "activation"))
    kernel = value_of(table, "kernel", object) if "kernel" in keys else 1
    stride = table.get("stride", kernel if kind in POOLS else 1)
    rows, columns = window(kernel, stride, table.get("padding", 0), table.get("dilation", 1))
    channels = next((value_of(table, key, int) for key in ("channels", "outputs") if key in keys), 0)
    return Layer(
        name,
        kind,
        _shape(value_of(table, "shape", object)) if "shape" in keys else Shape(channels),
        rows=rows,
        columns=columns,
        groups=value_of(table, "groups", int, None if kind is Kind.SHUFFLE else 1),
        bias=value_of(table, "bias", bool, "bias" in keys),
        activation=_activation(table.get("activation", "relu" if kind is Kind.ACTIVATION else "none")),
        counts_padding=value_of(table, "counts_padding", bool, False),
        settings=tuple(value_of(table, key, int, 0) for key in kind.form.settings),
        scale=_numbers("scale", table.get("scale", 1)) if "scale" in keys else (),
        shift=_numbers("shift", table.get("shift", 0)) if "shift" in keys else (),
    )


def _shape(value: object) -> Shape:
    if not isinstance(value, list | tuple) or len(value) not in (1, 3):
        raise InputError(f"'shape' must be [channels, height, width] or [features], not {value!r}")
    return Shape(*value)


def _numbers(key: str, value: Any) -> tuple[float, ...]:
    value = value.tolist() if hasattr(value, "tolist") else value  # numpy's arrays and scalars
    values = value if isinstance(value, list | tuple) else [value]
    if not values or any(isinstance(each, bool) or not hasattr(each, "__float__") for each in values):
        raise InputError(f"{key!r} must be a number, or a list with a number for each channel")
    return tuple(map(as_float32, values))


def _activation(value: object) -> Activation:
    if isinstance(value, str):
        return activation_called(value)
    if isinstance(value, dict):
        check_keys(value, ("function", "alpha", "beta"))
        return activation_called(value_of(value, "function", str), value.get("alpha"), value.get("beta"))
    if isinstance(value, list) and len(value) == 2 and all(type(limit) in (int, float) for limit in value):
        return Clip(*(float(str(limit)) for limit in value))  # through text, which cannot overflow
    raise InputError(
        f'\'activation\' must be "relu", "tanh" or another name, [low, high], '
        f"or a table with a function and its alpha and beta, not {value!r}"
    )


def keys_of(layer: Layer) -> dict[str, object]:
    """The keys that make this layer, without those that are at their defaults."""
    kind, keys = layer.kind, layer.kind.form.keys
    kernel, stride, dilation, before, after = map(list, zip(layer.rows, layer.columns, strict=True))
    values = {
        "shape": list(layer.shape),
        "channels": layer.shape.channels,
        "outputs": layer.shape.channels,
        "kernel": _shortest(kernel),
        "stride": _shortest(stride) if stride != [1, 1] or kind in POOLS else None,
        "padding": _shortest(before + after) or None,
        "dilation": _shortest(dilation) if dilation != [1, 1] else None,
        "groups": layer.groups if layer.groups != 1 or kind is Kind.SHUFFLE else None,
        "bias": None if layer.bias else False,
        "counts_padding": layer.counts_padding or None,
        "scale": list(map(_shortest_float32, layer.scale)) or None,
        "shift": list(map(_shortest_float32, layer.shift)) or None,
    }
    table: dict[str, object] = {key: values[key] for key in keys if values[key] is not None}
    table |= {key: layer.setting(key) for key in kind.form.settings if layer.setting(key)}
    if layer.activation != LINEAR or kind is Kind.ACTIVATION:
        table["activation"] = _activation_value(layer.activation)
    return table


def _activation_value(activation: Activation) -> object:
    if name := next((name for name, named in NAMED.items() if named == activation), None):
        return name
    if isinstance(activation, Clip):
        return list(activation)
    parameters = zip(("alpha", "beta"), activation[1:], NAMED[activation.name][1:], strict=True)
    changed = {key: _shortest_float32(value) for key, value, default in parameters if value != default}
    return {"function": activation.name} | changed


def _shortest(values: list[int]) -> int | list[int]:
    while values[: (half := len(values) // 2)] == values[half:]:
        values = values[:half]
    return values[0] if len(values) == 1 else values


def _shortest_float32(value: float) -> float:
    """A number of few digits that reads back as the same float32. Nine digits always do."""
    short = float(f"{value:.7g}")
    return short if as_float32(short) == value else float(f"{value:.9g}")
