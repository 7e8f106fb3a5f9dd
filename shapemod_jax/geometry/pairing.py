"""Pairs the corners of two shapes, whatever the order of their leaves and their axes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Its packages load on first use, and are slow to.
from jaxtyping import Float, Int

from shapemod_jax.geometry.boxes import CORNERS, Boxes

# The 48 ways to number a box's corners: its axes in any order, and each from either end.
_NUMBERINGS = np.array(
    [
        np.abs(CORNERS[:, order] - flips) @ (4, 2, 1)
        for order in itertools.permutations(range(3))
        for flips in CORNERS
    ],
    int,
)
# Takes a table of 8 x 8 distances between corners to their mean under each numbering.
_MEANS = np.eye(8)[_NUMBERINGS].transpose(1, 2, 0) / 8
_ROWS = 32  # Of the table of costs at a time, so that memory grows only with its width.


class Pairing(NamedTuple):
    """For each pair, a leaf of the shape and where its corners should be."""

    leaves: Int[np.ndarray, " pairs"]
    goals: Float[np.ndarray, "pairs 8 3"]
    distance: float  # The mean, over all corners of all pairs.


def pair(shape: Boxes, target: Boxes) -> Pairing:
    """Matches leaves one to one at the least distance. Any left over take their nearest."""
    corners, goals = shape.corners(), target.corners()
    costs = np.empty((len(corners), len(goals)))
    numberings = np.empty(costs.shape, int)
    for start in range(0, len(corners), _ROWS):
        rows = slice(start, start + _ROWS)
        apart = scipy.spatial.distance.cdist(corners[rows].reshape(-1, 3), goals.reshape(-1, 3))
        means = np.tensordot(apart.reshape(-1, 8, len(goals), 8), _MEANS, ((1, 3), (0, 1)))
        costs[rows], numberings[rows] = means.min(axis=-1), means.argmin(axis=-1)

    ours, theirs = scipy.optimize.linear_sum_assignment(costs)
    spare_ours = np.delete(np.arange(len(corners)), ours)
    spare_theirs = np.delete(np.arange(len(goals)), theirs)
    ours = np.concatenate([ours, spare_ours, costs.argmin(axis=0)[spare_theirs]])
    theirs = np.concatenate([theirs, costs.argmin(axis=1)[spare_ours], spare_theirs])
    paired = goals[theirs[:, None], _NUMBERINGS[numberings[ours, theirs]]]
    return Pairing(ours, paired, float(costs[ours, theirs].mean()))


def pair_shapes(
    leaves: Boxes, targets: Boxes, shapes: Sequence[slice]
) -> Float[np.ndarray, "leaves 8 3"]:
    """Where each leaf's corners should be, in many shapes that each have a near copy as a target.

    Shapes lie end to end, in the same slices of `leaves` and of `targets`.
    """
    ours, theirs = _descriptions(leaves), _descriptions(targets)
    assign, cdist = scipy.optimize.linear_sum_assignment, scipy.spatial.distance.cdist
    partners = [some.start + assign(cdist(ours[some], theirs[some]))[1] for some in shapes]
    corners, goals = leaves.corners(), targets.select(np.concatenate(partners)).corners()
    apart = np.sqrt(sum((corners[:, :, None, k] - goals[:, None, :, k]) ** 2 for k in range(3)))
    numberings = _NUMBERINGS[np.tensordot(apart, _MEANS, 2).argmin(axis=1)]
    return np.take_along_axis(goals, numberings[..., None], axis=1)


def _descriptions(boxes: Boxes) -> Float[np.ndarray, "boxes 12"]:
    """Points that are about as far apart as the boxes' corners, however those are numbered."""
    stretch = (boxes.axes * np.abs(boxes.size[:, None]) / 2) @ boxes.axes.swapaxes(1, 2)
    return np.hstack([boxes.centre, stretch.reshape(-1, 9)], dtype=float)
