"""Batches of whole trees, level by level, with little padding.

Sub-programs are between 1 and 30 lines long, so padding each to the longest would waste most of a
batch. Instead, those of a level are laid end to end along the *lanes* of a tape, and a GRU that
runs along a lane starts afresh at each. A sub-program takes one *position* more than its lines:
a position holds the line that is read there, and the line that should be written next.
"""

import heapq
import math
from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.errors import InputError
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.models.vocabulary import Lines, Vocabulary

_MARGIN = 1.5  # Standard deviations of a batch's size that there is room for, above the mean.


class Positions(NamedTuple):
    """What is known at each position."""

    read: Lines
    written: Lines
    bbox: Float[Any, "*positions 3"]
    depth: Int[Any, "*positions"]
    declared: Int[Any, "*positions"]  # Cuboids so far, those of the line that is read included.
    children: Bool[Any, "*positions made"]  # Which cuboids of that line hold a sub-program.


class Level(NamedTuple):
    """The sub-programs at one depth. Positions are counted within a level, time slowest."""

    owner: Int[Any, "time lanes"]  # The sub-program that each position belongs to.
    first: Bool[Any, "time lanes"]
    last: Int[Any, " subprograms"]  # The position at which each ends.
    parent: Int[Any, " subprograms"]  # The position, a level up, that reads its cuboid's line.
    result: Int[Any, " subprograms"]  # Which of that line's cuboids it is; -1 for padding.


class Forest(NamedTuple):
    """A batch of shapes. The sub-programs of the first level are their roots, in order."""

    positions: Positions  # Of all levels, one after another.
    used: Bool[Any, " positions"]
    levels: tuple[Level, ...]
    bbox: Float[Any, "shapes 3"]
    present: Bool[Any, " shapes"]  # False for the last shapes, if they did not fit.

    def by_level(self, array: Any) -> list[Any]:
        """Splits an array that has a row for each position."""
        ends = np.cumsum([level.owner.size for level in self.levels])
        return [array[start:end] for start, end in zip([0, *ends], ends, strict=False)]


class _Span(NamedTuple):
    """A sub-program in the grove's table of positions."""

    start: int
    length: int
    parent: int  # Among the tree's sub-programs a level up.
    line: int  # The parent's position, counted from its first, that reads this one's cuboid.
    result: int


class _Room(NamedTuple):
    time: int
    lanes: int
    subprograms: int


