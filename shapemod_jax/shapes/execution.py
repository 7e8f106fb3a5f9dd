"""Executes programs of any shape language, in batches."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.program import Program
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import Packed, PartTable, tabulate

_CHUNK_ROWS = 2048  # Rows a device at a time: what an executor makes of them stays in its cache.


def execute(programs: Sequence[Program]) -> list[Boxes]:
    """Returns each program's leaves, as NumPy arrays, in the order of its lines."""
    return execute_tables([tabulate(program) for program in programs])


def execute_tables(tables: Sequence[PartTable]) -> list[Boxes]:
    """`execute`, from the programs' tables."""
    leaves = {}
    for indices, shapes in join_by_language(tables):
        centre, size, axes = execute_joined(shapes)
        for index, some in zip(indices, shapes.leaf_slices(), strict=True):
            leaves[index] = Boxes(centre[some], size[some], axes[some])
    return [leaves[index] for index in range(len(tables))]


def join_by_language(tables: Sequence[PartTable]) -> list[tuple[list[int], packing.Joined]]:
    """For each language among some tables, the indices of its tables, and those joined."""
    by_language = defaultdict(list)
    for index, table in enumerate(tables):
        by_language[table.language.name].append(index)
    return [(some, packing.join([tables[i] for i in some])) for some in by_language.values()]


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
    return devices.map_chunks(run, batch, chunk=chunk)


def run(shape: Packed) -> Boxes:
    """Executes one shape. Pure, and differentiable in `shape.floats`; `vmap` it over a batch."""
    return shape.language.run(shape)
