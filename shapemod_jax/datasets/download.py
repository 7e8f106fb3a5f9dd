"""Gets the authors' programs, splits and libraries, and lays them out for every command.

No entry of the archive is unpacked under its own name: what is wanted is read, checked and
written anew.
"""

import json
import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from shapemod_jax.assembly import notation
from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.datasets import transfer
from shapemod_jax.errors import InputError, located, quoted
from shapemod_jax.files import inputs, outputs
from shapemod_jax.files.inputs import InputFile, PathLike
from shapemod_jax.language import syntax
from shapemod_jax.pipeline import loading
from shapemod_jax.progress import Progress, silent

ARCHIVE = (
    "https://github.com/rkjones4/ShapeMOD/archive/22de1bd2fa967e86c13d92f1ed496c1a7b55fb13.zip"
)
NOTICE = """\
These programs, splits and libraries are those of Jones, Charatan, Guerrero, Mitra and Ritchie,
"ShapeMOD: Macro Operation Discovery for 3D Shape Programs" (2021), and derive from PartNet.
Copyright 2021, Brown University, Providence, RI. Their licence is NON-COMMERCIAL: they may not be
made part of a commercial product or service, and copies must keep its copyright and permission
notices. Its text is in the authors' repository, https://github.com/rkjones4/ShapeMOD.
"""

_CATEGORIES = ("chair", "table", "storage")
# The paper splits its shapes in one way for inference, and in another for generation. For each zip
# that is written: its name below `programs/`, its category, and the list of its ids.
_ZIPS = [
    (f"{prefix}{category}_{split}", category, f"{lists}/{category}/{split}.txt")
    for prefix, lists, splits in (
        ("", "pc_data_splits", ("train", "val", "test")),
        ("generation/", "data_splits", ("train", "val")),
    )
    for category in _CATEGORIES
    for split in splits
]
_TASKS = "sa_lang/tasks/"
_LIBRARY = re.compile(r"dsls/shapemod_(\w{1,50})_dsl\.py", re.ASCII)
_ID = re.compile(r"\w[\w-]{0,99}", re.ASCII)
_FETCHING = 0.7  # Its share of the progress bar.


class Downloaded(NamedTuple):
    """What `download` wrote."""

    programs: dict[str, int]  # How many each zip holds, by `chair_train`, `generation/chair_val`...
    libraries: list[str]
    warnings: list[str]  # What the archive lacks, or holds in a form that cannot be read.


@outputs.claiming("out")
def download(
    out: PathLike,
    *,
    archive: PathLike = ARCHIVE,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Downloaded:
    """Writes `programs/CATEGORY_SPLIT.zip`, `libraries/NAME.json` and `LICENSE.txt`.

    Those zips are the paper's split for inference. Its split for generation is in
    `programs/generation/`. The data is for non-commercial use only.

    Args:
      out: The folder to write. It is left as it was if anything fails.
      archive: The address of the authors' repository as a zip, or a local copy, zipped or not.
      overwrite: Whether to replace the folder's files of those names.
      progress: Called now and then with a message and the share that is done.
    """
    outputs.check_free(out, overwrite=overwrite)
    with _local(str(archive), progress) as path, located(archive):
        files = _task_files(path)
        with outputs.write_folder(out, overwrite=overwrite) as folder:
            result = Downloaded({}, [], [])
            _write_programs(files, folder / "programs", result, progress)
            _write_libraries(files, folder / "libraries", result)
            (folder / "LICENSE.txt").write_bytes(f"{NOTICE}\n{_licence(path)}".encode())
    return result


def parse_split(text: str) -> list[str]:
    """Reads a list of ids, one a line. `#173` in the authors' list is a comment like any other."""
    ids = []
    for number, code in syntax.code_lines(text):
        name = re.sub(r"(?i)\.txt$", "", code.strip(",; \t").strip("\"'"))
        if name and not _ID.fullmatch(name):
            raise InputError(f"expected one id on the line, found {quoted(code)}", line=number)
        ids.append(name)
    return list(dict.fromkeys(filter(None, ids)))


@contextmanager
def _local(archive: str, progress: Progress) -> Iterator[Path]:
    """Yields the archive as a path, fetching it first if it is an address."""
    if not re.match("https?://", archive, re.IGNORECASE):
        yield Path(archive)
        return

    def fetched(size: int, expected: int | None) -> None:
        # An archive that is zipped on the fly comes without a length.
        progress(f"Fetched {size / 2**20:.1f} MB", _FETCHING * size / (expected or size + 2**24))

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "archive.zip")
        try:
            transfer.fetch(archive, path, fetched)
            if not zipfile.is_zipfile(path):
                raise InputError("did not send a whole zip file, but perhaps an error page")
            yield path
        except InputError as error:
            error.file = str(error.file or archive).replace(str(path), archive)
            raise


