"""Differentiable measures of how far a shape is from holding together, or its parts from apart."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.crossing import face_gaps

_GROUND = -1
_TOUCHING = 0.01  # A quarter of the gap that the test of rootedness lets by.
_APART = 0.05  # A part on the ground may stand alone if it is this far from all the others.


def looseness(boxes: Boxes, leaves: Bool[Array, " boxes"]) -> Float[Array, ""]:
    """The total of the gaps that must close for every leaf to connect to the ground.

    They are the links of a minimum spanning tree, found afresh each time, so that a part is free
    to slide from one neighbour to another.
    """
    reach = jnp.sum(jnp.abs(boxes.axes[:, 1] * boxes.size), axis=-1) / 2
    bottom = boxes.centre[:, 1] - reach
    height = bottom - jnp.where(leaves, bottom, jnp.inf).min()

    parents = _spanning_tree(_all_separations(boxes), height + _APART, leaves)
    gaps = jnp.where(parents == _GROUND, height, _separation(boxes, boxes.select(parents)))
    return jnp.sum(jax.nn.relu(gaps - _TOUCHING), where=leaves)


def entanglement(boxes: Boxes, leaves: Bool[Array, " boxes"], allowed: float) -> Float[Array, ""]:
    """The total of how much deeper than allowed each leaf is in the one that it is deepest in.

    Depths are taken along faces only, so they are never less than `crossing.depths`.
    """
    are_others = leaves[None] & ~jnp.eye(len(leaves), dtype=bool)
    deepest = jnp.where(are_others, _all_separations(boxes), jnp.inf).argmin(axis=1)
    depths = -_separation(boxes, boxes.select(deepest))
    return jnp.sum(jax.nn.relu(depths - allowed), where=leaves & are_others.any(axis=1))


def _all_separations(boxes: Boxes) -> Float[Array, "boxes boxes"]:
    """For choosing pairs. Only those that are chosen need a gradient, which is most of the work."""
    still = jax.lax.stop_gradient(boxes)
    x, y, z = jax.vmap(jax.vmap(face_gaps, (None, 0), -1), (0, None), -2)(still, still)
    gaps = jnp.maximum(jnp.maximum(x, y), z)  # On a CPU, `max` over an axis of three is slow.
    return jnp.maximum(gaps, gaps.T)


def _separation(boxes: Boxes, others: Boxes) -> Float[Array, " boxes"]:
    """A cheap lower bound on the distance of each pair. It is negative where they overlap."""
    return jnp.maximum(face_gaps(boxes, others), face_gaps(others, boxes)).max(axis=1)


def _spanning_tree(
    gaps: Float[Array, "boxes boxes"], grounding: Float[Array, " boxes"], leaves: Array
) -> Int[Array, " boxes"]:
    """Each leaf's parent, by Prim's algorithm from the ground."""

    def join(_: Array, tree: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        waiting, cost, parents = tree
        joined = jnp.argmin(jnp.where(waiting, cost, jnp.inf))
        waiting = waiting & (jnp.arange(len(leaves)) != joined)
        nearer = waiting & (gaps[joined] < cost)
        return waiting, jnp.where(nearer, gaps[joined], cost), jnp.where(nearer, joined, parents)

    start = (leaves, jax.lax.stop_gradient(grounding), jnp.full(len(leaves), _GROUND))
    return jax.lax.fori_loop(0, leaves.sum(), join, start)[2]
