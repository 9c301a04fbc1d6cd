"""Takes plain data and numpy arrays out of a pickle, and never imports or calls what it names."""

from __future__ import annotations

import io
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np

from shiftbnn.errors import InputError
from shiftbnn.workloads.text import read_bytes

_MAX_PICKLE_BYTES = 2**30
_NUMBER_TYPE = re.compile(r"[uif][1248]")


class _Call:
    """The record of a call that the pickle asked for."""

    def __init__(self, name: str, arguments: tuple[Any, ...]) -> None:
        self.name, self.arguments = name, arguments
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Recorder(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        is_numpy = module.partition(".")[0] == "numpy"
        is_array_part = is_numpy and name in ("_reconstruct", "_frombuffer", "ndarray", "dtype", "scalar")
        if not is_array_part and (module, name) != ("_codecs", "encode"):
            raise InputError(f"it asks to run {module}.{name}, and only plain arrays are read")
        return lambda *arguments: _Call(name, arguments)


def read_pickled_dictionary(path: Path) -> dict[str, Any]:
    """Its values are numbers, text, arrays and lists of these."""
    data = read_bytes(path, _MAX_PICKLE_BYTES)
    try:
        for opcode, argument, _ in pickletools.genops(data):
            # The unpickler would make room for that many objects.
            if opcode.name.endswith("PUT") and int(argument or 0) > len(data):
                raise ValueError("an object's number is out of range")
        loaded = _Recorder(io.BytesIO(data), encoding="bytes").load()
        return {_value(key): _entry(value) for key, value in loaded.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # damage shows as almost any kind of error
        raise InputError(f"{path}: the file is truncated or is no pickle of arrays ({error})") from None


def _entry(item: Any) -> Any:
    return [_value(each) for each in item] if isinstance(item, list) else _value(item)


def _value(item: Any) -> Any:
    match item:
        case bytes() | _Call(name="encode"):
            return _bytes(item).decode(errors="replace")
        case _Call(name="_reconstruct", state=(_, shape, dtype, is_fortran, data)):
            return np.frombuffer(_bytes(data), _dtype(dtype)).reshape(shape, order="F" if is_fortran else "C")
        case _Call(name="_frombuffer", arguments=(data, dtype, shape, order)):
            return np.frombuffer(_bytes(data), _dtype(dtype)).reshape(shape, order=order)
        case _Call(name="scalar", arguments=(dtype, data)):
            return np.frombuffer(_bytes(data), _dtype(dtype)).item()
        case str() | int() | float() | None:
            return item
    raise ValueError("it holds other objects")


def _bytes(item: Any) -> bytes | bytearray:
    match item:
        case _Call(name="encode", arguments=(str(text), "latin1")):  # how Python 3 writes bytes for Python 2
            return text.encode("latin1")
        case bytes() | bytearray():
            return item
    raise ValueError("an array has no data")


def _dtype(call: _Call) -> np.dtype[Any]:
    code, byte_order = _value(call.arguments[0]), _value(call.state[1])
    if not _NUMBER_TYPE.fullmatch(code):
        raise ValueError("an array does not hold plain numbers")
    return np.dtype(f"{'>' if byte_order == '>' else '<'}{code}")
