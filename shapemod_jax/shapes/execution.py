"""Executes programs of any shape language, in batches."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import Packed, PartTable, ShapeLanguage, language_of

Result = TypeVar("Result")

_CHUNK_ROWS = 4096  # Rows a device at a time: what an executor makes of them stays in its cache.
_TOGETHER = 300  # Programs a device that are joined at a time: about a chunk of rows.
# By language. Without them, two threads would each compile an executor that is new.
_RUNNING: dict[str, threading.Lock] = defaultdict(threading.Lock)


def execute(programs: Sequence[Program]) -> list[Boxes]:
    """Returns each program's leaves, as NumPy arrays, in the order of its lines."""
    return map_batches(lambda _, shapes: _by_shape(shapes), programs)


def execute_tables(tables: Sequence[PartTable]) -> list[Boxes]:
    """`execute`, from the tables of programs."""
    shapes: dict[int, Boxes] = {}
    for indices in _by_language([table.language for table in tables]):
        alike = packing.join([tables[index] for index in indices])
        shapes.update(zip(indices, _by_shape(alike), strict=True))
    return [shapes[index] for index in range(len(tables))]


def map_batches(
    function: Callable[[list[Program], packing.Joined], Iterable[Result]],
    programs: Sequence[Program],
) -> list[Result]:
    """A result for each program, from a function of some in one language and of their rows."""
    size = devices.scaled(_TOGETHER) * devices.mesh().size

    def batches() -> Iterator[tuple[list[int], Iterable[Result]]]:
        for alike in _by_language([program.library.language for program in programs]):
            for start in range(0, len(alike), size):
                indices = alike[start : start + size]
                some = [programs[index] for index in indices]
                yield indices, function(some, language_of(some[0]).join(some))

    results: dict[int, Result] = {}
    for indices, found in devices.one_ahead(batches()):
        results.update(zip(indices, found, strict=True))
    return [results[index] for index in range(len(programs))]


def compile_early(language: Language) -> None:
    """Compiles a shape language's executor on a spare core. Whoever needs it waits for that."""
    if isinstance(language, ShapeLanguage):
        example = language.parse_program(language.example, "example", Library(language))
        devices.in_background(lambda: execute([example]))


def execute_joined(shapes: packing.Joined) -> Boxes:
    """All the shapes' leaves, end to end. They run side by side, so there is little padding."""
    return _start_joined(shapes)()


def execute_packed(batch: Packed) -> Boxes:
    """Executes a padded batch on all devices. `batch.leaves` masks the result's padding."""
    return _start_packed(batch)()


def run(shape: Packed) -> Boxes:
    """Executes one shape. Pure, and differentiable in `shape.floats`; `vmap` it over a batch."""
    return shape.language.run(shape)


def _by_language(languages: Sequence[Language]) -> list[list[int]]:
    indices = defaultdict(list)
    for index, language in enumerate(languages):
        indices[language.name].append(index)
    return list(indices.values())


def _start_packed(batch: Packed) -> Callable[[], Boxes]:
    chunk = max(devices.scaled(_CHUNK_ROWS) // batch.floats.shape[1], 1)
    with _RUNNING[batch.language.name]:
        return devices.start_chunks(run, batch, chunk=chunk)


def _start_joined(shapes: packing.Joined) -> Callable[[], Boxes]:
    started = [(scenes, _start_packed(scenes.batch)) for scenes in packing.share_scenes(shapes)]

    def fetch() -> Boxes:
        count = len(shapes.paths)
        leaves = Boxes(*(np.empty((count, *shape), np.float32) for shape in ([3], [3], [3, 3])))
        for (batch, places), fetch_batch in started:
            for whole, part in zip(leaves, fetch_batch().select(batch.leaves), strict=True):
                whole[places] = part
        return leaves

    return fetch


def _by_shape(shapes: packing.Joined) -> Iterator[Boxes]:
    """Starts executing at once, and waits only when the first shape is asked for."""
    fetch = _start_joined(shapes)

    def each() -> Iterator[Boxes]:
        centre, size, axes = fetch()
        yield from (Boxes(centre[some], size[some], axes[some]) for some in shapes.leaf_slices())

    return each()
