"""A differentiable measure of how far a shape is from holding together."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax.geometry.boxes import Boxes, compose, rotate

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

    still = jax.lax.stop_gradient(boxes)
    table = jax.vmap(jax.vmap(_separation, (None, 0)), (0, None))(still, still)
    parents = _spanning_tree(jnp.maximum(table, table.T), height + _APART, leaves)

    others = boxes.select(parents)
    both_ways = jax.vmap(_separation)(boxes, others), jax.vmap(_separation)(others, boxes)
    gaps = jnp.where(parents == _GROUND, height, jnp.maximum(*both_ways))
    return jnp.sum(jax.nn.relu(gaps - _TOUCHING), where=leaves)


def _separation(box: Boxes, other: Boxes) -> Float[Array, ""]:
    """How far one box lies beyond a face of another: a cheap lower bound on their distance."""
    offset = jnp.abs(rotate(box.axes.T, other.centre - box.centre))
    reach = rotate(jnp.abs(compose(box.axes.T, other.axes)), jnp.abs(other.size))
    return jnp.max(offset - (jnp.abs(box.size) + reach) / 2)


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
