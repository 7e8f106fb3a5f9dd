"""Writes files and folders whole or not at all. All output goes out through here.

Whatever `overwrite` says, an input is never replaced, a file that we did not write is never
deleted, and two runs never write one output at once.
"""

import functools
import inspect
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

from shapemod_jax.errors import InputError
from shapemod_jax.files import locks, manifest, provenance
from shapemod_jax.files.inputs import PathLike

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_STAGE = ".shapemod-partial-"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]")  # `Path` leaves one slash of the two.

_claimed: ContextVar[frozenset[Path]] = ContextVar("claimed", default=frozenset())


@contextmanager
def claim(path: PathLike | None, *, given: Iterable[object] = ()) -> Iterator[None]:
    """Keeps other runs off an output until the block ends, and clears what a killed one left.

    The command line does this for `--out`, and `claiming` for a public function.

    Args:
      path: A file or a folder, or None if nothing will be written.
      given: The function's programs and libraries, whose files must not be replaced.
    """
    with ExitStack() as stack:
        stack.enter_context(provenance.tracking(given))
        if path is not None:
            check_local(path)
            place = Path(os.path.realpath(path))
            if place not in _claimed.get() and _is_first_process():
                try:
                    with writing(path):
                        stack.enter_context(locks.on_output(place))
                except locks.Held:
                    cause = "is being written by another run; wait for it, or choose another path"
                    raise InputError(cause, file=path) from None
                stack.callback(_claimed.reset, _claimed.set(_claimed.get() | {place}))
                clear_partial(place.parent)
                clear_partial(place)
        yield


def claiming(name: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a function `claim` the output that one argument names. The others are its inputs."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def claimed(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            given = inspect.signature(function).bind(*args, **kwargs).arguments
            with claim(given.get(name), given=_items([*args, *kwargs.values()])):
                return function(*args, **kwargs)

        return claimed

    return decorate


def check_local(path: PathLike) -> None:
    """Refuses a URL, which would otherwise become a local folder named like `gs:`."""
    if _URL.match(os.fspath(path)):
        cause = "is a URL, and outputs must be local; write to a folder or a mounted bucket"
        raise InputError(cause, file=path)


def check_free(path: PathLike, *, overwrite: bool = False, names: Iterable[str] = ()) -> None:
    """Refuses a path that holds something. Call it before long work, to fail early.

    Args:
      path: A file or a folder.
      overwrite: Refuses only what would replace an input.
      names: Files that are going to be written in the folder, as relative paths.
    """
    check_local(path)
    path = Path(path)
    with writing(path):
        _check_is_no_input(path)
        if path.is_dir():
            for name in names:
                _check_is_no_input(path / name)
            taken = any(not e.name.startswith((_STAGE, locks.LOCK)) for e in path.iterdir())
        else:
            taken = path.exists()
    if taken and not overwrite:
        raise InputError("already exists; choose another path or pass --overwrite", file=path)


def write_file(path: PathLike, content: str | bytes, *, overwrite: bool = False) -> None:
    """Writes one file, and the folders above it."""
    check_free(path, overwrite=overwrite)
    path = Path(path)
    with _stage(path.parent, path) as stage:
        staged = stage / "file"
        staged.write_bytes(content.encode() if isinstance(content, str) else content)
        staged.replace(path)


@contextmanager
def write_folder(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yields an empty folder, whose content moves to `path` if the block ends well.

    With `overwrite`, files of the same names are replaced. In a subfolder that is written again,
    the files that we wrote last time are deleted, unless they were edited. All others stay.
    """
    with claim(path):
        check_free(path, overwrite=overwrite)
        path = Path(path)
        with _stage(path if path.is_dir() else path.parent, path) as stage:
            staged = stage / "folder"
            staged.mkdir()
            yield staged
            _merge(staged, path)


def write_new(staged: Path, name: str, content: bytes) -> bool:
    """Adds one of many files to a staged folder, unless the name is taken or is not a file's."""
    # Making a `Path` would cost as much as writing a program.
    if os.path.basename(name) != name:  # noqa: PTH119
        return False
    try:
        with open(f"{staged}{os.sep}{name}", "xb", buffering=len(content) + 2) as file:  # noqa: PTH123
            file.write(content)
    except FileExistsError:
        return False
    return True


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turns a full disk, or any other fault of the system's, into one line that names the path."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot be written: {cause}", file=path) from None


def delete(files: Iterable[Path], *, below: Path) -> None:
    """Deletes files that are known to be ours, inputs apart, and the folders that this empties."""
    for file in files:
        if not provenance.is_input(file):
            file.unlink(missing_ok=True)
            with suppress(OSError):
                for parent in file.relative_to(below).parents[:-1]:
                    (below / parent).rmdir()


def clear_partial(folder: Path) -> None:
    """Removes the scratch folders that killed runs left in a folder. A living one's is locked."""
    with suppress(OSError):
        for stage in list(folder.glob(f"{_STAGE}*")):
            with suppress(locks.Held), locks.holding(stage / locks.LOCK):
                shutil.rmtree(stage, ignore_errors=True)


def _items(value: object) -> Iterator[object]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    else:
        yield value


def _merge(staged: Path, path: Path) -> None:
    earlier, rewritten = manifest.read(path), manifest.subfolders(staged)
    left_over = {name: digest for name, digest in earlier.items() if not (staged / name).exists()}
    manifest.write(staged, earlier)
    moves = list(_moves(staged, path))  # Every refusal comes before the first change.
    delete(manifest.unedited(path, left_over, rewritten), below=path)
    for source, destination in moves:
        destination.parent.mkdir(parents=True, exist_ok=True)  # It may have just been emptied.
        source.replace(destination)


def _moves(source: Path, destination: Path) -> Iterator[tuple[Path, Path]]:
    """The renames that merge a new file or folder into what is there."""
    if not destination.exists():
        yield source, destination
    elif source.is_dir() != destination.is_dir():
        kind = "a folder" if source.is_dir() else "a file"
        raise InputError(f"is in the way of {kind}; choose another path", file=destination)
    elif source.is_dir():
        for entry in sorted(source.iterdir()):
            yield from _moves(entry, destination / entry.name)
    else:
        _check_is_no_input(destination)
        yield source, destination


def _check_is_no_input(path: Path) -> None:
    if provenance.is_input(path):
        raise InputError("is an input, which is never replaced; write to another path", file=path)


@contextmanager
def _stage(parent: Path, destination: Path) -> Iterator[Path]:
    """A scratch folder on the destination's file system, so that a rename is atomic."""
    with writing(destination):
        parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            while True:
                stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=parent))
                stack.callback(shutil.rmtree, stage, ignore_errors=True)
                # Until it is locked, a run that is starting may take it for a killed one's.
                with suppress(locks.Held):
                    stack.enter_context(locks.holding(stage / locks.LOCK))
                    if stage.is_dir():
                        break
            yield stage


def _is_first_process() -> bool:
    """Of several processes, only the first writes. This asks without starting JAX."""
    jax = sys.modules.get("jax")
    return jax is None or not jax.distributed.is_initialized() or jax.process_index() == 0
