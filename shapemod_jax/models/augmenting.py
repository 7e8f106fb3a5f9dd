"""Varies a batch of trees on the device, so that a network cannot know a shape by its numbers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from shapemod_jax.devices import AnyArray
from shapemod_jax.models.sketches import CENTRE, SIDES
from shapemod_jax.models.trees import TreeBatch
from shapemod_jax.models.vocabulary import Lines, Vocabulary

_THIN = 0.2  # A side that is shorter than this is jittered in proportion.


def jittered(trees: TreeBatch, deviation: float, key: PRNGKeyArray) -> TreeBatch:
    """Moves the sketches that are read, as a decoder's own will be. Those to write stay true."""
    if not deviation:
        return trees
    at = trees.positions
    shift, growth = deviation * jax.random.normal(key, (2, *at.seen.shape[:-1], 3))

    def moved(sketches: Float[AnyArray, "positions made 9"]) -> Array:
        lengths = sketches[..., SIDES] * at.bbox[:, None]
        sketches = jnp.asarray(sketches).at[..., SIDES].mul(jnp.exp(growth / lengths.clip(_THIN)))
        return sketches.at[..., CENTRE].add(shift / at.bbox[:, None].clip(_THIN))

    read = at.read._replace(sketches=moved(at.read.sketches))
    return trees._replace(positions=at._replace(read=read, seen=moved(at.seen)))


def stretched(
    trees: TreeBatch, deviation: float, vocabulary: Vocabulary, key: PRNGKeyArray
) -> TreeBatch:
    """Scales each shape along each axis, and keeps its diagonal.

    Sketches are shares of their bbox, so they stay as they are, as do all floats but sides.
    """
    if not deviation:
        return trees
    at, sides = trees.positions, jnp.asarray(vocabulary.sides)
    bbox = trees.bbox * jnp.exp(deviation * jax.random.normal(key, trees.bbox.shape))
    bbox *= jnp.sqrt(jnp.sum(trees.bbox**2, axis=1) / jnp.sum(bbox**2, axis=1))[:, None]
    factors = (bbox / trees.bbox)[trees.owner]

    def scaled(lines: Lines) -> Lines:
        growth = jnp.sum(sides[lines.function] * (factors[:, None] - 1), axis=-1)
        return lines._replace(numbers=lines.numbers * (1 + growth))

    at = at._replace(read=scaled(at.read), written=scaled(at.written), bbox=at.bbox * factors)
    return trees._replace(positions=at, bbox=bbox)
