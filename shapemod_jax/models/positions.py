"""Programs as one table, with a row for each position of each sub-program.

A sub-program takes one *position* more than its lines: a position holds the line that is read
there, and the one to write next.
"""

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.models.sketches import WHOLE
from shapemod_jax.models.targets import targets_of
from shapemod_jax.models.vocabulary import Lines, Vocabulary
from shapemod_jax.shapes.language import PartName

_NO_PART = -1


class Positions(NamedTuple):
    """What is known at each position."""

    read: Lines
    written: Lines
    seen: Float[AnyArray, "*positions made 9"]  # The sketches that it is written from.
    bbox: Float[AnyArray, "*positions 3"]
    depth: Int[AnyArray, "*positions"]
    declared: Int[AnyArray, "*positions"]  # Parts so far, with those of the line that is read.
    children: Bool[AnyArray, "*positions made"]  # Which parts of that line hold a sub-program.


class Span(NamedTuple):
    """A sub-program in the table."""

    start: int
    length: int
    parent: int  # Among the tree's sub-programs a level up.
    line: int  # The parent's position, counted from its first, that reads this one's part.
    result: int


Tree = list[list[Span]]  # Level by level.


class Table(NamedTuple):
    positions: Positions
    frames: Boxes  # Where each position's bbox is, in its shape's normalised cloud.
    trees: list[Tree]


class _Row(NamedTuple):
    """A position, by the line that is written there."""

    line: Lines
    bbox: Sequence[float]
    depth: int
    declared: int
    holds: list[bool]  # For each of the line's parts, padded.
    parts: list[int]  # Their rows among the targets, padded.
    first_part: int  # That of its sub-program's first part.


def tabulate_positions(programs: Sequence[Program], vocabulary: Vocabulary) -> Table:
    for program in programs:
        _check(program, vocabulary)
    targets, rows, trees = targets_of(programs), list[_Row](), []
    for program, part_rows in zip(programs, targets.rows, strict=True):
        named = {sub.name: sub for sub in program.subprograms}
        tree: Tree = [[] for _ in range(vocabulary.levels)]
        waiting = [(program.subprograms[0], 0, (0, 0, 0))]
        for sub, depth, origin in waiting:  # The list grows as children are found.
            for line, call in enumerate(sub.calls, 1):
                held = [(k, named[name]) for k, name in enumerate(call.results) if name in named]
                waiting += [(child, depth + 1, (len(tree[depth]), line, k)) for k, child in held]
            tree[depth].append(Span(len(rows), len(sub.calls) + 1, *origin))
            rows += _rows(sub, depth, vocabulary, named, part_rows)
        trees.append(tree)

    lines, *columns = zip(*rows, strict=True)
    bbox, depths, declared, holds, parts, first_parts = map(np.array, columns)
    function, choices, numbers, _ = zip(*lines, strict=True)
    sketches = np.vstack([targets.sketches, WHOLE])[parts]  # The last row is `_NO_PART`.
    written = Lines(np.array(function), np.array(choices), np.array(numbers), sketches)
    # A position reads what the one before it wrote. After a stop comes the next one's start.
    before = np.arange(len(rows)) - 1
    read = devices.take(written, before)
    read.function[read.function == vocabulary.stop] = vocabulary.start
    counts = depths.astype(np.int32), declared.astype(np.int32)
    positions = Positions(read, written, sketches, bbox.astype(np.float32), *counts, holds[before])
    return Table(positions, targets.frames.select(first_parts), trees)


def _rows(
    sub: SubProgram,
    depth: int,
    vocabulary: Vocabulary,
    holders: Container[str],
    part_rows: Mapping[PartName, int],
) -> list[_Row]:
    made, bbox = vocabulary.made, sub.context
    first_part = part_rows[sub.name, next(name for call in sub.calls for name in call.results)]
    rows, declared = [], list[str]()
    for call in (*sub.calls, None):
        line = vocabulary.encode(call, declared) if call else vocabulary.token(vocabulary.stop)
        holds, parts = [False] * made, [_NO_PART] * made
        results = call.results if call else ()
        for index, name in enumerate(results):
            holds[index], parts[index] = name in holders, part_rows[sub.name, name]
        rows.append(_Row(line, bbox, depth, len(declared), holds, parts, first_part))
        declared += results
    return rows


def _check(program: Program, known: Vocabulary) -> None:
    called = {call.function for sub in program.subprograms for call in sub.calls}
    if unknown := called - known.rows.keys():
        cause = f"calls {quoted(min(unknown))}, which is not in the model's library"
        raise InputError(cause, file=program.name)
    needed = Vocabulary.covering([program])
    if needed.cuboids > known.cuboids or needed.levels > known.levels:
        cause = f"the model takes up to {known.levels} levels of {known.cuboids} cuboids"
        raise InputError(f"{cause}, and this program has more", file=program.name)
