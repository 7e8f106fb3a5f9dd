"""Moves and stretches leaves so that an edit leaves every joint closed.

Each axis is one linear least-squares problem. A leaf has two unknowns, a shift `t` and a growth
`g`, and its point at `s` (from -1/2 at one end to 1/2 at the other) moves by `t + s g`. Joints ask
that two such points move together, and the edit *pins* some ends. Growth costs `g² / length`, so
long sides share it in proportion, and costs far more across a thin side, which therefore keeps its
thickness.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.deforming.joints import Joints, ramp, to_local
from shapemod_jax.deforming.leaves import TOUCH, UP, Leaves, Mask, side_along
from shapemod_jax.geometry.boxes import Boxes

LOW, MIDDLE, HIGH = -0.5, 0.0, 0.5
# The weights of squared errors, beside 1 for the growth of a long side of length 1.
FIRM, GENTLE = 1e8, 1e2
_FROZEN, _THIN, _JOINT, _SLIDING, _TILTING, _STAYING = 1e10, 1e6, 1e5, 1e2, 10.0, 1e-4


class Pin(NamedTuple):
    """Asks that one end of some leaves, or their middle, move along an axis."""

    leaves: Mask
    end: float  # `LOW`, `MIDDLE` or `HIGH`.
    shift: float
    weight: float = FIRM


class _Levers(NamedTuple):
    """How the leaves grow along one axis."""

    sides: Bool[np.ndarray, "leaves 3"]  # Those that take part.
    lengths: Float[np.ndarray, " leaves"]  # What those sides span on the axis.
    shares: Float[np.ndarray, "leaves 3"]  # Of that, each side's, with its direction's sign.
    stiffness: Float[np.ndarray, " leaves"]


def at_end(leaves: Leaves, axis: int, end: float) -> Mask:
    """The leaves that reach one end of the shape."""
    ends = np.sign(end) * leaves.spans[int(end > 0), :, axis]
    return ends > ends.max() - TOUCH / 2


def end_pins(leaves: Leaves, axis: int, low: float, high: float, weight: float = FIRM) -> list[Pin]:
    """Pins for the two ends of the shape."""
    return [
        Pin(at_end(leaves, axis, end), end, shift, weight)
        for end, shift in ((LOW, low), (HIGH, high))
    ]


def mend(
    before: Leaves,
    joints: Joints,
    axis: int,
    pins: Sequence[Pin],
    *,
    after: Leaves | None = None,
    frozen: Mask | None = None,
) -> Leaves:
    """Closes the joints on one axis.

    Args:
      before: The leaves before the edit.
      joints: Their joints.
      axis: The axis to move along.
      pins: The moves to make, counted from `before`.
      after: The same leaves, if the edit has changed some already.
      frozen: The leaves that must not grow.
    """
    after = before if after is None else after
    count, levers = len(before), _levers(before, joints, axis)
    points, pairs, weights = _anchors(before, joints, axis)
    matrix, wanted = np.zeros((len(pairs), 2 * count)), np.zeros(len(pairs))
    for leaf, sign in zip(pairs.T, (1, -1), strict=True):
        old, new = before.boxes.select(leaf), after.boxes.select(leaf)
        local = to_local(old, points[:, None])[:, 0]
        along = ramp(local, old.size, joints.margins[leaf]).clip(LOW, HIGH)
        matrix[np.arange(len(leaf)), leaf] = sign
        matrix[np.arange(len(leaf)), count + leaf] = sign * (along * levers.shares[leaf]).sum(1)
        carried = (new.axes[:, axis] * (local + along * (new.size - old.size))).sum(axis=1)
        wanted -= sign * (new.centre[:, axis] + carried)

    stiffness = levers.stiffness if frozen is None else np.where(frozen, _FROZEN, levers.stiffness)
    normal = matrix.T @ (matrix * weights[:, None])
    normal += np.diag(np.concatenate([np.full(count, _STAYING), stiffness]))
    right = matrix.T @ (wanted * weights)
    low, high = (after.spans - before.spans)[..., axis]
    for pin in pins:
        leaf = np.flatnonzero(pin.leaves)
        remaining = pin.shift - ((HIGH - pin.end) * low + (pin.end - LOW) * high)[leaf]
        for row, factor in (leaf, 1.0), (count + leaf, pin.end):
            normal[row, leaf] += pin.weight * factor
            normal[row, count + leaf] += pin.weight * factor * pin.end
            right[row] += pin.weight * factor * remaining
    shifts, growths = np.split(np.linalg.solve(normal, right), 2)
    factors = np.where(levers.sides, 1 + (growths / levers.lengths)[:, None], 1)
    return after.with_boxes(scaled(after.boxes, axis, shifts, factors))


def scaled(
    boxes: Boxes,
    axis: int,
    shifts: Float[np.ndarray, " leaves"],
    factors: Float[np.ndarray, "leaves 3"],
) -> Boxes:
    """Shifts boxes along an axis, and scales what each of their sides spans on it."""
    edges = boxes.axes * boxes.size[:, None]
    edges[:, axis] *= factors.clip(min=1e-3)
    size = np.linalg.norm(edges, axis=1)
    # A tilted box is sheared by that. These are the nearest square axes, long sides counting most.
    left, _, right = np.linalg.svd(edges * (size + 0.01 * size.max(axis=1, keepdims=True))[:, None])
    return Boxes(boxes.centre + np.outer(shifts, np.eye(3)[axis]), size, left @ right)


def _levers(leaves: Leaves, joints: Joints, axis: int) -> _Levers:
    """A box grows by its side along the axis. If that is thin, a slanting box slants further."""
    spans = leaves.boxes.axes[:, axis] * leaves.boxes.size
    aligned = side_along(leaves.boxes, axis)
    is_long = joints.is_long[aligned]
    slant = np.abs(spans * joints.is_long).sum(axis=1)
    slants = ~is_long & (slant > TOUCH)
    is_slanting = joints.is_long & (np.abs(spans) > TOUCH)
    sides = np.where(slants[:, None], joints.is_long, aligned | (is_long[:, None] & is_slanting))
    lengths = np.abs(spans * sides).sum(axis=1)
    stiffness = np.select([is_long, slants], [1.0, _TILTING], _THIN) / lengths
    return _Levers(sides, lengths, spans * sides / lengths[:, None], stiffness)


def _anchors(
    leaves: Leaves, joints: Joints, axis: int
) -> tuple[Float[np.ndarray, "n 3"], Int[np.ndarray, "n 2"], Float[np.ndarray, " n"]]:
    """The points at which pairs are held together, the pairs, and the weights.

    Two leaves that are long on the axis and lie along each other are held at both ends of their
    patch. Others are held at one point: the outer end if the patch is near the shape's side, so
    that a leg thickens inwards.
    """
    along = joints.patches[..., axis]
    ends = []
    for extreme in along.min(axis=1), along.max(axis=1):
        is_there = (np.abs(along - extreme[:, None]) < 1e-4)[..., None]
        ends.append((joints.patches * is_there).sum(axis=1) / is_there.sum(axis=1))
    start, end = leaves.bounds()[:, axis]
    place = (along.mean(axis=1) - start) / (end - start)
    share = np.select([place < 0.25, place > 0.75], [0.0, 1.0], 0.5)
    if axis == UP:
        share = np.full(len(place), 0.5)

    aligned = side_along(leaves.boxes, axis)
    is_long, lengths = joints.is_long[aligned], leaves.boxes.size[aligned]
    length = np.ptp(along, axis=1)
    is_seam = is_long[joints.pairs].all(axis=1) & (length > 0.5 * lengths[joints.pairs].min(axis=1))
    first = ends[0] + np.where(is_seam, 0, share)[:, None] * (ends[1] - ends[0])
    points = np.concatenate([first, ends[1][is_seam]])
    pairs = np.concatenate([joints.pairs, joints.pairs[is_seam]])

    # A joint that is part-way along a long side can slide there without opening.
    inset = np.abs(leaves.spans[:, pairs, axis] - points[None, :, None, axis]).min(axis=0)
    slides = (is_long[pairs] & (inset > joints.margins[aligned][pairs] + TOUCH)).any(axis=1)
    # Slats that are close together are neighbours, and are not joined.
    is_open = leaves.having("slat")[pairs].all(axis=1) & ~is_long[pairs].any(axis=1)
    return points, pairs, np.select([is_open, slides], [_STAYING, _SLIDING], _JOINT)
