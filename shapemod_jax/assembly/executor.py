"""Runs ShapeAssembly programs: cuboid by cuboid in each bbox, then down the hierarchy."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from shapemod_jax import devices
from shapemod_jax.assembly import packing
from shapemod_jax.assembly.attach import Attachment, choose, place
from shapemod_jax.assembly.commands import SHAPE_ASSEMBLY
from shapemod_jax.assembly.packing import NONE, Packed, Rows
from shapemod_jax.errors import InputError
from shapemod_jax.geometry.boxes import Boxes, compose, rotate
from shapemod_jax.language.program import Program

_CHUNK_ROWS = 2048  # Rows a device at a time: their lattices of points then stay in its cache.
_LEAST_SIDE = 1e-6  # A target is divided by its sides.


def execute(programs: Sequence[Program]) -> list[Boxes]:
    """Returns each program's leaves, as NumPy arrays, in the order of its lines."""
    if any(program.library.language != SHAPE_ASSEMBLY for program in programs):
        raise InputError("only ShapeAssembly programs can be executed")
    return execute_layouts([packing.lay_out(program) for program in programs])


def execute_layouts(layouts: Sequence[packing.Layout]) -> list[Boxes]:
    """Executes shapes side by side in scenes of one size: one compilation, and little padding."""
    shapes = {}
    for capacity, scenes in packing.share_scenes(layouts).items():
        batch = packing.pack_scenes([[layouts[i] for i in scene] for scene in scenes], capacity)
        chunk = max(devices.scaled(_CHUNK_ROWS) // capacity.rows, 1)
        boxes = devices.map_chunks(run, batch, chunk=chunk)
        for row, scene in enumerate(scenes):
            end = 0
            for index in scene:
                start, end = end, end + len(layouts[index].paths)
                shapes[index] = boxes.select((row, slice(start, end)))
    return [shapes[index] for index in range(len(layouts))]


def run(shape: Packed) -> Boxes:
    """Executes one shape. Pure, and differentiable in `shape.floats`; `vmap` it over a batch."""
    floats, rows = jnp.asarray(shape.floats), jax.tree.map(jnp.asarray, shape.rows)
    count = len(floats)

    def add(placed: Boxes, index: Array) -> tuple[Boxes, None]:
        box = _place_row(placed, floats[index], devices.take(rows, index))
        return jax.tree.map(lambda table, row: table.at[index].set(row), placed, box), None

    unplaced = Boxes(
        jnp.zeros((count, 3)), jnp.ones((count, 3)), jnp.tile(jnp.eye(3), (count, 1, 1))
    )
    placed, _ = jax.lax.scan(add, unplaced, jnp.arange(count))
    frames = floats[:, packing.FRAME]
    return jax.vmap(lambda path: _descend(path, placed, frames, rows.reflected))(shape.paths)


def _place_row(placed: Boxes, floats: Float[Array, "19"], row: Rows) -> Boxes:
    """Places an original by its attachments, or a copy by replaying its original's."""
    frame = floats[packing.FRAME]
    bbox = Boxes(jnp.zeros(3), frame, jnp.eye(3))
    is_copy = row.original != NONE
    original = placed.select(row.original)
    mirrored = jnp.arange(3) == row.reflected
    shift = jnp.where(jnp.arange(3) == row.translated, frame * floats[packing.SHIFT], 0.0)

    def attachment(index: Array, own: Array, there: Array) -> Attachment:
        target = choose(index == NONE, bbox, placed.select(index))
        target = target._replace(size=_nonzero(target.size))
        point = original.to_world(own)
        replayed = target.to_local(jnp.where(mirrored, -point, point) + shift)
        there = jnp.where(is_copy, jnp.clip(replayed, 0.0, 1.0), there)
        return Attachment(jnp.where(mirrored, 1 - own, own), target, there, index == NONE)

    own, there = floats[packing.OWN].reshape(2, 3), floats[packing.THERE].reshape(2, 3)
    both = jax.vmap(attachment)(row.targets, own, there)
    size = _nonzero(jnp.where(is_copy, original.size, floats[packing.SIZE]))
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
