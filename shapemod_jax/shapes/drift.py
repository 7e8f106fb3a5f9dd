"""Drift: how far refactoring moves a shape's corners. The objective does not see it; users do."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.pairing import pair_shapes
from shapemod_jax.language.program import Program
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.execution import execute_joined, map_batches
from shapemod_jax.shapes.language import NONE, Outline

_NO_LEAVES = np.zeros(0, int)


class Drift(NamedTuple):
    distance: float  # Of the corner that moved most. Infinite if a part has collapsed.
    subprograms: list[str]  # Those that place that corner's leaf.


def outlines(programs: Sequence[Program]) -> list[Outline]:
    return map_batches(
        lambda _, shapes: outlines_of(shapes, execute_joined(shapes).corners()), programs
    )


def source_outlines(sources: Boxes, converted: packing.Joined) -> list[Outline]:
    """Some shapes' leaves, given end to end, with the names and the order of their conversions'."""
    corners = pair_shapes(execute_joined(converted), sources, converted.leaf_slices())
    return outlines_of(converted, corners)


def outline_order(shapes: packing.Joined) -> Int[np.ndarray, " leaves"]:
    """Sorts each shape's leaves by the names on their paths. Copies keep their order."""
    places = dict(zip(sorted(set(shapes.names)), itertools.count()))
    by_row = np.array([*map(places.__getitem__, shapes.names), NONE])  # The last is for `NONE`.
    shape = np.arange(len(shapes.leaf_counts)).repeat(shapes.leaf_counts)
    return np.lexsort([*by_row[shapes.rows_on_paths].T[::-1], shape])


def outlines_of(shapes: packing.Joined, corners: Float[np.ndarray, "leaves 8 3"]) -> list[Outline]:
    """Outlines from the corners of some shapes' leaves, which are in the order of the lines."""
    is_flat = shapes.floats[:, shapes.language.columns.is_side].min(axis=1) < 1e-9
    order = outline_order(shapes)
    rows = shapes.rows_on_paths[order]
    is_collapsed = (is_flat[rows] & (rows != NONE)).any(axis=1)
    has_collapsed = np.logical_or.reduceat(is_collapsed, packing.starts(shapes.leaf_counts))
    on_paths = list(map(shapes.names.__getitem__, rows[rows != NONE].tolist()))
    ends = (rows != NONE).sum(axis=1).cumsum().tolist()
    names, corners = list(map(on_paths.__getitem__, map(slice, [0, *ends], ends))), corners[order]
    return [
        Outline(
            names[some], corners[some], np.flatnonzero(is_collapsed[some]) if has else _NO_LEAVES
        )
        for some, has in zip(shapes.leaf_slices(), has_collapsed.tolist(), strict=True)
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
