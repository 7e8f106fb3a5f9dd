"""A *sketch* is where a part ends up in its bbox, said in the same way in any language.

It is nine numbers: the part's centre and its sides, as shares of the bbox's sides, and its tilt,
as modified Rodrigues parameters: the axis of rotation times the tangent of a quarter of the angle.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax.devices import AnyArray
from shapemod_jax.geometry.boxes import Boxes, compose, rotate
from shapemod_jax.shapes.language import LEAST_SIDE

CENTRE, SIDES, TILT = slice(0, 3), slice(3, 6), slice(6, 9)
WHOLE = np.array([0, 0, 0, 1, 1, 1, 0, 0, 0], np.float32)  # A part that fills its bbox.
FEATURES = 12

_FURTHEST = 8.0  # A part that is turned in a flat bbox is many times as long as the side it names.
_PROPORTION = 0.02  # A side that is off by a factor of e counts as a face that is off by this.

Sketches = Float[AnyArray, "*lines made 9"]
Sizes = Float[AnyArray, "*lines 3"]  # Of the bbox that each line is in.


def sound(sketches: Float[Array, "made 9"], bbox: Float[Array, "3"]) -> Float[Array, "made 9"]:
    """Sketches that are finite, near their bbox and not too thin, whatever a network made."""
    sketches = jnp.clip(jnp.nan_to_num(sketches), -_FURTHEST, _FURTHEST)
    return sketches.at[:, SIDES].max(jnp.minimum(LEAST_SIDE / bbox, 1.0)[None])


def boxes_of(sketches: Float[Array, "made 9"], frame: Boxes) -> Boxes:
    """Puts one line's sketches in their bbox."""
    frame = frame.select(None)
    centre = frame.centre + rotate(frame.axes, sketches[:, CENTRE] * frame.size)
    return Boxes(centre, sketches[:, SIDES] * frame.size, compose(frame.axes, axes_of(sketches)))


def axes_of(sketches: Float[Array, "parts 9"]) -> Float[Array, "parts 3 3"]:
    tilt, identity = sketches[:, TILT], jnp.eye(3)[None]
    cross = jnp.cross(identity, tilt[:, None])
    squared = jnp.sum(tilt**2, axis=1)[:, None, None]
    return identity + (8 * compose(cross, cross) + 4 * (1 - squared) * cross) / (1 + squared) ** 2


def features(
    sketches: Sketches, made: Bool[Array, "*lines made"], bbox: Sizes
) -> Float[Array, "*lines features"]:
    """Each line's sketches as a network reads them: faces, true sides and tilts, all near one."""
    centre, sides = sketches[..., CENTRE], sketches[..., SIDES]
    lengths = jnp.log(sides * bbox[..., None, :]) / 1.5 + 1
    faces = jnp.clip(4 * centre - 2 * sides, -3, 3), jnp.clip(4 * centre + 2 * sides, -3, 3)
    each = jnp.concatenate([*faces, lengths, jnp.tanh(8 * sketches[..., TILT]) * 2], axis=-1)
    return jnp.where(made[..., None], each, 0.0).reshape(*made.shape[:-1], -1)


def errors(
    guess: Float[AnyArray, "*#parts 9"],
    truth: Float[AnyArray, "*#parts 9"],
    bbox: Float[AnyArray, "*#parts 3"],
) -> Float[Array, "*#parts"]:
    """How far the faces are from where they should be, in all, and how far tilts move corners."""
    miss = guess - truth
    centre, half = miss[..., CENTRE] * bbox, miss[..., SIDES] * bbox / 2
    squares = (truth[..., SIDES] * bbox / 2) ** 2
    radii = jnp.sqrt(jnp.maximum(squares.sum(axis=-1, keepdims=True) - squares, 0))
    proportions = _PROPORTION * jnp.abs(jnp.log(guess[..., SIDES] / truth[..., SIDES]))
    swings = 4 * jnp.abs(miss[..., TILT]) * radii
    return jnp.sum(jnp.abs(centre - half) + jnp.abs(centre + half) + proportions + swings, axis=-1)
