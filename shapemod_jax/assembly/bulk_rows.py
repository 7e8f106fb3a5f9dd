"""The rows of many ShapeAssembly programs, made a command at a time and not a line at a time.

`rows.tabulate` says what the rows are, and also takes expressions for floats. This gives the same
for numbers, with Python's work for each line left to `map` and `zip`.
"""

import itertools
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.assembly.commands import (
    ATTACH,
    AXES,
    BBOX,
    COMMANDS,
    CUBOID,
    FACES,
    REFLECT,
    SQUEEZE,
    TRANSLATE,
)
from shapemod_jax.assembly.rows import FRAME, HERE, SHIFT, SIZE, THERE, WIDTH
from shapemod_jax.language.grammar import Command
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Program, expand_calls
from shapemod_jax.shapes.language import NONE, language_of
from shapemod_jax.shapes.packing import Joined, ranks, shifted, starts

_CODES = {command.name: code for code, command in enumerate(COMMANDS)}


class Cuboids(NamedTuple):
    """A row for each block, without its copies."""

    floats: Float[np.ndarray, "blocks 19"]
    aligned: Int[np.ndarray, " blocks"]
    attachments: Int[np.ndarray, " blocks"]
    targets: Int[np.ndarray, "blocks 2"]  # Among all the blocks.


