"""A model folder: `model.json`, `library.txt`, and Orbax checkpoints.

`model.json` names the checkpoints that count. It is replaced in one step, after a new checkpoint
is whole and before an old one goes, so the folder is usable wherever a run is killed.
"""

import contextlib
import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar, overload

import jax
import numpy as np
import orbax.checkpoint as ocp
from flax import nnx
from jaxtyping import PyTree

from shapemod_jax import devices, limits
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.files import inputs, manifest, outputs
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.hosts import agreement
from shapemod_jax.language.library import Library
from shapemod_jax.language.library_text import format_library
from shapemod_jax.models import tasks
from shapemod_jax.models.inference.network import InferenceModel
from shapemod_jax.models.vae import VAE
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.pipeline.loading import LIBRARY_FILE, read_library

FORMAT = 3  # Format 2 has no sketches and no Layout, and format 1 no `max_drift` and no `held`.
RECORD, LIBRARY, CHECKPOINTS = "model.json", LIBRARY_FILE, "checkpoints"

_SIZES = "sizes.json"
_OVERHEAD = 2**20  # Bytes of a checkpoint beyond its arrays, at most.

Tree = TypeVar("Tree")


@dataclass(frozen=True)
class Record:
    """What a run is, and how far it has come."""

    task: str
    settings: dict[str, Any]
    seed: int
    data: str  # A digest of the programs, which a resumed run must be given again.
    library: str  # A digest of the macros.
    cuboids: int
    levels: int
    step: int = 0  # Of the last checkpoint.
    best_step: int = 0  # Of the checkpoint that is the model.
    best_score: float | None = None
    seconds: float = 0.0  # Of training, over all sittings.
    max_drift: float | None = None  # The programs' bound. None if the run began in format 1.
    held: int = 0  # How many shapes would have drifted past it.

    @property
    def finished(self) -> bool:
        return self.step >= self.settings["steps"]


@overload
def load_model(path: PathLike, task: Literal["generate"] = "generate") -> VAE: ...
@overload
def load_model(path: PathLike, task: Literal["infer"]) -> InferenceModel: ...
def load_model(path: PathLike, task: str = "generate") -> nnx.Module:
    """Opens a model folder, and returns the model that did best on the validation shapes."""
    path = Path(path)
    record = read_record(path)
    if record.task != task:
        cause = f"holds a model for the task {quoted(record.task)}, and this needs '{task}'"
        raise InputError(cause, file=path)
    if not record.best_step:
        raise InputError("holds no checkpoint yet; let its training run for longer", file=path)
    library = read_library(path / LIBRARY)
    if library_digest(library) != record.library:
        raise InputError("is cut short, or is not the model's own library", file=path / LIBRARY)
    agreement.check_same("the model", lambda: record)
    settings = tasks.stored_settings(task, record.settings)
    vocabulary = Vocabulary(library, record.cuboids, record.levels)
    build = tasks.module(task).build_model
    graph, blank = nnx.split(nnx.eval_shape(lambda: build(settings, vocabulary, nnx.Rngs(0))))
    model = nnx.merge(graph, devices.replicate(restore(path, record.best_step, "model", blank)))
    model.eval()
    return model


def read_record(path: Path) -> Record:
    file = path / RECORD
    if not file.is_file():
        raise InputError(f"is not a model folder: it has no {RECORD}", file=path)
    text = inputs.read_text(file)
    try:
        fields = json.loads(text)
        version = fields.pop("format")
        if version <= FORMAT:
            return _checked(Record(**fields))
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError("is damaged or cut short", file=file) from None
    raise InputError(f"has format {version}, which needs a newer shapemod-jax", file=file)


def _checked(record: Record) -> Record:
    counts = record.cuboids, record.levels, record.step, record.best_step, record.settings["steps"]
    bounded = isinstance(record.held, int) and (record.max_drift or 0) >= 0
    sized = 0 < record.cuboids <= limits.BLOCKS and 0 < record.levels <= limits.DEPTH
    if not (sized and bounded and all(isinstance(count, int) for count in counts)):
        raise ValueError
    return record


def begin(path: Path, record: Record, library: Library) -> None:
    """Makes the folder of a run. One that has a checkpoint has its library already."""
    commit(path, record)
    if devices.is_writer() and not (record.step and (path / LIBRARY).exists()):
        outputs.write_file(path / LIBRARY, format_library(library), overwrite=True)


