"""Where leaves meet, and how each one stretches.

A side is *long* if it gives when the shape is resized, as a rail's length does and its thickness
does not. A long side stretches between two rigid *margins*, which hold what is fixed near its
ends: a leg stays as far from the edge of a top as it was, and a rounded corner stays round.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import minimum_spanning_tree

from shapemod_jax.deforming import anatomy
from shapemod_jax.deforming.leaves import TOUCH, UP, Leaves, side_along
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.importing import parts

_SHORTFALL = 0.06  # So do a rod and what its end points at: a fitted box may stop short.
_SLENDER = 2.5  # How many times longer than broad a rod is.
_WIDEST_MARGIN = 0.24  # Of a side, at each end.
_TIGHTEST = 0.42  # The most of a side that a margin keeps when the side shrinks.

Sides = Float[np.ndarray, "*leaves 3"]


class Joints(NamedTuple):
    """The pairs of leaves that meet, and how the leaves stretch."""

    pairs: Int[np.ndarray, "joints 2"]
    patches: Float[np.ndarray, "joints 16 3"]  # Points round the region that a pair shares.
    is_long: Bool[np.ndarray, "leaves 3"]
    margins: Sides


def find_joints(leaves: Leaves) -> Joints:
    """Leaves that touch are joined, and so is a loose one to whatever is nearest."""
    gaps = parts.gaps(leaves.boxes)
    nearest = minimum_spanning_tree(np.triu(gaps.clip(min=TOUCH), 1)).toarray() > 0
    size = leaves.boxes.size
    is_rod = size > _SLENDER * np.median(size, axis=1, keepdims=True)
    lengthened = parts.gaps(leaves.boxes._replace(size=size + 2 * _SHORTFALL * is_rod))
    pairs = np.argwhere(
        np.triu((gaps < TOUCH) | (lengthened < -TOUCH / 4) | nearest | nearest.T, 1)
    )
    first, second = (leaves.boxes.select(side) for side in pairs.T)
    patches = np.concatenate([first.corners(), second.corners()], axis=1)
    for _ in range(4):  # Alternating projections, which for upright boxes end after one round.
        patches = _nearest_in(first, _nearest_in(second, patches))
    patches = (patches + _nearest_in(second, patches)) / 2
    is_long = _long_sides(leaves)
    return Joints(pairs, patches, is_long, _margins(leaves, pairs, patches) * is_long)


def to_local(
    boxes: Boxes, points: Float[np.ndarray, "boxes n 3"]
) -> Float[np.ndarray, "boxes n 3"]:
    """Lengths from each box's centre, along its axes."""
    return (points - boxes.centre[:, None]) @ boxes.axes


def ramp(local: Sides, size: Sides, margin: Sides) -> Sides:
    """The share of a side's growth that a point moves by: from -1/2 to 1/2 between the margins.

    A side without margins is scaled, and with it what bulges a little out of the box.
    """
    limit = np.where(margin > 0, 0.5, 0.8)
    return (local / (size - 2 * margin)).clip(-limit, limit)


def squeeze(margin: Sides, size: Sides) -> Sides:
    """The factor by which margins shrink when their side has become too short for them."""
    return np.minimum(_TIGHTEST * size / np.maximum(margin, 1e-12), 1)


def _nearest_in(boxes: Boxes, points: Float[np.ndarray, "boxes n 3"]) -> np.ndarray:
    half = boxes.size[:, None] / 2
    inside = to_local(boxes, points).clip(-half, half)
    return boxes.centre[:, None] + inside @ boxes.axes.swapaxes(1, 2)


def _long_sides(leaves: Leaves) -> Bool[np.ndarray, "leaves 3"]:
    _, size, axes = leaves.boxes
    whole = np.ptp(leaves.bounds(), axis=0)
    share = size / np.linalg.norm(axes * whole[None, :, None], axis=1)
    thinnest, second, _ = np.sort(size, axis=1).T[..., None]
    is_broad = (share > 0.12) & (size > 4 * thinnest) & ~leaves.having("leg", "slat")[:, None]
    is_upright = side_along(leaves.boxes, UP)
    is_surface = leaves.having("seat", "top")[:, None] & ~is_upright
    is_leg = leaves.having(*anatomy.LEGS)[:, None]
    is_long = (share > 0.3) | is_broad | (size > _SLENDER * second) | is_surface
    return is_long | (is_leg & is_upright)


def _margins(
    leaves: Leaves, pairs: Int[np.ndarray, "joints 2"], patches: Float[np.ndarray, "joints 16 3"]
) -> Sides:
    """Wide enough for the joints near either end. Slats and shelves spread out, so do not count."""
    size = leaves.boxes.size
    margins = np.minimum(size.min(axis=1, keepdims=True), 0.08 * size)
    spreads = leaves.having("slat", "shelf", "divider")
    for leaf, other in pairs.T, pairs.T[::-1]:
        local = to_local(leaves.boxes.select(leaf), patches)
        depth = size[leaf] / 2 - np.maximum(local.min(axis=1), -local.max(axis=1))
        is_near = (depth < _WIDEST_MARGIN * size[leaf]) & ~spreads[other, None]
        np.maximum.at(margins, leaf, np.where(is_near, depth, 0))
    return margins
