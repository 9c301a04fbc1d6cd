"""Files that a long run writes: checked before it starts, and replaced in one move."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from shiftbnn.errors import InputError, option
from shiftbnn.traces.files import try_lock

PathLike = str | os.PathLike[str]


def output_path(name: PathLike) -> Path:
    """Path() would turn "folder/" into the name of a file."""
    if not os.fspath(name) or os.fspath(name).endswith(("/", os.sep)):
        raise InputError(f"{os.fspath(name)!r} is a folder's name; name a file")
    return Path(name)


def _real(path: PathLike) -> Path:
    """Unlike Path.resolve, this leaves a loop of links as it is."""
    return Path(os.path.realpath(path))


def _is_standard_stream(path: Path) -> bool:
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return True
    return False


def check_output(path: Path, *, may_exist: bool, remedy: str = "") -> None:
    real = _real(path)
    if real.is_symlink():
        raise InputError(f"{path}: cannot write it: its links form a loop")
    if _is_standard_stream(path):
        raise InputError(f"{path} is this command's standard output or error; name a file of its own")
    if not real.parent.is_dir():
        raise InputError(f"{path}: cannot write it: there is no folder {real.parent}")
    if real.exists() and not real.is_file():
        raise InputError(f"{path} is a folder or a device; name a file")
    if real.exists() and real.stat().st_size and not may_exist:
        remedy = remedy or f"add {option('overwrite', True)} to replace it"
        raise InputError(f"{path} already exists; choose another name, or {remedy}")
    if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
        place = real if real.exists() and not os.access(real, os.W_OK) else real.parent
        is_read_only = hasattr(os, "statvfs") and os.statvfs(place).f_flag & os.ST_RDONLY
        cause = "its file system is read-only" if is_read_only else "permission denied"
        raise InputError(f"{path}: cannot write it: {cause}")


def check_distinct(paths: Mapping[str, PathLike | None]) -> None:
    """`paths` go by the option that named them."""
    seen: dict[Path, str] = {}
    for name, path in paths.items():
        if path is not None and (other := seen.setdefault(_real(path), name)) != name:
            raise InputError(f"{other} and {name} both name {os.fspath(path)}; give each a file of its own")


def _beside(path: Path, suffix: str) -> Path:
    real = _real(path)  # a link keeps pointing at the file
    return real.with_name(f".{real.name}.{suffix}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Whatever happens, `path` holds all of the old contents or all of the new."""
    partial = _beside(path, "partial")
    try:
        partial.unlink(missing_ok=True)  # left by a run that was killed
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(_real(path))
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keeps other runs from writing `path`. The lock ends with the process, however that ends."""
    lock = _beside(path, "lock")
    while True:
        try:
            file = lock.open("ab")
        except OSError as error:  # the user never named the lock
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
        with file:
            if try_lock(file, exclusive=True) is False:
                raise InputError(f"{path}: another run is writing it; stop that one, or choose another name")
            if not os.fstat(file.fileno()).st_nlink:
                continue  # its last holder removed it just now
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return
