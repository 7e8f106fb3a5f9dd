"""Every part of a shape, those that hold sub-programs too, so that all can be executed."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.program import Program
from shapemod_jax.shapes.execution import execute_tables
from shapemod_jax.shapes.language import NONE, PartName, PartTable, tabulate


class Parts(NamedTuple):
    """Each part or copy, after the one that holds it. An original comes before its copies."""

    table: PartTable  # It has a path for each, where a program's table has one for each leaf.
    holders: list[int]  # The part that each is in, or `NONE` for the root's bbox.

    @property
    def names(self) -> list[PartName]:
        return [self.table.names[path[-1]] for path in self.table.paths]

    @property
    def originals(self) -> dict[PartName, int]:
        """Where the first instance of each declared part is."""
        originals: dict[PartName, int] = {}
        for index, name in enumerate(self.names):
            originals.setdefault(name, index)
        return originals

    @property
    def is_leaf(self) -> list[bool]:
        holding = set(self.holders)
        return [index not in holding for index in range(len(self.holders))]


class Executed(NamedTuple):
    """Every part of some shapes, end to end."""

    parts: list[Parts]  # Of each shape.
    starts: Int[np.ndarray, " shapes"]  # The row of each shape's first part.
    boxes: Boxes
    bboxes: Boxes  # The part that holds each, or its root's bbox.
    is_leaf: Bool[np.ndarray, " parts"]
    is_in_root: Bool[np.ndarray, " parts"]
    owner: Int[np.ndarray, " parts"]  # The shape that each belongs to.


def every_part(table: PartTable) -> Parts:
    indices: dict[tuple[int, ...], int] = {}
    for path in table.paths:
        for length in range(1, len(path) + 1):
            indices.setdefault(path[:length], len(indices))
    holders = [indices.get(path[:-1], NONE) for path in indices]
    return Parts(dataclasses.replace(table, paths=list(indices)), holders)


def execute_parts(programs: Sequence[Program]) -> Executed:
    """Executes at least one program."""
    parts = [every_part(tabulate(program)) for program in programs]
    executed = execute_tables([each.table for each in parts])
    boxes = Boxes(*map(np.concatenate, zip(*executed, strict=True)))
    counts = [len(each.holders) for each in parts]
    starts, owner = np.cumsum([0, *counts[:-1]]), np.repeat(np.arange(len(parts)), counts)

    sizes = np.array([program.subprograms[0].context for program in programs], np.float32)
    upright = np.tile(np.eye(3, dtype=np.float32), (len(parts), 1, 1))
    with_roots = devices.concatenate([boxes, Boxes(np.zeros_like(sizes), sizes, upright)])
    holder = np.concatenate([each.holders for each in parts])
    is_in_root = holder == NONE
    bboxes = with_roots.select(np.where(is_in_root, len(owner) + owner, starts[owner] + holder))
    is_leaf = np.concatenate([each.is_leaf for each in parts])
    return Executed(parts, starts, boxes, bboxes, is_leaf, is_in_root, owner)
