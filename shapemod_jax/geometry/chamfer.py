"""A differentiable estimate of the Chamfer distance between boxes and a cloud.

Neither direction searches the cloud. From the cloud, the distance to a box has a closed form.
Towards it, a grid built once says which of its points is nearest to any place.
"""

from functools import lru_cache
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import ndimage

from shapemod_jax.geometry.boxes import Boxes, rotate
from shapemod_jax.geometry.sampling import FACE_ORIGINS, FACE_SPANS, face_areas

AnyArray = np.ndarray | Array

Tree = TypeVar("Tree")

_SAMPLES = 1024
_CELLS = 64  # Along each axis of the grid.
_MARGIN = 0.1  # Of the grid, round the cloud.
_SPACING = 0.01  # Samples of one surface lie about this far apart, so no distance is less.

# Steps of this size cover a square evenly, however few of them fall on one face.
_STRIDE = 1.324717957244746 ** np.array([-1, -2])  # Powers of the plastic number.


class Target(NamedTuple):
    """A cloud, prepared. Its arrays have the same shapes for every cloud."""

    samples: Float[AnyArray, "samples 3"]  # As many are drawn from the boxes. A prefix will do.
    nearest: Float[
        AnyArray, "cells cells cells 3"
    ]  # The cloud's point that is nearest to each cell.
    corner: Float[AnyArray, "3"]  # Of the grid.
    cell: Float[AnyArray, "3"]  # The sides of a cell.


def target(points: Float[np.ndarray, "points 3"]) -> Target:
    """Prepares a cloud whose points are in random order and whose diagonal is about 2."""
    return _target(np.asarray(points, np.float32).tobytes())


@lru_cache(
    maxsize=4
)  # Ranking, fitting and simplifying each ask for one of a cloud's four facings.
def _target(content: bytes) -> Target:
    points = np.frombuffer(content, np.float32).reshape(-1, 3)
    corner = points.min(axis=0) - _MARGIN
    cell = (points.max(axis=0) + _MARGIN - corner) / _CELLS
    point_at = np.full((_CELLS,) * 3, -1)
    point_at[tuple(((points - corner) / cell).astype(int).T)] = np.arange(len(points))
    occupied = ndimage.distance_transform_edt(
        point_at < 0, sampling=cell, return_distances=False, return_indices=True
    )
    samples = points[np.arange(_SAMPLES) % len(points)]
    return Target(samples, points[point_at[tuple(occupied)]], corner, cell)


def estimate(boxes: Boxes, leaves: Bool[Array, " boxes"], cloud: Target) -> Float[Array, ""]:
    """About a thousandth of `closeness(...).chamfer`, for one shape whose padding is masked."""
    return (_from_cloud(boxes, leaves, cloud) + _to_cloud(boxes, leaves, cloud)) / 2


def nearest_points(cloud: Target, places: Float[AnyArray, "n 3"]) -> Float[AnyArray, "n 3"]:
    """For each place, the cloud's point that is nearest to its cell."""
    xp = places.__array_namespace__()
    cells = xp.clip((places - cloud.corner[None]) / cloud.cell[None], 0, _CELLS - 1)
    return xp.asarray(cloud.nearest)[tuple(cells.astype(xp.int32).T)]


def squared_to_surface(boxes: Boxes, points: Float[AnyArray, "n 3"]) -> Float[AnyArray, " n"]:
    """The squared distance from each point to the surface of its box, from inside or outside."""
    local = rotate(boxes.axes.swapaxes(-1, -2), points - boxes.centre)
    xp = local.__array_namespace__()
    x, y, z = (abs(local) - abs(boxes.size) / 2).T
    outside = sum(xp.maximum(beyond, 0) ** 2 for beyond in (x, y, z))
    return outside + xp.minimum(xp.maximum(xp.maximum(x, y), z), 0) ** 2


def _from_cloud(boxes: Boxes, leaves: Bool[Array, " boxes"], cloud: Target) -> Float[Array, ""]:
    # Only the nearest box gets a gradient, so the table of all pairs needs no backward pass.
    each_box = jax.vmap(lambda box: squared_to_surface(box.select(None), cloud.samples))
    table = jnp.where(leaves[:, None], each_box(jax.lax.stop_gradient(boxes)), jnp.inf)
    order = jnp.arange(len(leaves), dtype=jnp.float32)[:, None]
    # A minimum over floats is several times faster than `argmin` on a CPU.
    nearest = jnp.where(table <= table.min(axis=0)[None], order, order[-1:]).min(axis=0)
    squared = squared_to_surface(_rows(boxes, nearest.astype(jnp.int32)), cloud.samples)
    return jnp.sqrt(squared + _SPACING**2).mean()


def _to_cloud(boxes: Boxes, leaves: Bool[Array, " boxes"], cloud: Target) -> Float[Array, ""]:
    areas = jnp.where(leaves[:, None], face_areas(boxes), 0.0).ravel()
    ends = jnp.cumsum(jax.lax.stop_gradient(areas))
    count = len(cloud.samples)
    drawn = jnp.searchsorted(ends, (jnp.arange(count) + 0.5) / count * ends[-1])
    box, face = jnp.divmod(drawn, 6)
    across = (np.outer(np.arange(count), _STRIDE) % 1).astype(np.float32)
    spans = jnp.asarray(FACE_SPANS)[face]
    local = jnp.asarray(FACE_ORIGINS)[face] + jnp.sum(spans * across[:, None], axis=-1)
    points = _rows(boxes, box).to_world(local)

    nearest = nearest_points(cloud, points)
    distances = jnp.sqrt(jnp.sum((points - nearest) ** 2, axis=-1) + (_SPACING / 2) ** 2)
    # Each weight is 1, but its gradient says that a smaller face would get fewer samples.
    area = _rows(areas, drawn)
    weights = area / jax.lax.stop_gradient(area)
    return jnp.sum(weights * distances) / weights.sum()


def _rows(tree: Tree, index: Int[Array, " samples"]) -> Tree:
    """Indexes each array of a tree with many samples that share a few rows.

    The gradient of indexing is a scatter-add, whose writes to one row queue up on a GPU. That of
    a masked sum is another masked sum. A CPU scatters faster than it masks.
    """

    def masked_sum(array: Array) -> Array:
        is_chosen = index[:, None] == jnp.arange(len(array))[None]
        is_chosen = jnp.expand_dims(is_chosen, range(2, array.ndim + 1))
        return jnp.where(is_chosen, array[None], 0).sum(axis=1)

    if jax.default_backend() == "cpu":
        return jax.tree.map(lambda array: array[index], tree)
    return jax.tree.map(masked_sum, tree)
