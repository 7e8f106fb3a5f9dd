"""Executes programs of any shape language, in batches."""

import itertools
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import Packed, PartTable, ShapeLanguage, language_of

_CHUNK_ROWS = 2048  # Rows a device at a time: what an executor makes of them stays in its cache.
_TOGETHER = 4096  # Programs whose rows are kept at one time.
# By language. Without them, two threads would each compile an executor that is new.
_RUNNING: dict[str, threading.Lock] = defaultdict(threading.Lock)


def execute(programs: Sequence[Program]) -> list[Boxes]:
    """Returns each program's leaves, as NumPy arrays, in the order of its lines."""
    return [leaves for _, shapes in in_batches(programs) for leaves in _by_shape(shapes)]


def execute_tables(tables: Sequence[PartTable]) -> list[Boxes]:
    """`execute`, from the programs' tables."""
    runs = itertools.groupby(tables, key=lambda table: table.language)
    return [leaves for _, alike in runs for leaves in _by_shape(packing.join(list(alike)))]


def in_batches(programs: Sequence[Program]) -> Iterator[tuple[Sequence[Program], packing.Joined]]:
    """Yields runs of programs that are in one language, and few enough, each with its rows."""
    for language, run_of_programs in itertools.groupby(programs, key=language_of):
        alike = list(run_of_programs)
        for start in range(0, len(alike), _TOGETHER):
            some = alike[start : start + _TOGETHER]
            yield some, language.join(some)


def warm_up(language: ShapeLanguage) -> None:
    """Compiles a language's executor. Another thread that needs it meanwhile waits for that."""
    execute([language.parse_program(language.example, "example", Library(language))])


def execute_joined(shapes: packing.Joined) -> Boxes:
    """All the shapes' leaves, end to end. They run side by side, so there is little padding."""
    count = len(shapes.paths)
    leaves = Boxes(*(np.empty((count, *shape), np.float32) for shape in ([3], [3], [3, 3])))
    for batch, places in packing.share_scenes(shapes):
        for whole, part in zip(leaves, execute_packed(batch).select(batch.leaves), strict=True):
            whole[places] = part
    return leaves


def execute_packed(batch: Packed) -> Boxes:
    """Executes a padded batch on all devices. `batch.leaves` masks the result's padding."""
    chunk = max(devices.scaled(_CHUNK_ROWS) // batch.floats.shape[1], 1)
    with _RUNNING[batch.language.name]:
        return devices.map_chunks(run, batch, chunk=chunk)


def run(shape: Packed) -> Boxes:
    """Executes one shape. Pure, and differentiable in `shape.floats`; `vmap` it over a batch."""
    return shape.language.run(shape)


def _by_shape(shapes: packing.Joined) -> list[Boxes]:
    centre, size, axes = execute_joined(shapes)
    return [Boxes(centre[some], size[some], axes[some]) for some in shapes.leaf_slices()]
