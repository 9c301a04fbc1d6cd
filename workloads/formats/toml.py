"""Networks as TOML: a [[layer]] table for each layer, in execution order."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.workloads.builder import NetworkBuilder, window
from shiftbnn.workloads.graph import LINEAR, POOLS, RELU, Clip, Kind, Layer, Network, Shape
from shiftbnn.workloads.text import read_text, read_toml

FORMAT = 1

_FILE_KEYS = ("format", "name", "left_out", "timing_only", "layer")
_WINDOW_KEYS = ("kernel", "stride", "padding", "dilation")
_KEYS_OF_KIND = {
    "input": ("shape",),
    "conv": ("channels", *_WINDOW_KEYS, "groups", "bias"),
    "fc": ("outputs", "bias"),
    "max_pool": _WINDOW_KEYS,
    "avg_pool": (*_WINDOW_KEYS, "counts_padding"),
    "global_pool": (),
    "add": (),
    "concat": (),
    "shuffle": ("groups",),
    "activation": (),
    "relu": (),
}
_ACTIVATIONS = {"none": LINEAR, "relu": RELU, "relu6": Clip(0.0, 6.0)}
_TYPE_NAMES = {int: "a whole number", bool: "true or false", str: "text in quotes", list: "a list"}


def read_toml_network(path: Path) -> Network:
    return network_from_document(read_toml(path), path)


def network_from_document(document: dict[str, Any], path: Path) -> Network:
    place = None
    try:
        version = _get(document, "format", int, FORMAT)
        if version != FORMAT:
            advice = "upgrade shiftbnn" if version > FORMAT else f"write format = {FORMAT}"
            raise InputError(f"it is in format {version}, but this version reads format {FORMAT}; {advice}")
        tables = document.get("layer")
        if not tables or not isinstance(tables, list) or not all(isinstance(t, dict) for t in tables):
            raise InputError("it has no [[layer]] tables; `shiftbnn show b-lenet --toml` prints an example")
        _check_keys(document, _FILE_KEYS)
        net = NetworkBuilder(_get(document, "name", str, "") or path.stem)
        previous: list[str] = []
        for index, table in enumerate(tables):
            place = index
            previous = [_add_layer(net, table, previous)]
        place = None
        return net.build(
            left_out=_texts(document, "left_out", []), timing_only=_get(document, "timing_only", str, "")
        )
    except InputError as error:
        raise InputError(f"{path}{'' if place is None else _locate(path, place)}: {error}") from None


def _add_layer(net: NetworkBuilder, table: dict[str, Any], previous: list[str]) -> str:
    kind_name = _get(table, "kind", str).strip().lower()
    if kind_name not in _KEYS_OF_KIND:
        raise unknown_name("kind", kind_name, _KEYS_OF_KIND)
    keys = _KEYS_OF_KIND[kind_name]
    name = _get(table, "name", str, "")
    if kind_name == "input":
        _check_keys(table, ("kind", "name", *keys))
        shape = _get(table, "shape", list)
        if len(shape) not in (1, 3):
            raise InputError(f"'shape' must be [channels, height, width] or [features], not {shape}")
        return net.input(*shape, name=name)
    if not previous:
        raise InputError('the first layer must be of kind "input"')
    _check_keys(table, ("kind", "name", "from", "activation", *keys))
    sources = _texts(table, "from", previous)
    kind = Kind({"global_pool": "avg_pool", "relu": "activation"}.get(kind_name, kind_name))
    kernel = _get(table, "kernel", object) if "kernel" in keys else 1
    if kind_name == "global_pool" and sources:
        kernel = net.shape_of(sources[0])[1:]
    stride = table.get("stride", kernel if kind in POOLS and "stride" in keys else 1)
    rows, columns = window(kernel, stride, table.get("padding", 0), table.get("dilation", 1))
    channels = next((_get(table, key, int) for key in ("channels", "outputs") if key in keys), 0)
    layer = Layer(
        name,
        kind,
        Shape(channels),
        rows=rows,
        columns=columns,
        groups=_get(table, "groups", int, None if kind is Kind.SHUFFLE else 1),
        bias=_get(table, "bias", bool, "bias" in keys),
        activation=_activation(table.get("activation", "relu" if kind is Kind.ACTIVATION else "none")),
        counts_padding=_get(table, "counts_padding", bool, False),
    )
    return net.append(layer, *sources)


def _activation(value: object) -> Clip:
    if isinstance(value, str):
        if (clip := _ACTIVATIONS.get(value.strip().lower())) is None:
            raise unknown_name("activation", value, _ACTIVATIONS)
        return clip
    if isinstance(value, list) and len(value) == 2 and all(type(limit) in (int, float) for limit in value):
        return Clip(*(float(str(limit)) for limit in value))  # through text, which cannot overflow
    raise InputError(f'\'activation\' must be "relu", "relu6", "none" or [low, high], not {value!r}')


def _get(table: dict[str, Any], key: str, expected: type, default: object = None) -> Any:
    value = table.get(key, default)
    if value is None:
        raise InputError(f"the key {key!r} is missing")
    if expected is not object and type(value) is not expected:
        raise InputError(f"{key!r} must be {_TYPE_NAMES[expected]}, not {value!r}")
    return value


def _texts(table: dict[str, Any], key: str, default: list[str]) -> list[str]:
    value = table.get(key, default)
    texts = value if isinstance(value, list) else [value]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{key!r} must be text in quotes or a list of such, not {value!r}")
    return texts


def _check_keys(table: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise unknown_name("key", key, known)


def _locate(path: Path, index: int) -> str:
    """Where a layer's table starts. tomllib keeps no positions."""
    lines = read_text(path).split("\n") if path.is_file() else []
    starts = [
        n for n, line in enumerate(lines, 1) if re.match(r"\s*\[\[\s*layer\s*\]\]", line, re.IGNORECASE)
    ]
    return f", [[layer]] at line {starts[index]}" if index < len(starts) else f", layer number {index + 1}"


