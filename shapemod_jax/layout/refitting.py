"""Moves all of a shape's floats together, to bring its worst corner back to where it should be.

A macro's arguments are fitted to the text of one call at a time, so their errors pile up. Here the
corners are linearised in all the floats, and `shapes.minimax` finds the best step.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from shapemod_jax import devices
from shapemod_jax.language.program import Program
from shapemod_jax.layout.rows import SIZE, WIDTH
from shapemod_jax.layout.slopes import TO_CORNERS, linearise
from shapemod_jax.shapes import hierarchy, minimax, packing, parameters
from shapemod_jax.shapes.drift import outline_order, outlines, outlines_of
from shapemod_jax.shapes.execution import execute_joined
from shapemod_jax.shapes.language import Outline
from shapemod_jax.shapes.parameters import Affine

_MOST = 160  # A shape with more floats or leaves is left as it is.
_TOGETHER = 1024  # Shapes whose slopes are kept at one time.
_CHUNK_ENTRIES = 2**13  # Leaves times floats, solved at a time: their slopes stay in the cache.
_DECIMALS = 4


def refit(programs: Sequence[Program], goals: Sequence[Outline]) -> list[tuple[Program, Outline]]:
    """Refits each program to where the corners of its leaves should be, and executes it."""
    small: list[int] = []
    large: list[int] = []
    for index, (program, goal) in enumerate(zip(programs, goals, strict=True)):
        is_small = max(len(parameters.values(program)), len(goal.names)) <= _MOST
        (small if is_small else large).append(index)
    kept = [hierarchy.with_child_bboxes(programs[index]) for index in large]
    results = dict(zip(large, zip(kept, outlines(kept), strict=True), strict=True))
    for some in _chunks(small, _TOGETHER):
        refitted = _refit_together([programs[i] for i in some], [goals[i] for i in some])
        results.update(zip(some, refitted, strict=True))
    return [results[index] for index in range(len(programs))]


def _refit_together(
    programs: Sequence[Program], goals: Sequence[Outline]
) -> Iterator[tuple[Program, Outline]]:
    maps = list(map(parameters.affine, programs))
    tables, values = [shape.table for shape in maps], [shape.values for shape in maps]
    shapes = packing.join(tables, np.concatenate(list(map(Affine.rows, maps, values))))
    wanted = np.empty((len(shapes.paths), 8, 3))
    wanted[outline_order(shapes)] = np.concatenate([goal.corners for goal in goals])

    misfit = _Misfit(shapes, maps, wanted)
    for some, leaves, floats in _alike_in_size(maps):
        steps = minimax.best_steps(misfit.problems(some, leaves, floats))
        for index, step in zip(some, steps, strict=True):
            if step.any():
                values[index] = (values[index] + step[: len(values[index])]).round(_DECIMALS) + 0.0

    rows = list(map(Affine.rows, maps, values))
    shapes = shapes._replace(floats=np.concatenate(rows))
    made = outlines_of(shapes, execute_joined(shapes).corners())
    return zip(map(_written, programs, values, maps, rows), made, strict=True)


class _Misfit:
    """How far some shapes' corners are from their goals, and how their floats move them."""

    def __init__(
        self,
        shapes: packing.Joined,
        maps: Sequence[Affine],
        wanted: Float[np.ndarray, "leaves 8 3"],
    ) -> None:
        self._shapes, self._maps = shapes, maps
        vectors, slopes = linearise(shapes)
        self._misses = (TO_CORNERS @ vectors - wanted).astype(np.float32)
        self._vector_slopes = slopes.reshape(len(slopes), -1, 4 * 3).mT
        self._sides = shapes.floats[:, SIZE].astype(np.float32)

    def problems(self, some: list[int], leaves: int, floats: int) -> minimax.Problems:
        """Those of some of the shapes, padded to so many leaves and floats."""
        shapes, count = self._shapes, len(some)
        row, _ = _padded_ranges(shapes.row_counts, some, int(shapes.row_counts[some].max()))
        leaf, is_leaf = _padded_ranges(shapes.leaf_counts, some, leaves)
        row_slopes = np.zeros((*row.shape, WIDTH, floats), np.float32)
        for padded, slopes in zip(row_slopes, (self._maps[i].slopes for i in some), strict=True):
            padded[: len(slopes), :, : slopes.shape[2]] = slopes

        # The chain rule: from the floats to the rows on a path, to a leaf's vectors, to corners.
        on_paths = row_slopes[np.arange(count)[:, None, None], shapes.paths[leaf]]
        of_vectors = self._vector_slopes[leaf] @ on_paths.reshape(count, leaves, -1, floats)
        of_vectors[~is_leaf] = 0
        by_axis = np.moveaxis(of_vectors.reshape(count, leaves, 4, 3, floats), 3, 1)
        misses = np.moveaxis(self._misses[leaf] * is_leaf[..., None, None], 3, 1)
        return minimax.Problems(
            misses.reshape(count, -1),
            (TO_CORNERS @ by_axis).reshape(count, -1, floats),
            self._sides[row].reshape(count, -1),
            row_slopes[:, :, SIZE].reshape(count, -1, floats),
        )


def _padded_ranges(counts: np.ndarray, some: list[int], length: int) -> tuple[np.ndarray, ...]:
    """The indices of some lists that lie end to end, padded with each one's first, and a mask."""
    is_real = packing.is_within(counts[some], length)
    return packing.starts(counts)[some, None] + np.arange(length) * is_real, is_real


def _alike_in_size(maps: Sequence[Affine]) -> Iterator[tuple[list[int], int, int]]:
    """Deals shapes into chunks, and gives each with the leaves and the floats to pad it to."""
    by_size = defaultdict(list)
    for index, shape in enumerate(maps):
        leaves = devices.bucket(len(shape.table.paths), least=6, growth=1.4)
        by_size[leaves, devices.bucket(len(shape.values), least=12, growth=1.3)].append(index)
    for (leaves, floats), alike in by_size.items():
        for some in _chunks(alike, max(_CHUNK_ENTRIES // (leaves * floats), 1)):
            yield some, leaves, floats


def _chunks(indices: list[int], size: int) -> Iterator[list[int]]:
    return (indices[start : start + size] for start in range(0, len(indices), size))


def _written(program: Program, values: np.ndarray, shape: Affine, rows: np.ndarray) -> Program:
    """`with_values`, which need not place the parts again to know the children's bboxes."""
    root, *children = parameters.with_arguments(program, values.tolist()).subprograms
    holders = {part: row for row, (_, part) in enumerate(shape.table.names)}
    sizes = rows[:, SIZE].round(9).tolist()
    resized = (child.with_context(sizes[holders[child.name]]) for child in children)
    return Program(program.name, (root, *resized), program.library)
