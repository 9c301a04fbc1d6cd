"""Optional dependencies, which are imported only when a file needs them."""

import os
from importlib.util import find_spec

from shiftbnn.errors import InputError


def require_extra(extra: str, module: str, path: str | os.PathLike[str]) -> None:
    if find_spec(module) is None:
        raise InputError(f'{path}: it needs the {extra} extra; install it with pip install ".[{extra}]"')