def network_to_toml(network: Network) -> str:
    """A file that loads as an equal network. Initial means are not part of it."""
    head = {
        "format": FORMAT,
        "name": network.name,
        "left_out": list(network.left_out) or None,
        "timing_only": network.timing_only or None,
    }
    tables = [
        f"[[layer]]  # gives {layer.shape}\n{_lines(_table_of(network, index))}"
        for index, layer in enumerate(network.layers)
    ]
    return "\n".join([_lines(head), *tables])


def _table_of(network: Network, index: int) -> dict[str, object]:
    """A layer's keys. Those at their defaults are None."""
    layer = network.layers[index]
    table: dict[str, object] = {"name": layer.name, "kind": layer.kind.value}
    if layer.kind is Kind.INPUT:
        return table | {"shape": list(layer.shape)}
    if layer.inputs != (index - 1,):
        sources = [network.layers[source].name for source in layer.inputs]
        table["from"] = sources if len(sources) > 1 else sources[0]
    if layer.has_weights:
        table["channels" if layer.kind is Kind.CONV else "outputs"] = layer.shape.channels
    if "kernel" in _KEYS_OF_KIND[layer.kind.value]:
        kernel, stride, dilation, before, after = map(list, zip(layer.rows, layer.columns, strict=True))
        table["kernel"] = _shortest(kernel)
        table["stride"] = _shortest(stride) if stride != [1, 1] or layer.kind in POOLS else None
        table["padding"] = _shortest(before + after) or None
        table["dilation"] = _shortest(dilation) if dilation != [1, 1] else None
    table["groups"] = layer.groups if layer.groups != 1 or layer.kind is Kind.SHUFFLE else None
    table["bias"] = False if layer.has_weights and not layer.bias else None
    table["counts_padding"] = layer.counts_padding or None
    if layer.activation != LINEAR or layer.kind is Kind.ACTIVATION:
        names = (name for name, clip in _ACTIVATIONS.items() if clip == layer.activation)
        table["activation"] = next(names, list(layer.activation))
    return table


def _shortest(values: list[int]) -> int | list[int]:
    while values[: (half := len(values) // 2)] == values[half:]:
        values = values[:half]
    return values[0] if len(values) == 1 else values


def _lines(table: dict[str, object]) -> str:
    return "".join(f"{key} = {_literal(value)}\n" for key, value in table.items() if value is not None)


def _literal(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, str):
        valid = value.encode(errors="replace").decode()  # a name taken from a path may hold stray bytes
        return '"' + "".join(map(_escaped, valid)) + '"'
    return str(value).lower()


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08X}"
