"""Finds the angles that give a box its orientation."""

import itertools

import numpy as np
from jaxtyping import Float

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.layout.executor import SENSES

_PERMUTATIONS = np.array(list(itertools.permutations(range(3))))


def nearest_to_upright(boxes: Boxes) -> Boxes:
    """The same boxes, with each one's axes named and pointed so that it is turned least."""
    axes = np.asarray(boxes.axes, float)
    agreement = np.abs(axes[:, np.arange(3), _PERMUTATIONS]).sum(axis=-1)
    columns = _PERMUTATIONS[agreement.argmax(axis=1)]
    axes = np.take_along_axis(axes, columns[:, None], axis=2)
    axes *= np.where(axes.diagonal(axis1=1, axis2=2) < 0, -1, 1)[:, None]
    axes[..., 2] = np.cross(axes[..., 0], axes[..., 1])
    size = np.take_along_axis(np.abs(boxes.size), columns, axis=1)
    return Boxes(np.asarray(boxes.centre, float), size.astype(float), axes)


def angles_of(axes: Float[np.ndarray, "*boxes 3 3"]) -> Float[np.ndarray, "*boxes 3"]:
    """The lean, turn and splay of some axes: the inverse of `axes_of`."""
    about_x = np.arcsin(np.clip(-axes[..., 1, 2], -1, 1))
    about_y = np.arctan2(axes[..., 0, 2], axes[..., 2, 2])
    about_z = np.arctan2(axes[..., 1, 0], axes[..., 1, 1])
    return np.stack([about_x, about_y, about_z], axis=-1) * SENSES


def axes_of(angles: Float[np.ndarray, "*boxes 3"]) -> Float[np.ndarray, "*boxes 3 3"]:
    """The axes of a part that is splayed, leaned and turned, as the executor makes them."""
    turns = np.moveaxis(angles * SENSES, -1, 0)
    (cx, cy, cz), (sx, sy, sz) = np.cos(turns), np.sin(turns)
    rows = [
        [cy * cz + sy * sx * sz, sy * sx * cz - cy * sz, sy * cx],
        [cx * sz, cx * cz, -sx],
        [cy * sx * sz - sy * cz, sy * sz + cy * sx * cz, cy * cx],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def visible(
    angles: Float[np.ndarray, "*boxes 3"], size: Float[np.ndarray, "*boxes 3"], least: float
) -> Float[np.ndarray, "*boxes 3"]:
    """The angles, with zero for each that moves no corner by more than `least`."""
    squares = np.square(size / 2)
    radii = np.sqrt(np.maximum(squares.sum(axis=-1, keepdims=True) - squares, 0))
    return np.where(np.abs(angles) * radii > least, angles, 0.0)