def commit(path: Path, record: Record) -> None:
    """Writes the record, then removes the checkpoints that it no longer names."""
    if not devices.is_writer():
        return
    text = json.dumps({"format": FORMAT, **dataclasses.asdict(record)}, indent=1)
    outputs.write_file(path / RECORD, text + "\n", overwrite=True)
    for entry in (path / CHECKPOINTS).glob("*"):
        if entry.name.isdecimal():
            outputs.clear_partial(entry)
            if int(entry.name) not in (record.step, record.best_step):
                _discard(entry)


def save(path: Path, step: int, part: str, tree: PyTree) -> None:
    """Saves a tree as named NumPy arrays, which open on any devices."""
    if not devices.is_writer():
        return
    arrays = {name: np.asarray(leaf) for name, leaf in _named(tree).items()}
    with outputs.write_folder(_place(path, step, part), overwrite=True) as place:
        # Orbax meets a full disk with a traceback from each of its threads, so try the room first.
        (place / "room").write_bytes(bytes(sum(a.nbytes for a in arrays.values()) + _OVERHEAD))
        (place / "room").unlink()
        try:
            _checkpointer().save(place, {"arrays": arrays, "digest": _digest(arrays)}, force=True)
        except ValueError as error:  # TensorStore's kind.
            raise OSError(str(error).splitlines()[0]) from None
        files = [file for file in place.rglob("*") if file.is_file()]
        sizes = {file.relative_to(place).as_posix(): file.stat().st_size for file in files}
        (place / _SIZES).write_text(json.dumps(sizes), encoding="utf-8")


def restore(path: Path, step: int, part: str, like: Tree) -> Tree:
    """Reads a tree that has the structure and the shapes of another."""
    place, wanted = _place(path, step, part), _named(like)
    if (arrays := _read_arrays(place)) is None:
        raise InputError("is missing, damaged or cut short; copy the folder again", file=place)
    if {n: a.shape for n, a in arrays.items()} != {n: a.shape for n, a in wanted.items()}:
        raise InputError(f"does not hold the network that {RECORD} describes", file=place)
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in wanted])


def library_digest(library: Library) -> str:
    """Stays the same if only the macros' docstrings change."""
    bare = tuple(dataclasses.replace(macro, doc="") for macro in library.macros)
    return hashlib.sha256(format_library(Library(library.language, bare)).encode()).hexdigest()


def _discard(step: Path) -> None:
    """Deletes the files that a step's checkpoints list as theirs, and the folders so emptied."""
    for listing in list(step.glob(f"*/{_SIZES}")):
        place = listing.parent
        with contextlib.suppress(OSError, ValueError, TypeError):
            listed = {*json.loads(listing.read_bytes()), _SIZES, manifest.MANIFEST}
            if place.name in ("model", "training"):
                files = [f for f in place.rglob("*") if f.relative_to(place).as_posix() in listed]
                outputs.delete(files, below=step.parent)


def _read_arrays(place: Path) -> dict[str, np.ndarray] | None:
    """A checkpoint's arrays, if they are just as they were saved."""
    try:
        # Orbax would notice a short file too, but leave its other reads to fail noisily later.
        sizes = json.loads((place / _SIZES).read_bytes()) if (place / _SIZES).exists() else {}
        if any((place / name).stat().st_size != size for name, size in sizes.items()):
            return None
        item = _checkpointer().restore(place)
        return item["arrays"] if np.array_equal(item["digest"], _digest(item["arrays"])) else None
    except Exception:  # Orbax and TensorStore raise many kinds, and even the base class.
        return None


def _named(tree: PyTree) -> dict[str, PyTree]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(key, simple=True, separator="-"): leaf for key, leaf in leaves}


def _digest(arrays: dict[str, np.ndarray]) -> np.ndarray:
    content = b"".join(arrays[name].tobytes() for name in sorted(arrays))
    return np.frombuffer(hashlib.sha256(content).digest(), np.uint8)


def _place(path: Path, step: int, part: str) -> Path:
    return path.resolve() / CHECKPOINTS / str(step) / part


def _checkpointer() -> ocp.Checkpointer:
    """Every process holds the whole model, so each works alone and waits for no other."""
    process = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=process, active_processes={process})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)
