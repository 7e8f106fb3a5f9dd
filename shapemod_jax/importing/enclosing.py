"""Draws an oriented box around the vertices of a mesh's part."""

import numpy as np
from jaxtyping import Float

from shapemod_jax.errors import InputError, quoted
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.importing import limits
from shapemod_jax.importing.parts import Part

Points = Float[np.ndarray, "points 3"]

_WORTH_TURNING = 0.95  # A round part has many boxes of nearly one volume: the upright is plainest.
_PADDING = 1e-3  # Of the longest side, added to each, so that flat boxes compare by their areas.
_DIRECTIONS = 256  # A large part's axes are found from its outermost points in so many directions.
_POINTS_AT_ONCE = 16_384


def enclose(points: Points, name: str) -> Part:
    """The part whose box is the smallest around the points, or the upright one if that is close."""
    if not (np.abs(points) <= limits.MAGNITUDE).all():
        cause = f"a vertex that is not a number within {limits.MAGNITUDE:g}"
        raise InputError(f"{quoted(name)} has {cause}")
    upright = _along(points, np.eye(3))
    longest = upright.size.max()
    if longest == 0 or _is_box(points, upright):
        return Part(upright, name)
    turned = _along(points, _tightest_axes((points - upright.centre) / longest))
    before, after = (np.prod(box.size / longest + _PADDING) for box in (upright, turned))
    # A box that is tilted a little gains little volume by turning, but it should still be exact.
    worth_it = after < _WORTH_TURNING * before or _is_box(points, turned)
    return Part(turned if worth_it else upright, name)


def check_divided(shape: Part, vertices: Points, advice: str) -> None:
    """Refuses a mesh that is all one part, unless it is no more than a box."""
    if not shape.children and len(np.unique(vertices[:1000], axis=0)) > 8:
        raise InputError(f"the mesh is all one part, which would import as one box; {advice}")


def _is_box(points: Points, box: Boxes) -> bool:
    """Whether the points are the box's eight corners, and nothing else."""
    local = (points - box.centre) @ box.axes
    at_corners = np.abs(np.abs(local) - box.size / 2).max() <= 1e-4 * box.size.max()
    return at_corners and len(np.unique((local > 0) @ [4, 2, 1])) == 8


def _along(points: Points, axes: Float[np.ndarray, "3 3"]) -> Boxes:
    local = points @ axes
    low, high = local.min(axis=0), local.max(axis=0)
    return Boxes(axes @ (low + high) / 2, high - low, axes)


def _tightest_axes(points: Points) -> Float[np.ndarray, "3 3"]:
    from trimesh import bounds  # It takes half a second to import, and box files do without it.

    while len(points) > 2 * _DIRECTIONS:
        points = _outermost(points)
    centred = points - points.mean(axis=0)
    _, principal = np.linalg.eigh(centred.T @ centred)  # The thinnest direction comes first.
    thickness, width, _ = np.ptp(points @ principal, axis=0)
    if width < 1e-5:
        return principal
    if thickness < 1e-5:  # A flat part has no hull in three dimensions.
        plane = principal[:, 1:]
        turn = bounds.oriented_bounds_2D(points @ plane)[0][:2, :2]
        return np.column_stack([principal[:, 0], plane @ turn.T])
    return bounds.oriented_bounds(points, angle_digits=2)[0][:3, :3].T


def _outermost(points: Points) -> Points:
    directions = np.random.default_rng(0).normal(size=(3, _DIRECTIONS))
    chunks = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
    return np.vstack([chunk[np.unique((chunk @ directions).argmax(axis=0))] for chunk in chunks])
