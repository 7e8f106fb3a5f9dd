"""Knows which files the work at hand was made from, so that no output replaces one.

`inputs` notes every file that it reads, and `outputs` asks before it replaces a file. The notes
last for one command, or for one call from Python. Such a call is given objects that were read
earlier, so a reader also `attach`es its file to what it returns.
"""

import os
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

PathLike = str | os.PathLike[str]
Value = TypeVar("Value")

# The same under every spelling of a path, through links, and where letter case is ignored. The
# time tells a new file from a deleted one whose inode it has taken.
_Identity = tuple[int, int, int]

_noted: ContextVar[set[_Identity] | None] = ContextVar("noted", default=None)
_attached: dict[int, _Identity] = {}  # By `id`, as equal programs may come from different files.


@contextmanager
def tracking(given: Iterable[object] = ()) -> Iterator[None]:
    """Counts as inputs the files read in the block, and those that `given` was read from."""
    noted = _noted.get()
    noted = set() if noted is None else noted
    noted.update(_attached[id(value)] for value in given if id(value) in _attached)
    token = _noted.set(noted)
    try:
        yield
    finally:
        _noted.reset(token)


@contextmanager
def untracked() -> Iterator[None]:
    """For reading back our own files, such as a checkpoint, which the work goes on to replace."""
    token = _noted.set(None)
    try:
        yield
    finally:
        _noted.reset(token)


def note(path: PathLike) -> None:
    """Counts a file as an input. Only a reader that goes round `inputs` needs to call this."""
    noted = _noted.get()
    if noted is not None and (identity := _identity(path)):
        noted.add(identity)


def attach(value: Value, path: PathLike) -> Value:
    """Returns the value, and remembers for as long as it lives which file it was read from."""
    if identity := _identity(path):
        _attached[id(value)] = identity
        weakref.finalize(value, _attached.pop, id(value), None)
    return value


def is_input(path: PathLike) -> bool:
    noted = _noted.get()
    return noted is not None and _identity(path) in noted


def _identity(path: PathLike) -> _Identity | None:
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino, status.st_mtime_ns
