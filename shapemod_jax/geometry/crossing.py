"""How deep boxes cross each other, and how far they stick out of their bboxes.

Both are signed lengths with finite gradients everywhere, so they serve as penalties too.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from shapemod_jax.devices import AnyArray, SharedArray
from shapemod_jax.geometry.boxes import Boxes, compose, rotate

# Lengths, at the scale of the real shapes, whose diagonal is about 2. Their parts overlap freely:
# in a quarter of the chairs two are over 0.1 deep, as a thick back is in a thick seat, and in 3.6%
# over 0.3. They keep to their bboxes far better: 0.5% of them have a part that is 0.15 outside.
CROSSING = 0.3  # Two parts cross if they are deeper than this in each other.
OUTSIDE = 0.15  # A part is outside its bbox if it overhangs by more than this.

_PARALLEL = 1e-4  # The squared sine under which two edges span no plane.


def depths(boxes: Boxes) -> Float[Array, "boxes boxes"]:
    """How far one of each two boxes must move to clear the other. Pure: `vmap` it over a batch.

    That is their least overlap along the 15 axes that can separate two boxes: each one's face
    normals, and the cross products of their edges. Boxes that are apart get minus the widest gap
    along such an axis, which is at most their distance. The diagonal is zero.
    """
    first, second = boxes.select((slice(None), None)), boxes.select(None)
    turn, offset = _seen_from(first, second)
    halves = jnp.abs(first.size) / 2, jnp.abs(second.size) / 2
    along_faces = -face_gaps(first, second).max(axis=-1)
    across_edges = _edge_overlaps(turn, offset, *halves).min(axis=(-2, -1))
    depth = jnp.minimum(jnp.minimum(along_faces, along_faces.T), across_edges)
    return jnp.where(jnp.eye(len(depth), dtype=bool), 0.0, depth)


def face_gaps(boxes: Boxes, others: Boxes) -> Float[Array, "*boxes 3"]:
    """How far each other box lies beyond the faces of a box, along each of that box's axes."""
    turn, offset = _seen_from(boxes, others)
    return jnp.abs(offset) - (jnp.abs(boxes.size) + rotate(jnp.abs(turn), jnp.abs(others.size))) / 2


def overhang(boxes: Boxes, bboxes: Boxes) -> Float[Array, "*boxes"]:
    """How far each box's furthest corner is beyond a face of its bbox. Negative if it is inside.

    The two have the same leading axes, or ones that broadcast: `bbox.select(None)` serves all.
    """
    turn, offset = _seen_from(bboxes, boxes)
    extent = jnp.abs(offset) + rotate(jnp.abs(turn), jnp.abs(boxes.size) / 2)
    return (extent - jnp.abs(bboxes.size) / 2).max(axis=-1)


def _seen_from(
    frame: Boxes, boxes: Boxes
) -> tuple[Float[Array, "*boxes 3 3"], Float[Array, "*boxes 3"]]:
    """The axes and centres of boxes, in the axes of others and from their centres."""
    inverse = jnp.swapaxes(frame.axes, -1, -2)
    return compose(inverse, boxes.axes), rotate(inverse, boxes.centre - frame.centre)


def _edge_overlaps(
    turn: Float[Array, "boxes boxes 3 3"],
    offset: Float[Array, "boxes boxes 3"],
    first_half: Float[SharedArray, "boxes 1 3"],
    second_half: Float[SharedArray, "1 boxes 3"],
) -> Float[Array, "boxes boxes 3 3"]:
    """At (i, j), the overlap along the first box's axis i crossed with the second's axis j."""

    def other_two(array: AnyArray, axis: int) -> tuple[Array, Array]:
        return jnp.roll(array, -1, axis), jnp.roll(array, -2, axis)

    row1, row2 = other_two(turn, -2)
    column1, column2 = other_two(turn, -1)
    first1, first2 = other_two(first_half[..., None], -2)
    second1, second2 = other_two(second_half[..., None, :], -1)
    offset1, offset2 = other_two(offset[..., None], -2)

    first_radius = first1 * jnp.abs(row2) + first2 * jnp.abs(row1)
    second_radius = second1 * jnp.abs(column2) + second2 * jnp.abs(column1)
    overlap = first_radius + second_radius - jnp.abs(offset2 * row1 - offset1 * row2)
    squared_sine = row1**2 + row2**2  # The cross product is not of unit length.
    scaled = overlap / jnp.sqrt(jnp.maximum(squared_sine, _PARALLEL))
    return jnp.where(squared_sine < _PARALLEL, jnp.inf, scaled)
