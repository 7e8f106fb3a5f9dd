"""Runs ShapeAssembly programs: cuboid by cuboid in each bbox, then down the hierarchy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.assembly.attach import Attachment, place
from shapemod_jax.assembly.rows import FRAME, HERE, SHIFT, SIZE, THERE
from shapemod_jax.devices import choose
from shapemod_jax.geometry.boxes import Boxes, compose, rotate
from shapemod_jax.shapes.language import NONE, Packed

_LEAST_SIDE = 1e-6  # A target is divided by its sides.


class Rows(NamedTuple):
    """What is discrete about each cuboid."""

    aligned: Bool[Array, "*rows"]
    attachments: Int[Array, "*rows"]
    reflected: Int[Array, "*rows"]  # The axis that it is a reflection along.
    translated: Int[Array, "*rows"]  # The axis that it is shifted along.
    targets: Int[Array, "*rows 2"]
    original: Int[Array, "*rows"]  # The row that this one is a copy of.


def run(shape: Packed) -> Boxes:
    """Executes one shape. Pure, and differentiable in `shape.floats`; `vmap` it over a batch."""
    floats, codes, links = map(jnp.asarray, (shape.floats, shape.codes, shape.links))
    aligned, attachments, reflected, translated = codes.T
    rows = Rows(aligned == 1, attachments, reflected, translated, links[:, :2], links[:, 2])
    count = len(floats)

    def add(placed: Boxes, index: Array) -> tuple[Boxes, None]:
        box = _place_row(placed, floats[index], devices.take(rows, index))
        return jax.tree.map(lambda table, row: table.at[index].set(row), placed, box), None

    # Made from the floats, so that `vmap` sees at once that it varies, and traces the loop less.
    zeros = 0 * jax.lax.stop_gradient(floats[:, SIZE])
    unplaced = Boxes(zeros, zeros + 1, zeros[:, None] + jnp.eye(3)[None])
    placed, _ = jax.lax.scan(add, unplaced, jnp.arange(count))
    frames = floats[:, FRAME]
    return jax.vmap(lambda path: _descend(path, placed, frames, rows.reflected))(shape.paths)


def _place_row(placed: Boxes, floats: Float[Array, "19"], row: Rows) -> Boxes:
    """Places an original by its attachments, or a copy by replaying its original's."""
    frame = floats[FRAME]
    bbox = Boxes(jnp.zeros(3), frame, jnp.eye(3))
    is_copy = row.original != NONE
    original = placed.select(row.original)
    mirrored = jnp.arange(3) == row.reflected
    shift = jnp.where(jnp.arange(3) == row.translated, frame * floats[SHIFT], 0.0)

    def attachment(index: Array, here: Array, there: Array) -> Attachment:
        target = choose(index == NONE, bbox, placed.select(index))
        target = target._replace(size=_nonzero(target.size))
        point = original.to_world(here)
        replayed = target.to_local(jnp.where(mirrored, -point, point) + shift)
        there = jnp.where(is_copy, jnp.clip(replayed, 0.0, 1.0), there)
        return Attachment(jnp.where(mirrored, 1 - here, here), target, there, index == NONE)

    here, there = floats[HERE].reshape(2, 3), floats[THERE].reshape(2, 3)
    both = jax.vmap(attachment)(row.targets, here, there)
    size = _nonzero(jnp.where(is_copy, original.size, floats[SIZE]))
    return place(size, row.aligned, row.attachments, devices.take(both, 0), devices.take(both, 1))


def _descend(
    path: Int[Array, " levels"], placed: Boxes, frames: Float[Array, "rows 3"], reflected: Array
) -> Boxes:
    """Puts each cuboid of a path in the one before it, and returns the last."""

    def enter(parent: Boxes, step: tuple[Array, Array]) -> tuple[Boxes, None]:
        above, row = step
        child = placed.select(row)
        # Mirroring the axes on both sides keeps them right-handed, so that the mirroring is not
        # handed down to deeper levels.
        mirror = jnp.where(jnp.arange(3) == reflected[above], -1.0, 1.0)
        inside = Boxes(
            parent.centre + rotate(parent.axes, child.centre * mirror),
            child.size * parent.size / _nonzero(frames[row]),
            compose(parent.axes, child.axes * jnp.outer(mirror, mirror)),
        )
        return choose(row == NONE, parent, inside), None

    return jax.lax.scan(enter, placed.select(path[0]), (path[:-1], path[1:]))[0]


def _nonzero(size: Float[Array, "3"]) -> Float[Array, "3"]:
    return jnp.where(jnp.abs(size) < _LEAST_SIDE, _LEAST_SIDE, size)
