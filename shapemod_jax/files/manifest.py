"""Records the files that we wrote in an output's subfolders, so that only those are ever deleted.

A subfolder, such as a run's `programs/`, is read as a whole. When it is written again, the files
that are left over from last time have to go, and the user's have to stay.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

FORMAT = 1
MANIFEST = ".shapemod-manifest.json"


def read(folder: Path) -> dict[str, str]:
    """A digest for each relative path. A manifest that is missing or damaged lists nothing."""
    try:
        record = json.loads((folder / MANIFEST).read_bytes())
        return dict(record["files"]) if record["format"] == FORMAT else {}
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return {}


def write(folder: Path, earlier: Mapping[str, str]) -> None:
    """Lists the files in a new folder's subfolders, and the earlier ones of other subfolders."""
    fresh = subfolders(folder)
    files = {name: d for name, d in earlier.items() if name.split("/")[0] not in fresh}
    files |= {name: _digest(file) for name, file in _files(folder, fresh)}
    if fresh:
        text = json.dumps({"format": FORMAT, "files": files}, indent=0, sort_keys=True)
        (folder / MANIFEST).write_text(text, encoding="utf-8")


def unedited(folder: Path, listed: Mapping[str, str], within: Collection[str]) -> list[Path]:
    """Those listed files of some subfolders that are still as we wrote them."""
    # Paths come from the folder and not from the manifest, which so cannot point elsewhere.
    files = _files(folder, within if listed else ())
    return [Path(file) for name, file in files if name in listed and listed[name] == _digest(file)]


def subfolders(folder: Path) -> set[str]:
    return {entry.name for entry in folder.iterdir() if entry.is_dir()}


def _files(folder: Path, within: Collection[str]) -> Iterator[tuple[str, str]]:
    """Relative and whole paths, as strings: making a `Path` costs as much as reading a program."""
    waiting = [(name, os.fspath(folder / name)) for name in within if (folder / name).is_dir()]
    for name, path in waiting:  # The list grows as folders are found.
        with contextlib.suppress(PermissionError), os.scandir(path) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    waiting.append((f"{name}/{entry.name}", entry.path))
                elif entry.is_file():
                    yield f"{name}/{entry.name}", entry.path


def _digest(file: str) -> str:
    digest = hashlib.sha256()
    with open(file, "rb", buffering=0) as stream:  # noqa: PTH123
        while chunk := stream.read(2**16):
            digest.update(chunk)
    return digest.hexdigest()[:16]
