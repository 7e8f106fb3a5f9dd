"""Finds the parts of a decoded program that are at fault, and cuts it short before them.

A line can name only those before it, so what is left of a valid program is valid.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program, SubProgram, expand_calls, split_blocks
from shapemod_jax.models.rules import Rules
from shapemod_jax.shapes import hierarchy, jumbles
from shapemod_jax.shapes.language import LEAST_SIDE, PartName, PartTable, tabulate
from shapemod_jax.shapes.parts import execute_parts

_THINNEST = LEAST_SIDE / 4  # Rounding, and the slack of `fitting`, may take a side under the least.


def within(most: int, program: Program, rules: Rules) -> Program:
    """Drops a program's last sub-programs, then its last parts, until it has so many leaves."""
    while _count_leaves(program, rules) > most:
        *earlier, last = program.subprograms
        if earlier:  # The last has no children, and the part that held it becomes a leaf.
            program = dataclasses.replace(program, subprograms=tuple(earlier))
        else:
            names = [name for call in last.calls for name in call.results]
            program = _cut(program, (last.name, names[-1]), rules)
    # The children's bboxes are worked out again, from the rounded text and in double precision.
    return hierarchy.with_child_bboxes(program)


def first_faults(programs: Sequence[Program], *, misplaced: bool) -> list[PartName | None]:
    """A part of each that has no room, or if `misplaced`, leaves its bbox or crosses another."""
    if not misplaced:
        return [_collapsed(tabulate(program)) for program in programs]
    shapes = execute_parts(programs)
    flags = np.split(np.logical_or(*jumbles.misplaced(shapes)), shapes.starts[1:])
    return [
        _collapsed(parts.table) or (parts.names[is_fault.argmax()] if is_fault.any() else None)
        for parts, is_fault in zip(shapes.parts, flags, strict=True)
    ]


def sound(programs: Sequence[Program], rules: Rules, *, misplaced: bool) -> list[Program]:
    """Cuts programs short until `first_faults` finds none."""
    programs, waiting = list(programs), list(range(len(programs)))
    while waiting:
        faults = first_faults([programs[index] for index in waiting], misplaced=misplaced)
        found = {index: fault for index, fault in zip(waiting, faults, strict=True) if fault}
        for index, fault in found.items():
            programs[index] = hierarchy.with_child_bboxes(_cut(programs[index], fault, rules))
        waiting = list(found)
    return programs


def _collapsed(table: PartTable) -> PartName | None:
    sides = np.array(table.floats, float)[:, table.language.columns.is_side]
    # Of a part and the parts in it, the table has the outer one first.
    rows = np.flatnonzero(~(sides.min(axis=1) >= _THINNEST))
    return table.names[rows[0]] if len(rows) else None


def _cut(program: Program, part: PartName, rules: Rules) -> Program:
    """The program without a part, the rest of its sub-program, and all that those hold."""
    kept: list[SubProgram] = []
    held = {program.subprograms[0].name}
    for sub in program.subprograms:  # Each comes after the one that holds it.
        if sub.name == part[0]:
            sub = sub._replace(calls=sub.calls[: _block_start(sub, part[1], program.library)])
        if sub.name in held and sub.calls:
            kept.append(sub)
            held |= {name for call in sub.calls for name in call.results}
    if not kept:
        root = program.subprograms[0]
        kept = [root._replace(calls=rules.solid(root.context))]
    return dataclasses.replace(program, subprograms=tuple(kept))


def _block_start(sub: SubProgram, part: str, library: Library) -> int:
    """The last call, up to that which makes a part, before which every block is complete."""
    index = next(index for index, call in enumerate(sub.calls) if part in call.results)
    while not library.expand(sub.calls[index], sub.context)[0].results:
        index -= 1
    return index


def _count_leaves(program: Program, rules: Rules) -> int:
    leaves: dict[str, int] = {}
    for sub in reversed(program.subprograms):
        blocks = split_blocks(expand_calls(sub, program.library), program.library.language)
        leaves[sub.name] = sum(leaves.get(b[0].results[0], 1) * rules.instances(b) for b in blocks)
    return leaves[program.subprograms[0].name]
