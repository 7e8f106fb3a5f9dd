"""The corners of Layout's leaves, and their derivatives in the rows' floats, in closed form.

A leaf hangs from a chain of moves and hinges, as a robot's hand does. A length shifts it along an
axis of that chain, and an angle swings it about a hinge. Unlike differentiating the executor,
this needs no compiling, and its cost does not grow with the number of a program's floats.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from shapemod_jax.geometry.boxes import CORNERS, rotate
from shapemod_jax.layout import tilts
from shapemod_jax.layout.executor import HINGE_POINTS, ORDER, SENSES
from shapemod_jax.layout.rows import ANGLES, CENTRE, HINGES, MIRRORED, SIZE, WIDTH
from shapemod_jax.shapes.language import NONE
from shapemod_jax.shapes.packing import Joined

# A leaf is four vectors, its centre and its three edges. This takes them to its corners.
TO_CORNERS = np.hstack([np.ones((8, 1), np.float32), CORNERS - 0.5])


class Linearised(NamedTuple):
    vectors: Float[np.ndarray, "leaves 4 3"]
    # By the floats of each row on the leaf's path. Zero past the path's end.
    slopes: Float[np.ndarray, "leaves levels 9 4 3"]


def linearise(shapes: Joined) -> Linearised:
    """Walks down all the leaves' paths at once."""
    paths = shapes.rows_on_paths
    count, levels = paths.shape
    # The frame that the walk has reached. Unlike the executor's, its axes are mirrored with it.
    origin, axes = np.zeros((count, 3)), np.tile(np.eye(3), (count, 1, 1))
    signs = np.ones((count, 3))
    pivots, spins = np.zeros((2, count, levels, 3, 3))  # A point on each hinge, and its direction.
    slopes = np.zeros((count, levels, WIDTH, 4, 3), np.float32)
    for level, rows in enumerate(paths.T):
        is_on = rows != NONE
        floats = np.where(is_on[:, None], shapes.floats[rows], 0.0)
        mirror = np.where(is_on[:, None] & (shapes.codes[rows, MIRRORED] == 1), -1.0, 1.0)
        axes, signs = axes * mirror[:, None], signs * mirror
        origin = origin + rotate(axes, floats[:, CENTRE])
        handedness = np.where(is_on, signs.prod(axis=1), 0.0)
        by_centre, by_size = axes, np.zeros_like(axes)
        for axis in reversed(ORDER):
            hinge = HINGE_POINTS[shapes.codes[rows, HINGES][:, axis]]
            turned, is_tilted = axes.copy(), floats[:, ANGLES][:, axis] != 0
            turned[is_tilted] @= tilts.axes_of(floats[is_tilted, ANGLES] * np.eye(3)[axis])
            pivots[:, level, axis] = origin + rotate(axes, hinge * floats[:, SIZE])
            spins[:, level, axis] = axes[..., axis] * SENSES[axis] * handedness[:, None]
            origin = pivots[:, level, axis] - rotate(turned, hinge * floats[:, SIZE])
            by_size += (axes - turned) * hinge[:, None]
            axes = turned
        slopes[is_on, level, CENTRE, 0] = by_centre[is_on].swapaxes(1, 2)
        slopes[:, level, SIZE, 0] = by_size.swapaxes(1, 2)

    leaves, last = np.arange(count), (paths != NONE).sum(axis=1) - 1
    directions = (axes * signs[:, None]).swapaxes(1, 2)
    edges = directions * shapes.floats[paths[leaves, last], SIZE][..., None]
    for axis in range(3):
        slopes[leaves, last, SIZE.start + axis, 1 + axis] = directions[:, axis]
    slopes[:, :, ANGLES, 0] = np.cross(spins, origin[:, None, None] - pivots)
    slopes[:, :, ANGLES, 1:] = np.cross(spins[:, :, :, None], edges[:, None, None])
    return Linearised(np.concatenate([origin[:, None], edges], axis=1), slopes)