class Grove:
    """A set of programs as arrays, from which forests are drawn."""

    def __init__(self, programs: Sequence[Program], vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        rows: list[Positions] = []
        self._spans = [self._add_tree(program, rows) for program in programs]
        self._table = Positions(*map(_stack, zip(*rows, strict=True)))
        self._bbox = np.array([p.subprograms[0].context for p in programs], np.float32)
        self._rooms: dict[int, list[_Room]] = {}

    def __len__(self) -> int:
        return len(self._spans)

    def forest(self, indices: Sequence[int] | np.ndarray, size: int | None = None) -> Forest:
        """Batches some programs, padded to `size` shapes. Only that decides the arrays' shapes."""
        size = size or len(indices)
        trees = [self._spans[index] for index in indices]
        while (packed := _pack(trees, self._room_for(size))) is None:
            trees.pop()
        levels, rows = packed
        bbox, present = self._bbox[np.resize(indices, size)], np.arange(size) < len(trees)
        return Forest(devices.take(self._table, rows), rows >= 0, levels, bbox, present)

    def forests(self, indices: Sequence[int], size: int) -> Forest:
        """Stacks forests in which each of some programs is present once, in order."""
        forests, done = [], 0
        while done < len(indices):
            forests.append(self.forest(indices[done : done + size], size))
            done += int(forests[-1].present.sum())
        return devices.stack(forests)

    def _add_tree(self, program: Program, rows: list[Positions]) -> list[list[_Span]]:
        """Appends a program's positions, and returns its spans level by level."""
        needed, known = Vocabulary.covering([program]), self.vocabulary
        if needed.cuboids > known.cuboids or needed.levels > known.levels:
            cause = f"the model takes up to {known.levels} levels of {known.cuboids} cuboids"
            raise InputError(f"{cause}, and this program has more", file=program.name)
        named = {sub.name: sub for sub in program.subprograms}
        levels: list[list[_Span]] = [[] for _ in range(known.levels)]
        waiting = [(program.subprograms[0], 0, (0, 0, 0))]
        for sub, depth, origin in waiting:  # The list grows as children are found.
            for line, call in enumerate(sub.calls, 1):
                held = [(k, named[name]) for k, name in enumerate(call.results) if name in named]
                waiting += [(child, depth + 1, (len(levels[depth]), line, k)) for k, child in held]
            levels[depth].append(_Span(len(rows), len(sub.calls) + 1, *origin))
            rows += self._positions(sub, depth, named)
        return levels

    def _positions(self, sub: SubProgram, depth: int, named: Container[str]) -> list[Positions]:
        vocabulary = self.vocabulary
        bbox = np.array(sub.context, np.float32)
        read, children = (
            vocabulary.token(vocabulary.start),
            np.zeros(vocabulary.creates.max(), bool),
        )
        positions, declared = [], list[str]()
        for call in (*sub.calls, None):
            line = vocabulary.encode(call, declared) if call else vocabulary.token(vocabulary.stop)
            positions.append(Positions(read, line, bbox, depth, len(declared), children))
            if call:
                read, children = line, np.zeros_like(children)
                children[: len(call.results)] = [name in named for name in call.results]
                declared += call.results
        return positions

    def _room_for(self, count: int) -> list[_Room]:
        """The size of each level's tape: enough for nearly every batch, and for any one shape."""
        if count not in self._rooms:
            rooms = []
            for level in zip(*self._spans, strict=True):
                time = max((span.length for spans in level for span in spans), default=0)
                if not time:
                    break
                positions = _usual([sum(span.length for span in spans) for spans in level], count)
                subprograms = _usual(list(map(len, level)), count)
                lanes = max(math.ceil(1.03 * positions / time), *map(len, level))
                rooms.append(_Room(time, lanes, max(subprograms, *map(len, level))))
            self._rooms[count] = rooms
        return self._rooms[count]


def _stack(values: Sequence[Any]) -> Any:
    if isinstance(values[0], Lines):
        return Lines(*map(_stack, zip(*values, strict=True)))
    return np.array(values, np.int32 if isinstance(values[0], int) else None)


def _usual(sizes: Sequence[int], count: int) -> int:
    """What the sizes of so many shapes seldom add up to more than."""
    return math.ceil(count * np.mean(sizes) + _MARGIN * math.sqrt(count) * np.std(sizes))


def _pack(
    trees: Sequence[list[list[_Span]]], rooms: Sequence[_Room]
) -> tuple[tuple[Level, ...], Int[np.ndarray, " positions"]] | None:
    """Lays trees out, and lists the table's row for each position. None if they do not fit."""
    levels: list[Level] = []
    tapes = []
    for depth, room in enumerate(rooms):
        spans = [span for tree in trees for span in tree[depth]]
        if len(spans) > room.subprograms:
            return None
        rows = np.full((room.time, room.lanes), -1)
        owner, first = np.zeros(rows.shape, np.int32), np.zeros(rows.shape, bool)
        last, parent, result = np.zeros((3, room.subprograms), np.int32)
        result[len(spans) :] = -1
        # The longest goes first, to the emptiest lane, which leaves short ones to level them off.
        lanes = [(0, lane) for lane in range(room.lanes)]
        for index in sorted(range(len(spans)), key=lambda index: -spans[index].length):
            span, (time, lane) = spans[index], lanes[0]
            end = time + span.length
            if end > room.time:
                return None
            heapq.heapreplace(lanes, (end, lane))
            rows[time:end, lane] = range(span.start, span.start + span.length)
            owner[time:end, lane], first[time, lane] = index, True
            last[index], result[index] = (end - 1) * room.lanes + lane, span.result
        if depth:
            parent[: len(spans)] = list(_parents(trees, depth, levels[-1]))
        levels.append(Level(owner, first, last, parent, result))
        tapes.append(rows.ravel())
    return tuple(levels), np.concatenate(tapes)


def _parents(trees: Sequence[list[list[_Span]]], depth: int, above: Level) -> Iterator[int]:
    """For each sub-program at a depth, the position in the level above that declares it."""
    earlier = 0
    for tree in trees:
        for span in tree[depth]:
            lines_after = tree[depth - 1][span.parent].length - 1 - span.line
            yield above.last[earlier + span.parent] - lines_after * above.owner.shape[1]
        earlier += len(tree[depth - 1])
