"""Finds the parts of every sub-program of many shapes, a level of their hierarchies at a time.

A part is a leaf, or the tight box round a group of leaves, which is then the frame of its own.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.geometry.boxes import CORNERS, Boxes, rotate
from shapemod_jax.layout import tilts
from shapemod_jax.layout.commands import HINGE, MID
from shapemod_jax.layout.copies import Child, gather_copies
from shapemod_jax.layout.executor import HINGE_POINTS
from shapemod_jax.layout.spelling import TOUCH
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import NONE

DECIMALS = 4
_LEAST_SIDE = 1e-3
_TOP, _BOT, _MID = map(HINGE.choices.index, ("top", "bot", MID))


class Allowance(NamedTuple):
    """How far a corner may move for the sake of a simpler program."""

    tilt: float = 0.015  # When a tilt is left out.
    copy: float = 0.06  # When a part is written as a copy of another.


class _Group(NamedTuple):
    """The leaves of one sub-program."""

    leaves: Sequence[int]
    children: list[Child]  # To be filled in.


class _Leaves(NamedTuple):
    """Leaves in the frames of their sub-programs. Those of one part are next to each other."""

    centres: Float[np.ndarray, "leaves 3"]
    size: Float[np.ndarray, "leaves 3"]
    axes: Float[np.ndarray, "leaves 3 3"]
    angles: Float[np.ndarray, "leaves 3"]  # Those that are worth writing.
    corners: Float[np.ndarray, "leaves 8 3"]
    part: Int[np.ndarray, " leaves"]
    starts: Int[np.ndarray, " parts"]  # Each part's first leaf.


def find_parts(shapes: packing.Joined, boxes: Boxes, allowance: Allowance) -> list[list[Child]]:
    """The parts of each shape's root, given all the shapes' leaves end to end."""
    boxes = tilts.nearest_to_upright(boxes)
    corners = boxes.corners()
    counts = shapes.leaf_counts
    firsts, heights = packing.starts(counts), corners[..., 1].min(axis=1)
    on_floor = heights < np.minimum.reduceat(heights, firsts).repeat(counts) + 2 * TOUCH
    paths = shapes.rows_on_paths
    last_rows = paths[np.arange(len(paths)), (paths != NONE).sum(axis=1) - 1]

    groups = roots = [_Group(leaves, []) for leaves in map(range, firsts, firsts + counts)]
    origins, frames = np.zeros((len(roots), 3)), np.tile(np.eye(3), (len(roots), 1, 1))
    for rows in paths.T:
        owners, members = _split(groups, rows.tolist())
        sizes = np.array(list(map(len, members)))
        leaves, owner = np.concatenate(members), np.repeat(owners, sizes)
        frame = origins[owner], frames[owner]
        seen = _seen_from(*frame, boxes.select(leaves), corners[leaves], sizes, allowance.tilt)
        parts, angles = _part_boxes(seen, sizes > 1, allowance.tilt)
        hinges, spans = _stood_upright(parts, np.logical_or.reduceat(on_floor[leaves], seen.starts))

        points = seen.corners.reshape(-1, 3)
        first = leaves[seen.starts]
        named_by = np.where(sizes > 1, rows[first], last_rows[first])
        ends = 8 * sizes.cumsum()
        described = map(
            Child,
            [shapes.names[row][1] for row in named_by.tolist()],
            itertools.count(),
            parts.centre.tolist(),
            parts.size.round(DECIMALS).tolist(),
            spans.tolist(),
            hinges.tolist(),
            angles.round(DECIMALS + 1).tolist(),
            map(points.__getitem__, map(slice, [0, *ends.tolist()], ends.tolist())),
            [[] for _ in members],
            [{} for _ in members],
        )
        found: list[list[Child]] = [[] for _ in groups]
        for group_number, child in zip(owners, described, strict=True):
            found[group_number].append(child)

        inner = []
        for group, children in zip(groups, found, strict=True):
            group.children.extend(gather_copies(children, allowance.copy))
            inner += [child for child in group.children if len(members[child.number]) > 1]
        if not inner:
            break
        groups = [_Group(members[child.number], child.children) for child in inner]
        chosen = np.array([child.number for child in inner])
        outer = np.array(owners)[chosen]
        origins = origins[outer] + rotate(frames[outer], parts.centre[chosen])
        frames = frames[outer] @ parts.axes[chosen]
    return [root.children for root in roots]


def _split(groups: Sequence[_Group], rows: Sequence[int]) -> tuple[list[int], list[list[int]]]:
    """For each part, its group and its leaves: those of the group that share a row."""
    owners: list[int] = []
    members: list[list[int]] = []
    for owner, group in enumerate(groups):
        by_row = defaultdict(list)
        for leaf in group.leaves:
            by_row[rows[leaf]].append(leaf)
        owners += [owner] * len(by_row)
        members += by_row.values()
    return owners, members


def _seen_from(
    origins: Float[np.ndarray, "leaves 3"],
    frames: Float[np.ndarray, "leaves 3 3"],
    boxes: Boxes,
    corners: Float[np.ndarray, "leaves 8 3"],
    sizes: Int[np.ndarray, " parts"],
    least_tilt: float,
) -> _Leaves:
    axes = frames.mT @ boxes.axes
    return _Leaves(
        rotate(frames.mT, boxes.centre - origins),
        boxes.size.clip(min=_LEAST_SIDE),
        axes,
        tilts.visible(tilts.angles_of(axes), boxes.size, least_tilt),
        (corners - origins[:, None]) @ frames,
        np.arange(len(sizes)).repeat(sizes),
        packing.starts(sizes),
    )


def _part_boxes(
    seen: _Leaves, is_group: Bool[np.ndarray, " parts"], least_tilt: float
) -> tuple[Boxes, Float[np.ndarray, "parts 3"]]:
    """Each part's box and its angles: a leaf's own, or the tight box round a group's leaves."""
    shared, remaining = _shared_tilts(seen, least_tilt)
    angles = np.where(is_group[:, None], shared, seen.angles[seen.starts])
    turns = tilts.axes_of(angles)
    turn = turns[seen.part]
    # A tilt that will not be written must not widen the box.
    upright = rotate(turn.mT, seen.centres)[:, None] + (CORNERS[None] - 0.5) * seen.size[:, None]
    is_tilted = np.count_nonzero(remaining, axis=1) > 0
    inside = np.where(is_tilted[:, None, None], seen.corners @ turn, upright)
    low = np.minimum.reduceat(inside.reshape(-1, 3), 8 * seen.starts)
    high = np.maximum.reduceat(inside.reshape(-1, 3), 8 * seen.starts)
    centre = np.where(is_group[:, None], rotate(turns, low + high) / 2, seen.centres[seen.starts])
    size = np.where(is_group[:, None], (high - low).clip(min=_LEAST_SIDE), seen.size[seen.starts])
    return Boxes(centre, size, turns), angles


