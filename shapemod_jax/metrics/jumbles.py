"""Jumbles: shapes whose leaves cross each other, or whose parts leave their bboxes."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.geometry import contact, crossing
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.program import Program
from shapemod_jax.shapes.execution import execute_tables
from shapemod_jax.shapes.language import tabulate

_TILE = 16  # Leaves that are compared at once, so that shapes of any size share one kernel.
_CHUNK_TILES, _CHUNK_PARTS = 32, 4096


class Hierarchy(NamedTuple):
    """An executed shape, with the parts that hold sub-programs as well as the leaves."""

    leaves: Boxes
    parts: Boxes  # At every level.
    bboxes: Boxes  # Of each of those: the part that holds it, or the root's bbox.


def execute_hierarchies(programs: Sequence[Program]) -> list[Hierarchy]:
    """Executes programs of any shape language. The leaves are those that `execute` gives."""
    tables = [tabulate(program) for program in programs]
    # An executor gives the box at the end of each path, and a leaf's path passes its holders.
    widened = []
    for table in tables:
        holders = dict.fromkeys(path[:end] for path in table.paths for end in range(1, len(path)))
        widened.append(dataclasses.replace(table, paths=[*table.paths, *holders]))

    shapes = []
    for program, table, wide, parts in zip(
        programs, tables, widened, execute_tables(widened), strict=True
    ):
        sides = np.array([program.subprograms[0].context], np.float32)
        root = Boxes(np.zeros_like(sides), sides, np.eye(3, dtype=np.float32)[None])
        places = {path: place for place, path in enumerate([(), *wide.paths])}
        bboxes = devices.concatenate([root, parts]).select([places[p[:-1]] for p in wide.paths])
        shapes.append(Hierarchy(parts.select(slice(len(table.paths))), parts, bboxes))
    return shapes


def have_crossing_leaves(shapes: Sequence[Hierarchy]) -> Bool[np.ndarray, " shapes"]:
    """Whether any two of a shape's leaves are too deep in each other."""
    tiles = [
        [contact.pad(shape.leaves.select(tile), _TILE) for tile in _tiles(len(shape.leaves.size))]
        for shape in shapes
    ]
    batch = devices.stack(list(itertools.chain(*tiles)))
    deepest = devices.map_chunks(_deepest, batch, chunk=devices.scaled(_CHUNK_TILES))
    return _any_of_each(deepest > crossing.CROSSING, list(map(len, tiles)))


def have_parts_outside(shapes: Sequence[Hierarchy]) -> Bool[np.ndarray, " shapes"]:
    """Whether any of a shape's parts, at any level, is too far out of its bbox."""
    pairs = devices.concatenate([(shape.parts, shape.bboxes) for shape in shapes])
    overhang = devices.map_chunks(_overhang, pairs, chunk=devices.scaled(_CHUNK_PARTS))
    return _any_of_each(overhang > crossing.OUTSIDE, [len(shape.parts.size) for shape in shapes])


def _tiles(count: int) -> list[Int[np.ndarray, " _leaves"]]:
    """Subsets of so many leaves, such that every two leaves are together in some subset."""
    halves = np.array_split(np.arange(count), max(math.ceil(2 * count / _TILE), 2))
    return [np.concatenate(pair) for pair in itertools.combinations(halves, 2)]


def _any_of_each(
    flags: Bool[np.ndarray, " items"], lengths: Sequence[int]
) -> Bool[np.ndarray, " runs"]:
    return np.logical_or.reduceat(flags, np.cumsum([0, *lengths[:-1]]))


def _deepest(tile: tuple[Boxes, Bool[Array, " boxes"]]) -> Float[Array, ""]:
    boxes, is_leaf = tile
    return jnp.where(is_leaf[:, None] & is_leaf[None], crossing.depths(boxes), 0.0).max()


def _overhang(pair: tuple[Boxes, Boxes]) -> Float[Array, ""]:
    return crossing.overhang(*pair)
