"""Measures how good a program's floats are as sliders, by moving each and looking at the boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax import devices
from shapemod_jax.geometry import contact
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.program import Program
from shapemod_jax.shapes import packing, parameters
from shapemod_jax.shapes.execution import execute_joined

DEAD = 0.02  # A float is dead if no corner moves faster than this.
_LEAST_FREEDOM = 0.05  # The singular values of the corners' Jacobian that count towards its rank.
_CARRY, _LONGEST_MOVE = 0.1, 0.5  # A trial move carries some corner this far, within this change.
_TOUCH = 0.04
_GROWTH, _ENOUGH_GROWTH = 1.3, 1.25
_NUDGE = 2e-3  # For central differences, which need no compilation beyond the executor's.
_BBOX = 3  # The first floats are the root's sides.
_CHUNK_PAIRS = 512


class SliderMeasures(NamedTuple):
    """Means for a shape, and shares. The bbox lines are not counted."""

    numbers: float  # Floats and counts in calls.
    other_arguments: float
    dead: float  # Of the floats, those that move nothing.
    redundant: float  # Of the floats, those that add no freedom to the others.
    tearing: float  # Of the moves of live floats, those that split a shape which was in one piece.
    resizes: float  # Of the bbox's sides, those that the shape grows with, in one piece.


def measure_sliders(programs: Sequence[Program]) -> SliderMeasures:
    """The measures of some programs of a shape language. It takes some 30 ms a program."""
    counts = np.sum([_count(program) for program in programs], axis=0)
    shares = counts[:, 0] / np.maximum(counts[:, 1], 1)
    return SliderMeasures(*count_arguments(programs), *shares.tolist())


def count_arguments(programs: Sequence[Program]) -> tuple[float, float]:
    """The numbers, and the other arguments, in the text of a mean program's calls."""
    arguments = [
        argument
        for program in programs
        for subprogram in program.subprograms
        for call in subprogram.calls
        for line in program.library.language.split_line(call)
        for argument in line.arguments
    ]
    others = sum(isinstance(argument, str | bool) for argument in arguments)
    return (len(arguments) - others) / len(programs), others / len(programs)


def is_whole(shapes: Boxes) -> Bool[np.ndarray, " shapes"]:
    """Whether each shape, along the first axis of the arrays, is in one piece."""
    count, leaves, _ = shapes.size.shape
    corners = shapes.corners()
    low, high = corners.min(axis=2), corners.max(axis=2)
    apart = np.maximum(low[:, :, None] - high[:, None], low[:, None] - high[:, :, None]).clip(min=0)
    shape, first, second = np.nonzero(np.triu(np.linalg.norm(apart, axis=-1) <= _TOUCH, 1))
    # Bounding boxes have the last word on upright boxes only.
    is_tilted = np.abs(shapes.axes).max(axis=-1).min(axis=-1) < 1 - 1e-6
    doubtful = np.flatnonzero(is_tilted[shape, first] | is_tilted[shape, second])
    touching = np.ones(len(shape), bool)
    if len(doubtful):
        pairs = shapes.select((shape[doubtful, None], np.stack([first, second], 1)[doubtful]))
        touching[doubtful] = devices.map_chunks(_gap, pairs, chunk=_CHUNK_PAIRS) <= _TOUCH
    edges = np.stack([shape * leaves + first, shape * leaves + second])[:, touching]
    # Each leaf takes the least label among its neighbours, until a piece has one label.
    pieces = np.arange(count * leaves)
    while (pieces[edges[0]] != pieces[edges[1]]).any():
        np.minimum.at(pieces, edges.ravel(), pieces[edges[::-1].ravel()])
        pieces = pieces[pieces]
    return np.ptp(pieces.reshape(count, leaves), axis=1) == 0


def _count(program: Program) -> list[tuple[int, int]]:
    """For dead, redundant, tearing and resizes: how many cases are so, and how many there are."""
    table, offset, slopes_of_rows, values = parameters.affine(program)
    one = packing.join([table], offset)

    def shapes_for(floats: Float[np.ndarray, "trials floats"]) -> Boxes:
        rows = offset[None] + np.tensordot(floats, slopes_of_rows, (1, 2))
        leaves = execute_joined(one.with_trials(rows))
        return Boxes(*(array.reshape(len(floats), -1, *array.shape[1:]) for array in leaves))

    units = np.eye(len(values))[_BBOX:]
    nudged = shapes_for(values + _NUDGE * np.vstack([np.zeros(len(values)), units, -units]))
    up, down = np.split(nudged.corners()[1:].reshape(2 * len(units), 8 * len(table.paths), 3), 2)
    slopes = (up - down) / (2 * _NUDGE)
    speeds = np.linalg.norm(slopes, axis=-1).max(axis=1, initial=0)
    jacobian = slopes.reshape(len(units), 24 * len(table.paths))
    rank = np.count_nonzero(np.linalg.svd(jacobian, compute_uv=False) > _LEAST_FREEDOM)

    live = speeds > DEAD
    moves = units[live] * np.minimum(_CARRY / speeds[live], _LONGEST_MOVE)[:, None]
    growths = (_GROWTH - 1) * np.diag(values)[:_BBOX]
    moved = shapes_for(values + np.vstack([np.zeros(len(values)), growths, moves, -moves]))
    (was_whole,), resized, slid = np.split(is_whole(moved), [1, 1 + _BBOX])
    extents = np.ptp(moved.corners()[: 1 + _BBOX], axis=(1, 2))
    has_grown = extents[1:].diagonal() > _ENOUGH_GROWTH * extents[0]
    return [
        (np.sum(~live), len(units)),
        (len(units) - int(rank), len(units)),
        (np.sum(~slid), len(slid)) if was_whole else (0, 0),
        (np.sum(has_grown & resized), _BBOX) if was_whole else (0, 0),
    ]


def _gap(pair: Boxes) -> Float[Array, ""]:
    return contact.gaps(pair)[0, 1]
