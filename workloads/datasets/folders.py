"""The files under a dataset's folder, and the names that mark a split."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from shiftbnn.errors import InputError

MAX_FILES = 20_000_000  # the whole of ImageNet has 14 million
_MAX_DEPTH = 32

# In the order in which they serve. ImageNet's and Kaggle's test sets have no labels.
ROLES = {"train": "train(ing|val)?", "val": "val(id(ation)?)?|dev", "test": "test(ing)?|eval(uation)?"}
_ROLE_WORD = re.compile(
    f"(?<![a-z])(?:{'|'.join(f'(?P<{role}>{words})' for role, words in ROLES.items())})"
    "(?:sets?|data(set)?|images|imgs)?(?![a-z])"
)


@dataclass(frozen=True)
class Folder:
    path: Path
    files: list[str]  # sorted by name, like the folders
    folders: list[Folder]

    def walk(self) -> Iterator[Folder]:
        yield self
        for folder in self.folders:
            yield from folder.walk()


def role_of(name: str) -> str | None:
    """The split that a name such as seg_train, Testing or val2017 stands for."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    roles = {role for match in _ROLE_WORD.finditer(words) for role in ROLES if match[role]}
    return roles.pop() if len(roles) == 1 else None


def listing(path: Path) -> tuple[list[str], list[str]]:
    """The names of its files and of its folders, without those that a system hides there."""
    with os.scandir(path) as scan:
        entries = sorted((entry.name, entry.is_dir()) for entry in scan if not _is_clutter(entry.name))
    return [name for name, is_dir in entries if not is_dir], [name for name, is_dir in entries if is_dir]


def scan(root: Path) -> Folder:
    """Links are followed, except back to a folder above."""
    count = 0

    def enter(path: Path, parents: frozenset[Path]) -> Folder:
        nonlocal count
        if (real := path.resolve()) in parents:
            return Folder(path, [], [])
        files, folders = listing(path)
        count += len(files) + len(folders)
        if count > MAX_FILES or len(parents) > _MAX_DEPTH:
            raise InputError(
                f"{root}: it exceeds the limit of {MAX_FILES:,} files, {_MAX_DEPTH} folders deep"
            )
        return Folder(path, files, [enter(path / name, parents | {real}) for name in folders])

    return enter(root, frozenset())


def _is_clutter(name: str) -> bool:
    return name.startswith(".") or name in ("__MACOSX", "Thumbs.db", "desktop.ini")
