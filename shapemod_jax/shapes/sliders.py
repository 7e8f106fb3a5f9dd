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
from shapemod_jax.shapes.parameters import Affine

DEAD = 0.02  # A float is dead if no corner moves faster than this.
_LEAST_FREEDOM = 0.05  # The singular values of the corners' Jacobian that count towards its rank.
_CARRY, _LONGEST_MOVE = 0.1, 0.5  # A trial move carries some corner this far, within this change.
_TOUCH = 0.04
_GROWTH, _ENOUGH_GROWTH = 1.3, 1.25
_NUDGE = 2e-3  # For central differences, which need no compilation beyond the executor's.
_BBOX = 3  # The first floats are the root's sides.
_CHUNK_PAIRS = 512

_Changes = Float[np.ndarray, "_trials _floats"]  # To a shape's floats. Shapes differ in both.
_Slopes = Float[np.ndarray, "sliders corners 3"]


class SliderMeasures(NamedTuple):
    """Means for a shape, and shares. The bbox lines are not counted."""

    numbers: float  # Floats and counts in calls.
    other_arguments: float
    dead: float  # Of the floats, those that move nothing.
    redundant: float  # Of the floats, those that add no freedom to the others.
    tearing: float  # Of the moves of live floats, those that split a shape which was in one piece.
    resizes: float  # Of the bbox's sides, those that the shape grows with, in one piece.


def measure_sliders(programs: Sequence[Program]) -> SliderMeasures:
    """The measures of some programs of a shape language."""
    maps = list(map(parameters.affine, programs))
    slopes = list(map(_corner_slopes, _execute(maps, list(map(_nudges, maps)))))
    moved = _execute(maps, list(map(_moves, maps, slopes)))
    counts = np.sum(list(map(_count, slopes, moved)), axis=0)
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


def _execute(maps: Sequence[Affine], changes: Sequence[_Changes]) -> list[Boxes]:
    """Each shape's leaves after each of its changes. All run at once, to spare the padding."""
    tables, rows = [], []
    for (table, offset, slopes, values), trials in zip(maps, changes, strict=True):
        tables += [table] * len(trials)
        rows += list(offset[None] + np.tensordot(values + trials, slopes, (1, 2)))
    leaves = execute_joined(packing.join(tables, np.concatenate(rows)))
    shapes, start = [], 0
    for shape, trials in zip(maps, changes, strict=True):
        places = start + np.arange(len(trials) * len(shape.table.paths))
        shapes.append(leaves.select(places.reshape(len(trials), -1)))
        start += len(places)
    return shapes


def _nudges(shape: Affine) -> _Changes:
    """None, then each slider up, then each down."""
    units = np.eye(len(shape.values))[_BBOX:]
    return _NUDGE * np.vstack([np.zeros(len(shape.values)), units, -units])


def _corner_slopes(nudged: Boxes) -> _Slopes:
    up, down = np.split(nudged.corners().reshape(len(nudged.size), -1, 3)[1:], 2)
    return (up - down) / (2 * _NUDGE)


def _speeds(slopes: _Slopes) -> Float[np.ndarray, " sliders"]:
    return np.linalg.norm(slopes, axis=-1).max(axis=1, initial=0)


def _moves(shape: Affine, slopes: _Slopes) -> _Changes:
    """None, then each side of the bbox grown, then each live slider moved up, and then down."""
    values, speeds = shape.values, _speeds(slopes)
    live = speeds > DEAD
    units = np.eye(len(values))[_BBOX:][live]
    moves = units * np.minimum(_CARRY / speeds[live], _LONGEST_MOVE)[:, None]
    growths = (_GROWTH - 1) * np.diag(values)[:_BBOX]
    return np.vstack([np.zeros(len(values)), growths, moves, -moves])


def _count(slopes: _Slopes, moved: Boxes) -> list[tuple[int, int]]:
    """For dead, redundant, tearing and resizes: how many cases are so, and how many there are."""
    sliders, corners, _ = slopes.shape
    strengths = np.linalg.svd(slopes.reshape(sliders, 3 * corners), compute_uv=False)
    (was_whole,), resized, slid = np.split(is_whole(moved), [1, 1 + _BBOX])
    extents = np.ptp(moved.corners()[: 1 + _BBOX], axis=(1, 2))
    has_grown = extents[1:].diagonal() > _ENOUGH_GROWTH * extents[0]
    return [
        (int(np.sum(_speeds(slopes) <= DEAD)), sliders),
        (sliders - np.sum(strengths > _LEAST_FREEDOM), sliders),
        (np.sum(~slid), len(slid)) if was_whole else (0, 0),
        (np.sum(has_grown & resized), _BBOX) if was_whole else (0, 0),
    ]


def _gap(pair: Boxes) -> Float[Array, ""]:
    return contact.gaps(pair)[0, 1]
