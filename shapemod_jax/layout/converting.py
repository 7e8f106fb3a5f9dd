"""Writes a Layout program for the boxes that a program in any shape language makes.

The hierarchy and the names are kept. Copies, tilts, walls and holds are found from the geometry.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from shapemod_jax.assembly.commands import BBOX
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.program import Block, Program, SubProgram
from shapemod_jax.layout import ordering, rooms, rows, spelling
from shapemod_jax.layout.commands import BOUNDS, HINGE, TILTS
from shapemod_jax.layout.copies import Child
from shapemod_jax.layout.executor import ORDER
from shapemod_jax.layout.grouping import DECIMALS, Allowance, find_parts
from shapemod_jax.layout.rooms import Placed, Span
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import PartName, PartTable

EXACT = Allowance(1e-5, 1e-4)
REDRAWN = Allowance(copy=0.03)  # For boxes that were fitted to something, and should stay near it.


class Draft(NamedTuple):
    """A converted sub-program, with what was found out on the way."""

    subprogram: SubProgram
    parts: list[Placed[float]]
    spellings: list[list[Block]]  # Of each part. The first is written.


def convert(
    source: Program, table: PartTable, boxes: Boxes, library: Library, allowance: Allowance
) -> Program:
    """Converts one program, given its table and its leaves."""
    blank: list = [()] * len(table.names)  # Only its names and paths are read.
    shape = packing.join([dataclasses.replace(table, floats=blank, codes=blank, links=blank)])
    [drafts] = draft([source], shape, boxes, allowance)
    return program_of(drafts, source.name, library)


def draft(
    sources: Sequence[Program], shapes: packing.Joined, boxes: Boxes, allowance: Allowance
) -> Iterator[list[Draft]]:
    """Converts programs, given their rows and all their leaves end to end. Roots come first."""
    found, names = find_parts(shapes, boxes, allowance), iter(shapes.names)
    for source, count, children in zip(sources, shapes.row_counts.tolist(), found, strict=True):
        root = source.subprograms[0]
        sides = [round(float(side), DECIMALS) for side in root.context]
        yield list(_drafts(root.name, sides, children, _Names(itertools.islice(names, count))))


def program_of(drafts: Sequence[Draft], name: str, library: Library) -> Program:
    return Program(name, tuple(subprogram for subprogram, _, _ in drafts), library)


def table_of(program: Program, drafts: Sequence[Draft]) -> PartTable:
    """A converted program's table, to within rounding, without placing its parts again."""
    parts = {subprogram.name: placed for subprogram, placed, _ in drafts}
    return rows.tabulate_parts(program, lambda name, _: parts.get(name, ()))


class _Names:
    """The names that one shape has given out."""

    def __init__(self, parts: Iterable[PartName]) -> None:
        self._taken = set(itertools.chain.from_iterable(parts))
        self._sections: set[str] = set()

    def give(self, child: Child, siblings: dict[str, Child]) -> str:
        """Its own name, or a numbered one for a copy that has to be written out."""
        name = child.name
        if name in siblings or (child.children and name in self._sections):
            numbered = (f"{child.name}_{number}" for number in itertools.count(2))
            name = next(candidate for candidate in numbered if candidate not in self._taken)
            self._taken.add(name)
        if child.children:
            self._sections.add(name)
        return name


def _drafts(
    name: str, sides: list[float], children: Sequence[Child], names: _Names
) -> Iterator[Draft]:
    """The sub-program for some parts, and then those for the parts' own."""
    named: dict[str, Child] = {}
    for child in children:
        named[names.give(child, named)] = child
    parts = ordering.order(list(map(_placed, named, named.values())))
    bbox = rooms.bbox_spans(sides)
    earlier: dict[str, Placed[float]] = {}
    spellings: list[list[Block]] = []
    lines: list[Call] = []
    for index, part in enumerate(parts):
        spellings.append(spelling.spellings(part, earlier, parts[index + 1 :], bbox))
        block = spellings[-1][0]
        holds = block[0].arguments[::3]
        earlier[part.name] = Placed(part.name, block, holds, part.spans, part.rows, part.mirrors)
        lines += block
    subprogram = SubProgram(name, Call(BOUNDS.name, tuple(sides), (BBOX,)), tuple(lines))
    yield Draft(subprogram, list(earlier.values()), spellings)
    for part in parts:
        if (child := named[part.name]).children:
            yield from _drafts(part.name, child.sides, child.children, names)


def _placed(name: str, child: Child) -> Placed[float]:
    hinge, angles = HINGE.choices[child.hinge], child.angles
    lines = [Call(TILTS[axis], (hinge, angles[axis])) for axis in ORDER if angles[axis]]
    spans = [Span(low, high) for low, high in child.spans]
    return Placed(name, lines, (), spans, child.rows, child.mirrors)
