"""Moves a decoded program's floats, through the executor, until its parts are well placed.

Each part is drawn to where the decoder sketched it. Penalties keep it inside its bbox, out of the
other parts, and joined to them. The program's macros decide how near all that can be had.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.geometry import crossing
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.connection import entanglement, looseness
from shapemod_jax.language.program import Program
from shapemod_jax.models.vocabulary import DECIMALS
from shapemod_jax.shapes import fitting, hierarchy, parameters
from shapemod_jax.shapes.language import LEAST_SIDE, NONE, PartName, language_of
from shapemod_jax.shapes.packing import Capacity
from shapemod_jax.shapes.parameters import Parametric
from shapemod_jax.shapes.parts import Parts, every_part

MOST_LEAVES = 128  # Of a shape that is arranged. The real ones have up to 51.

_STEPS, _RATE = 40, 0.02
_FLOATS_A_PART = 8  # In a padded shape. Few sizes are compiled, so one number gives them all.
_CHUNK_PAIRS = 2048
_HOLDER = 0.3  # The pull on a part that holds others, and so is not seen. That on a leaf is one.
_NEAR = 0.01  # Within this, the pull on a corner fades.
_PENALTY = 3.0
_COLLAPSE = 10.0
_OVERHANG, _DEPTH = 0.04, 0.8 * crossing.CROSSING  # Where the penalties begin.
_UNWRITTEN = 0.003  # An argument that does less than this is left out, where a language can.


class _Goal(NamedTuple):
    """For each part of a shape, padded."""

    corners: Float[AnyArray, "*shapes parts 8 3"]  # NaN is wherever it was written.
    pull: Float[AnyArray, "*shapes parts"]
    holder: Int[AnyArray, "*shapes parts"]
    is_leaf: Bool[AnyArray, "*shapes parts"]


def arrange(
    programs: Sequence[Program], sketched: Sequence[Mapping[PartName, Boxes]]
) -> list[Program]:
    """Returns the programs with other floats. A part with no sketch is drawn to where it is."""
    maps = list(map(parameters.affine, programs))
    parts, values = [every_part(each.table) for each in maps], [each.values for each in maps]
    by_capacity = defaultdict(list)
    for index, each in enumerate(parts):
        needed = max(len(each.holders), len(values[index]) / _FLOATS_A_PART)
        levels = devices.bucket(max(map(len, each.table.paths)), least=4)
        count = devices.bucket(needed, least=24, growth=3)
        by_capacity[Capacity(count, count, levels)].append(index)

    for capacity, indices in by_capacity.items():
        some = [maps[index]._replace(table=parts[index].table) for index in indices]
        shapes = parameters.pack_affine(some, capacity, _FLOATS_A_PART * capacity.rows)
        goals = devices.stack([_goal(parts[i], sketched[i], capacity.leaves) for i in indices])
        bounds = devices.stack([_bounds(devices.take(shapes, n)) for n in range(len(indices))])
        chunk = max(devices.scaled(_CHUNK_PAIRS) // capacity.leaves**2, 1)
        found = devices.map_chunks(_arranged, (shapes, bounds, goals), chunk=chunk, kept=True)
        for index, floats in zip(indices, found, strict=True):
            values[index] = floats.astype(float).round(DECIMALS) + 0.0
    return [
        _shortened(parameters.with_values(*pair)) for pair in zip(programs, values, strict=True)
    ]


def _goal(parts: Parts, sketched: Mapping[PartName, Boxes], capacity: int) -> _Goal:
    count = len(parts.holders)
    corners, pull = np.full((capacity, 8, 3), np.nan, np.float32), np.zeros(capacity, np.float32)
    holder, is_leaf = np.full(capacity, NONE, np.int32), np.zeros(capacity, bool)
    holder[:count], is_leaf[:count] = parts.holders, parts.is_leaf
    for name, index in parts.originals.items():
        pull[index] = 1.0 if is_leaf[index] else _HOLDER
        if name in sketched:
            corners[index] = sketched[name].corners()
    return _Goal(corners, pull, holder, is_leaf)


def _bounds(shape: Parametric) -> fitting.Bounds:
    """The root's bbox, which is the first three floats, stays as it is."""
    return fitting.bounds(shape, free=np.zeros(3, bool))


def _arranged(item: tuple[Parametric, fitting.Bounds, _Goal]) -> Float[Array, " floats"]:
    shape, bounds, goal = item
    written = parameters.run(shape, shape.values).corners()
    wanted = jnp.where(jnp.isnan(goal.corners), written, goal.corners)
    root = Boxes(jnp.zeros(3), shape.values[:3], jnp.eye(3))
    is_part, is_leaf = shape.offset.leaves, jnp.asarray(goal.is_leaf)

    def loss(boxes: Boxes) -> Float[Array, ""]:
        squares = jnp.sum((boxes.corners() - wanted) ** 2, axis=-1)
        astray = jnp.sum(goal.pull * jnp.sqrt(squares + _NEAR**2).mean(axis=1))
        with_root = jax.tree.map(lambda each, last: jnp.vstack([each, last[None]]), boxes, root)
        outside = crossing.overhang(boxes, with_root.select(goal.holder)) - _OVERHANG
        faults = jnp.sum(jax.nn.relu(outside), where=is_part) + looseness(boxes, is_leaf)
        faults += entanglement(boxes, is_leaf, _DEPTH) / 2
        collapsed = jnp.sum(jax.nn.relu(LEAST_SIDE - boxes.size), where=is_part[:, None])
        return astray + _PENALTY * faults + _COLLAPSE * collapsed

    return fitting.minimise(loss, shape, bounds, steps=_STEPS, rate=_RATE).floats


def _shortened(program: Program) -> Program:
    language = language_of(program)
    subprograms = tuple(
        sub._replace(calls=language.shorten(sub.calls, _UNWRITTEN)) for sub in program.subprograms
    )
    return hierarchy.with_child_bboxes(dataclasses.replace(program, subprograms=subprograms))