def _task_files(path: Path) -> dict[str, InputFile]:
    """The files below `SA_lang/tasks`, by their paths from there, in lower case."""
    if not path.is_dir() and path.suffix.lower() != ".zip":
        raise InputError("is not a folder, a .zip file or an address that begins with https://")
    files = {}
    for file in inputs.find_files([path], {".txt", ".py"}):
        _, found, inner = (Path.cwd() / file.path).as_posix().lower().rpartition(_TASKS)
        if found:
            files[inner] = file
    if not path.is_dir():
        _check_entries(path)
    return files


def _check_entries(path: Path) -> None:
    """The authors' archive has no entry that leads out of its folder, so refuse one that does."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            entry = PureWindowsPath(name)  # It splits at either slash, and knows drives.
            if entry.anchor or ".." in entry.parts:
                raise InputError(f"the entry {quoted(name)} leads out of the archive's folder")


def _licence(path: Path) -> str:
    """The text of the archive's topmost licence file, if it has one."""
    files = inputs.find_files([path], {"", ".md", ".txt", ".py"})
    found = [file for file in files if file.path.stem.lower() in ("license", "licence")]
    return inputs.decode(min(found, key=lambda file: len(file.path.parts)).read()) if found else ""


def _write_programs(
    files: Mapping[str, InputFile], folder: Path, result: Downloaded, progress: Progress
) -> None:
    # A program is in both splits, but is checked, and warned of, only once.
    read = cache(partial(_read_program, files, result.warnings))
    for done, (name, category, listing) in enumerate(_ZIPS):
        progress(f"Checking {name}", _FETCHING + (1 - _FETCHING) * done / len(_ZIPS))
        shapes = _read_split(files[listing]) if listing in files else []
        programs = {shape: text for shape in shapes if (text := read(category, shape))}
        if not programs:
            result.warnings.append(f"The archive has no programs for {name}")
            continue
        path = folder / f"{name}.zip"
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(path, "w") as archive:
            for shape, text in programs.items():
                # An entry's date is then fixed, so the same content gives the same bytes.
                entry = zipfile.ZipInfo(f"{category}/{shape}.txt")
                archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
        result.programs[name] = len(programs)
    if not result.programs:
        raise InputError("is not the authors' archive: it has no programs in SA_lang/tasks")


def _read_split(listing: InputFile) -> list[str]:
    with located(listing.path):
        return parse_split(inputs.decode(listing.read()))


def _read_program(
    files: Mapping[str, InputFile], warnings: list[str], category: str, shape: str
) -> str | None:
    """A listed program's text. If it is missing or invalid, adds a warning instead."""
    if not (file := files.get(f"data/{category}/{shape.lower()}.txt")):
        warnings.append(f"Skipped {category} {shape}: it is listed, but has no program")
        return None
    data = file.read()  # A damaged archive is an error, whereas a bad program is not.
    try:
        with located(f"{category}/{shape}.txt"):
            text = inputs.decode(data)
            loading.parse_program(text)
    except InputError as error:
        warnings.append(f"Skipped {error}")
        return None
    return text


def _write_libraries(files: Mapping[str, InputFile], folder: Path, result: Downloaded) -> None:
    folder.mkdir()
    for inner, file in files.items():
        if match := _LIBRARY.fullmatch(inner):
            with located(file.path):
                text = inputs.decode(file.read())
                notation.parse_notation(text, SHAPE_ASSEMBLY)
                entries, helpers = notation.literals(text)
            library = json.dumps({"ADD_FUNCS": entries, "RM_FUNCS": sorted(helpers)})
            (folder / f"{match[1]}.json").write_bytes(library.encode())
            result.libraries.append(match[1])
    missing = (name for name in (*_CATEGORIES, "cross_cat") if name not in result.libraries)
    result.warnings.extend(f"The archive has no library for {name}" for name in missing)
