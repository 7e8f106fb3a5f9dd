"""Drift: how far refactoring moves a shape's corners. The objective does not see it; users do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.pairing import pair_shapes
from shapemod_jax.language.program import Program
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.execution import execute_joined, join_by_language
from shapemod_jax.shapes.language import NONE, Outline, PartName, PartTable, tabulate

_NO_LEAVES = np.zeros(0, int)
_TOGETHER = 4096  # Shapes whose tables are kept at one time.


class Drift(NamedTuple):
    distance: float  # Of the corner that moved most. Infinite if a part has collapsed.
    subprograms: list[str]  # Those that place that corner's leaf.


class Sorting(NamedTuple):
    """How to take the leaves of some joined tables from the order of their lines to outlines'."""

    names: list[list[list[PartName]]]  # Of each outline.
    order: Int[np.ndarray, " leaves"]


def outlines(programs: Sequence[Program]) -> list[Outline]:
    found: dict[int, Outline] = {}
    for start in range(0, len(programs), _TOGETHER):
        tables = list(map(tabulate, programs[start : start + _TOGETHER]))
        for indices, shapes in join_by_language(tables):
            sorting = sort_leaves([tables[index] for index in indices])
            made = outlines_of(shapes, sorting, execute_joined(shapes).corners())
            found.update(zip((start + index for index in indices), made, strict=True))
    return [found[index] for index in range(len(programs))]


def source_outlines(sources: Boxes, converted: Sequence[PartTable]) -> list[Outline]:
    """Some shapes' leaves, given end to end, with the names and the order of their conversions'."""
    shapes = packing.join(converted)
    corners = pair_shapes(execute_joined(shapes), sources, shapes.leaf_slices())
    return outlines_of(shapes, sort_leaves(converted), corners)


def sort_leaves(tables: Sequence[PartTable]) -> Sorting:
    """Sorts each shape's leaves by their names. Copies keep their order."""
    names: list[list[list[PartName]]] = []
    order: list[int] = []
    for table in tables:
        as_written, start = table.leaf_names(), len(order)
        leaves = sorted(range(len(as_written)), key=as_written.__getitem__)
        names.append([as_written[leaf] for leaf in leaves])
        order += [start + leaf for leaf in leaves]
    return Sorting(names, np.array(order))


def outlines_of(
    shapes: packing.Joined, sorting: Sorting, corners: Float[np.ndarray, "leaves 8 3"]
) -> list[Outline]:
    """Outlines from the corners of some shapes' leaves, which are in the order of the lines."""
    is_flat = shapes.floats[:, shapes.language.columns.is_side].min(axis=1) < 1e-9
    rows = shapes.rows_on_paths[sorting.order]
    is_collapsed = (is_flat[rows] & (rows != NONE)).any(axis=1)
    collapsed = set(np.flatnonzero(is_collapsed).tolist())
    corners = corners[sorting.order]
    return [
        Outline(names, corners[some], _NO_LEAVES)
        if collapsed.isdisjoint(range(some.start, some.stop))
        else Outline(names, corners[some], np.flatnonzero(is_collapsed[some]))
        for names, some in zip(sorting.names, shapes.leaf_slices(), strict=True)
    ]


def drift(before: Outline, after: Outline) -> Drift:
    """Compares two versions of one shape."""
    if len(after.collapsed):
        leaf, distance = after.collapsed[0], np.inf
    else:
        moves = after.corners - before.corners
        squares = np.einsum("lci,lci->lc", moves, moves).ravel()
        corner = int(squares.argmax())
        leaf, distance = corner // 8, float(squares[corner]) ** 0.5
    return Drift(distance, [name for name, _ in before.names[leaf]])