def _shared_tilts(
    seen: _Leaves, least_tilt: float
) -> tuple[Float[np.ndarray, "parts 3"], Float[np.ndarray, "leaves 3"]]:
    """The tilt of each whole group that leaves the fewest to its leaves, and those."""

    def total(angles: np.ndarray) -> np.ndarray:
        return np.add.reduceat(angles.sum(axis=1), seen.starts)

    largest = np.lexsort([-np.linalg.norm(seen.size, axis=1), seen.part])[seen.starts]
    best, remaining = np.zeros((len(largest), 3)), seen.angles
    for shared in seen.angles[largest] * (1, 0, 0), seen.angles[largest]:
        relative = tilts.angles_of(tilts.axes_of(shared).mT[seen.part] @ seen.axes)
        rest = tilts.visible(relative, seen.size, least_tilt)
        written = (shared != 0).sum(axis=1) + total(rest != 0)
        is_better = written < (best != 0).sum(axis=1) + total(remaining != 0)
        # Splayed legs share nothing, though one leg's tilt would spare a few of theirs.
        is_better &= total(np.abs(rest)) < total(np.abs(seen.angles)) / 2
        best = np.where(is_better[:, None], shared, best)
        remaining = np.where(is_better[seen.part, None], rest, remaining)
    return best, remaining


def _stood_upright(
    parts: Boxes, on_floor: Bool[np.ndarray, " parts"]
) -> tuple[Int[np.ndarray, " parts"], Float[np.ndarray, "parts 3 2"]]:
    """Each part's hinge, and its spans before it is tilted. A leg hangs, and a back stands."""
    is_flat = parts.size[:, 1] < 0.4 * parts.size.max(axis=1)
    hinges = np.where(is_flat, _MID, np.where(on_floor, _TOP, _BOT))
    offsets = HINGE_POINTS[hinges] * parts.size
    centres = parts.centre + (rotate(parts.axes, offsets) - offsets)
    spans = np.stack([centres - parts.size / 2, centres + parts.size / 2], axis=-1)
    return hinges, spans.round(DECIMALS)
