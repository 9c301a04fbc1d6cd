"""Networks as TOML: a [[layer]] table for each layer, in execution order."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.workloads.assembly import KIND_NAMES
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.graph import Network, SourceInput, fits_version_1
from shiftbnn.workloads.kinds import WINDOW
from shiftbnn.workloads.layer_keys import check_keys, keys_of, value_of
from shiftbnn.workloads.shapes import check_range
from shiftbnn.workloads.text import read_text, read_toml

FORMAT = 2  # it adds kinds, activations and keys to format 1, and changes none

_FILE_KEYS = ("format", "name", "left_out", "timing_only", "loss", "source_input", "layer")
# Kinds that only files have, and their keys. Each stands for one or two of the graph's layers.
_SHORTHANDS = {
    "relu": (),
    "global_pool": (),
    "conv_transpose": ("channels", *WINDOW, "output_padding", "groups", "bias"),
}


def read_toml_network(path: Path) -> Network:
    return network_from_document(read_toml(path), path)


def network_from_document(document: dict[str, Any], path: Path) -> Network:
    place = None
    try:
        version = value_of(document, "format", int, FORMAT)
        if not 1 <= version <= FORMAT:
            advice = "upgrade shiftbnn" if version > FORMAT else f"write format = {FORMAT}"
            raise InputError(
                f"it is in format {version}, but this version reads formats 1 to {FORMAT}; {advice}"
            )
        tables = document.get("layer")
        if not tables or not isinstance(tables, list) or not all(isinstance(t, dict) for t in tables):
            raise InputError("it has no [[layer]] tables; `shiftbnn show b-lenet --toml` prints an example")
        check_keys(document, _FILE_KEYS)
        net = NetworkBuilder(value_of(document, "name", str, "") or path.stem)
        previous: list[str] = []
        for index, table in enumerate(tables):
            place = index
            previous = [_add_layer(net, table, previous)]
        place = None
        return net.build(
            left_out=_texts(document, "left_out", []),
            timing_only=value_of(document, "timing_only", str, ""),
            source_input=_source_input(document),
            loss=value_of(document, "loss", str, "softmax").strip().lower(),
        )
    except InputError as error:
        raise InputError(f"{path}{'' if place is None else _locate(path, place)}: {error}") from None


def _add_layer(net: NetworkBuilder, table: dict[str, Any], previous: list[str]) -> str:
    kind = value_of(table, "kind", str).strip().lower()
    if kind in _SHORTHANDS:
        own_keys, reads = _SHORTHANDS[kind], True
    elif kind in KIND_NAMES:
        form = KIND_NAMES[kind].form
        own_keys, reads = (*form.keys, *form.settings), form.inputs > 0
    else:
        raise unknown_name("kind", kind, [*KIND_NAMES, *_SHORTHANDS])
    if not previous and kind != "input":
        raise InputError('the first layer must be of kind "input"')
    check_keys(table, ("kind", "name", *(("from", "activation") if reads else ()), *own_keys))
    name, sources = value_of(table, "name", str, ""), _texts(table, "from", previous if reads else [])
    keys = {key: value for key, value in table.items() if key not in ("kind", "name", "from")}
    if kind == "conv_transpose":
        return _add_conv_transpose(net, sources, name, keys)
    if kind == "global_pool":
        kind, keys = (
            "avg_pool",
            keys | {"kernel": net.shape_of(sources[0])[1:] if sources else 1, "stride": 1},
        )
    return net.layer("activation" if kind == "relu" else kind, *sources, name=name, **keys)


def _add_conv_transpose(net: NetworkBuilder, sources: list[str], name: str, keys: dict[str, Any]) -> str:
    if len(sources) != 1:
        raise InputError(f"kind 'conv_transpose' takes 1 input, not {len(sources)}")
    for key, expected, default in (("channels", int, None), ("kernel", object, None), ("groups", int, 1)):
        keys[key] = value_of(keys, key, expected, default)
    keys["bias"] = value_of(keys, "bias", bool, True)
    return net.conv_transpose(sources[0], name=name, **keys)


def _source_input(document: dict[str, Any]) -> SourceInput | None:
    if "source_input" not in document:
        return None
    table = value_of(document, "source_input", dict)
    check_keys(table, SourceInput._fields)
    for size in (dims := value_of(table, "dims", list)):
        check_range("each of 'dims'", size)
    return SourceInput(tuple(dims), *(value_of(table, key, bool, False) for key in SourceInput._fields[1:]))


def _texts(table: dict[str, Any], key: str, default: list[str]) -> list[str]:
    value = table.get(key, default)
    texts = value if isinstance(value, list) else [value]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{key!r} must be text in quotes or a list of such, not {value!r}")
    return texts


def _locate(path: Path, index: int) -> str:
    """Where a layer's table starts. tomllib keeps no positions."""
    lines = read_text(path).split("\n") if path.is_file() else []
    starts = [
        n for n, line in enumerate(lines, 1) if re.match(r"\s*\[\[\s*layer\s*\]\]", line, re.IGNORECASE)
    ]
    return f", [[layer]] at line {starts[index]}" if index < len(starts) else f", layer number {index + 1}"


def network_to_toml(network: Network) -> str:
    """A file that loads as an equal network. Initial means are not part of it.

    It claims the lowest format that holds the network, so that earlier releases read all that they can.
    """
    head = {
        "format": 1 if fits_version_1(network) and not network.source_input else FORMAT,
        "name": network.name,
        "left_out": list(network.left_out) or None,
        "timing_only": network.timing_only or None,
        "loss": None if network.loss == "softmax" else network.loss,
        "source_input": network.source_input and network.source_input._asdict(),
    }
    tables = [
        f"[[layer]]  # gives {layer.shape}\n{_lines(_table_of(network, index))}"
        for index, layer in enumerate(network.layers)
    ]
    return "\n".join([_lines(head), *tables])


def _table_of(network: Network, index: int) -> dict[str, object]:
    layer = network.layers[index]
    table: dict[str, object] = {"name": layer.name, "kind": layer.kind.value}
    if layer.inputs not in ((), (index - 1,)):
        sources = [network.layers[source].name for source in layer.inputs]
        table["from"] = sources if len(sources) > 1 else sources[0]
    return table | keys_of(layer)


def _lines(table: dict[str, object]) -> str:
    return "".join(f"{key} = {_literal(value)}\n" for key, value in table.items() if value is not None)


def _literal(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_literal(each)}' for key, each in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, str):
        valid = value.encode(errors="replace").decode()  # a name taken from a path may hold stray bytes
        return '"' + "".join(map(_escaped, valid)) + '"'
    return str(value).lower()


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08X}"
