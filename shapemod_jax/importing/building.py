"""Writes a program for a tree of parts, block by block, running each choice before keeping it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from shapemod_jax import devices, limits
from shapemod_jax.assembly import executor
from shapemod_jax.assembly.commands import BBOX
from shapemod_jax.assembly.language import NO_MACROS, SHAPE_ASSEMBLY
from shapemod_jax.assembly.rows import add_rows
from shapemod_jax.assembly.rules import copy_count
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.importing import contacts, grouping, moves, parts
from shapemod_jax.importing.parts import Part
from shapemod_jax.importing.symmetry import Family
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Block, Program, SubProgram
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import Packed, PartTable

# How the tolerance is shared out. What one step leaves unused, the next may take, up to its share.
_ALIKE = 0.7  # To make parts copies of each other.
_PLACE_LEAF = 0.4  # To straighten a leaf, and to close its gaps.
_PLACE_GROUP = 0.2  # To do so for a group, which takes all its leaves along.
_DEEPEST_GIVEN = 4  # Levels of a file's own hierarchy, which leaves the others for grouping.
_LEAST_ROWS = 6  # Enough for most sub-programs. A trial's time goes with its rows.


class _Pending(NamedTuple):
    """A group that is placed, and whose sub-program is still to be written."""

    whole: Part
    level: int
    mirrored: bool
    error: float  # Of its place, and those of the groups above it.


def build(name: str, shape: Part, tolerance: float, *, assembled: bool) -> Program:
    """Returns a program that should rebuild a group, centred at the origin, within tolerance.

    Unless the group is `assembled` already, it is divided at its seat or top.
    """
    digits = max(3, math.ceil(math.log10(40 / tolerance)))
    pending = [_Pending(shape, 1, False, 0.0)]
    subprograms = []
    for index, (whole, level, mirrored, error) in enumerate(pending):  # The list grows.
        if level == _DEEPEST_GIVEN:
            whole = whole._replace(children=tuple(whole.leaves))
        nest = level < limits.DEPTH and not mirrored
        divide = level == 1 and not assembled
        families = grouping.arrange(whole, slack=_ALIKE * tolerance, nest=nest, divide=divide)

        header = moves.rounded(Call("Cuboid", (*whole.box.size, True), (BBOX,)), digits)
        placed = {BBOX: whole.box}
        blocks: list[Block] = []
        while families:
            family = families.pop(_next(families, placed, _PLACE_LEAF * tolerance))
            part = family.original
            cuboid = f"Program_{len(pending)}" if part.children else f"cube{len(blocks)}"
            share = _PLACE_GROUP if part.children else _PLACE_LEAF
            slack = min(share * tolerance, tolerance - part.moved - error)
            choices = moves.blocks(cuboid, family, placed, slack=max(slack, 0.0), digits=digits)
            missed, block, placed[cuboid] = _choose(choices, blocks, family, whole.box, slack)
            blocks.append(block)
            if part.children:
                pending.append(_Pending(part, level + 1, family.reflected, error + missed))
        lines = tuple(line for block in blocks for line in block)
        subprograms.append(SubProgram(f"Program_{index}", header, lines))
    return Program(name, tuple(subprograms), NO_MACROS)


def _next(families: Sequence[Family], placed: Mapping[str, Boxes], gap: float) -> int:
    """Builds outwards from the floor or from a lid, broad parts first, for others to span."""
    if len(families) == 1:
        return 0
    boxes = parts.stack(family.original for family in families)
    low, high = parts.extent(boxes)
    (floor, ceiling), band = np.array(parts.extent(placed[BBOX]))[:, 1], contacts.BAND
    margin = band * (ceiling - floor)
    at_top = high[:, 1] >= ceiling - margin
    held = (low[:, 1] <= floor + margin) | (at_top & (boxes.size.argmin(axis=1) == 1))
    for name, box in placed.items():
        if name != BBOX:
            box_low, box_high = parts.extent(box)
            held |= ((low <= box_high + gap) & (box_low <= high + gap)).all(axis=1)
    footprint = boxes.size[:, 0] * boxes.size[:, 2]
    return int(np.lexsort((-footprint.round(6), ~(held | at_top), ~held))[0])


def _choose(
    choices: Iterable[Block], before: Sequence[Block], family: Family, bbox: Boxes, slack: float
) -> tuple[float, Block, Boxes]:
    """The first block that is within the slack, or else the nearest; its error; and its cuboid."""
    wanted = parts.stack(map(Part, family.instances()))
    # Copies are never targets, so the earlier blocks can do without theirs.
    before = [tuple(line for line in block if not copy_count(line)) for block in before]
    tried = []
    for block in choices:
        made = _execute([*before, block], bbox).select(slice(-1 - family.copies, None))
        error = float(np.nan_to_num(parts.distance(made, wanted).max(), nan=np.inf))
        tried.append((error, block, made.select(0)))
        if error <= slack:
            break
    return min(tried, key=lambda outcome: outcome[0])


@jax.jit
def _run(batch: Packed) -> Boxes:
    return executor.run(jax.tree.map(lambda array: array[0], batch))


def _execute(blocks: Sequence[Block], bbox: Boxes) -> Boxes:
    """Every cuboid and copy that the blocks make, in the frame that the bbox stands in."""
    table = PartTable(SHAPE_ASSEMBLY)
    rows = add_rows(table, "", bbox.size, [line for block in blocks for line in block])
    table.paths.extend((row,) for row in rows)
    size = devices.bucket(len(rows), least=_LEAST_ROWS, growth=4)
    made = _run(packing.pack([table], packing.Capacity(size, size, 1)))
    return parts.shift(Boxes(*(np.asarray(a, float)[: len(rows)] for a in made)), bbox.centre)