class Script:
    """The lines of many sub-programs without macros, end to end."""

    def __init__(self, bodies: Sequence[Sequence[Call]], bboxes: Sequence[Sequence[float]]) -> None:
        lines = list(itertools.chain.from_iterable(bodies))
        self._arguments, self._bboxes = list(map(itemgetter(1), lines)), bboxes
        self._command = _integers(map(_CODES.__getitem__, map(itemgetter(0), lines)))
        opens = self._command == _CODES[CUBOID.name]
        self._block = opens.cumsum() - 1  # Of each line.
        # Of each block.
        self.subprogram = np.arange(len(bodies)).repeat(list(map(len, bodies)))[opens]
        self.names = list(itertools.chain.from_iterable(map(itemgetter(2), lines)))

    def cuboids(self) -> Cuboids:
        count = len(self.names)
        known = dict(zip(zip(self.subprogram.tolist(), self.names, strict=True), itertools.count()))
        known |= dict.fromkeys(zip(range(len(self._bboxes)), itertools.repeat(BBOX)), NONE)

        def found(blocks: np.ndarray, names: Sequence[str]) -> np.ndarray:
            keys = zip(self.subprogram[blocks].tolist(), names, strict=True)
            return _integers(map(known.__getitem__, keys))

        here, there = np.full((2, count, 2, 3), 0.5)
        targets, attachments = np.full((count, 2), NONE), np.zeros(count, int)

        lines, (names, *points) = self._columns(ATTACH)
        blocks, coordinates = self._block[lines], np.array(points, float).T
        slot = (np.diff(blocks, prepend=NONE) == 0).astype(int)
        targets[blocks, slot] = found(blocks, names)
        is_flipped = targets[blocks, slot] == NONE  # `y2` on the bbox is `1 - y2`.
        coordinates[is_flipped, 4] = 1 - coordinates[is_flipped, 4]
        here[blocks, slot], there[blocks, slot] = coordinates[:, :3], coordinates[:, 3:]
        attachments += np.bincount(blocks, minlength=count)

        lines, (first, second, faces, u, v) = self._columns(SQUEEZE)
        blocks = self._block[lines]
        axis, near = np.divmod(_integers(map(FACES.index, faces)), 2)
        for end, (names, side) in enumerate([(first, near), (second, 1 - near)]):
            targets[blocks, end] = found(blocks, names)
            here[blocks, end, axis] = side
            there[blocks, end, axis] = np.where(targets[blocks, end] == NONE, side, 1 - side)
            there[blocks, end, np.where(axis == 0, 1, 0)] = u
            there[blocks, end, np.where(axis == 2, 1, 2)] = v
        attachments[blocks] = 2

        _, (*sides, aligned) = self._columns(CUBOID)
        floats = np.zeros((count, WIDTH), np.float32)
        floats[:, SIZE], floats[:, FRAME] = (
            np.transpose(sides),
            np.array(self._bboxes)[self.subprogram],
        )
        floats[:, HERE], floats[:, THERE] = here.reshape(count, 6), there.reshape(count, 6)
        return Cuboids(floats, _integers(aligned), attachments, targets)

    def instances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cuboid and copy: its block, its shift, and its axes to reflect and shift on."""
        counts = (self._command == _CODES[CUBOID.name]).astype(int)
        distances, axes = np.zeros(len(counts)), np.full((len(counts), 2), NONE)
        lines, (names,) = self._columns(REFLECT)
        counts[lines], axes[lines, 0] = 1, _integers(map(AXES.index, names))
        lines, (names, copies, reach) = self._columns(TRANSLATE)
        counts[lines], distances[lines] = copies, reach
        axes[lines, 1] = _integers(map(AXES.index, names))
        line = np.arange(len(counts)).repeat(counts)
        return self._block[line], distances[line] * ((ranks(counts) + 1) / counts[line]), axes[line]

    def _columns(self, command: Command) -> tuple[np.ndarray, list[list]]:
        """The lines that call a command, and a list of values for each of its parameters."""
        lines = np.flatnonzero(self._command == _CODES[command.name])
        arguments = map(self._arguments.__getitem__, lines.tolist())
        values, width = list(itertools.chain.from_iterable(arguments)), len(command.parameters)
        return lines, [values[slot::width] for slot in range(width)]


def join(programs: Sequence[Program]) -> Joined:
    """What `packing.join` makes of the programs' tables."""
    subprograms = [sub for program in programs for sub in program.subprograms]
    bodies = [expand_calls(sub, p.library) for p in programs for sub in p.subprograms]
    script = Script(bodies, [sub.header.arguments[:3] for sub in subprograms if sub.header])
    cuboids = script.cuboids()
    block, shifts, axes = script.instances()

    floats = cuboids.floats[block]
    floats[:, SHIFT] = shifts
    codes = np.column_stack([cuboids.aligned[block], cuboids.attachments[block], axes])
    first_rows = starts(np.bincount(block))
    is_copy = (axes != NONE).any(axis=1)
    linked = np.column_stack([cuboids.targets[block], np.where(is_copy, block, NONE)])
    links = np.where(linked == NONE, NONE, first_rows[linked])

    sizes = _integers(len(program.subprograms) for program in programs)
    shape_of = np.arange(len(programs)).repeat(sizes)  # Each sub-program.
    titles = [sub.name for sub in subprograms]
    numbers = dict(zip(zip(shape_of.tolist(), titles, strict=True), itertools.count()))
    parts = zip(shape_of[script.subprogram].tolist(), script.names, strict=True)
    held = _integers(map(numbers.get, parts, itertools.repeat(NONE)))
    subprogram = script.subprogram[block]
    paths = _paths(starts(sizes), np.bincount(subprogram, minlength=len(titles)), held[block])

    shape = shape_of[subprogram]
    row_counts = np.bincount(shape)
    back = -starts(row_counts)[shape]
    names = list(
        zip(map(titles.__getitem__, script.subprogram.tolist()), script.names, strict=True)
    )
    return Joined(
        language_of(programs[0]),
        list(map(names.__getitem__, block.tolist())),
        floats,
        codes,
        shifted(links, back),
        shifted(paths, back[paths[:, 0]]),
        row_counts,
        np.bincount(shape[paths[:, 0]]),
    )


def _paths(
    roots: Int[np.ndarray, " shapes"],
    sizes: Int[np.ndarray, " subprograms"],
    held: Int[np.ndarray, " rows"],
) -> Int[np.ndarray, "leaves levels"]:
    """Branches every path at each row that holds a sub-program, a level at a time."""
    paths, inside = np.zeros((len(roots), 0), int), roots
    while (inside != NONE).any():
        branches = np.where(inside == NONE, 1, sizes[inside])
        rows = np.where(inside == NONE, NONE, starts(sizes)[inside]).repeat(branches) + ranks(
            branches
        )
        paths = np.column_stack([paths.repeat(branches, axis=0), rows])
        inside = np.where(rows == NONE, NONE, held[rows])
    return paths


def _integers(values: Iterable) -> Int[np.ndarray, " values"]:
    return np.fromiter(values, int)
