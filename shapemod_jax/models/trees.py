"""Batches of whole trees, level by level, with little padding.

Sub-programs are between 1 and 30 lines long, so padding each to the longest would waste most of a
batch. Instead, sequences are packed: the sub-programs at one depth are laid end to end along a few
*lanes*, and a GRU that runs along a lane starts afresh at each.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.errors import InputError
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.program import Program
from shapemod_jax.models.positions import Positions, Tree, tabulate_positions
from shapemod_jax.models.vocabulary import Vocabulary

_MARGIN = 1.5  # Standard deviations of a batch's size that there is room for, above the mean.
_SLACK = 1.03  # Sub-programs seldom fill a lane to its end.

Rows = TypeVar("Rows", bound=AnyArray)


class Level(NamedTuple):
    """The sub-programs at one depth. Positions are counted within a level, time slowest."""

    subprogram: Int[AnyArray, "time lanes"]  # The one that each position belongs to.
    first: Bool[AnyArray, "time lanes"]  # Where one begins.
    last: Int[AnyArray, " subprograms"]  # The position at which each ends.
    parent: Int[AnyArray, " subprograms"]  # The position, a level up, that reads its cuboid's line.
    result: Int[AnyArray, " subprograms"]  # Which of that line's cuboids it is; -1 for padding.


class TreeBatch(NamedTuple):
    """A batch of shapes. The sub-programs of the first level are their roots, in order."""

    positions: Positions  # Of all levels, one after another.
    used: Bool[AnyArray, "*batches positions"]
    owner: Int[AnyArray, "*batches positions"]  # The shape that each position belongs to.
    frame: Boxes  # Where each position's bbox is, in that shape's normalised cloud.
    levels: tuple[Level, ...]
    bbox: Float[AnyArray, "*batches shapes 3"]
    present: Bool[AnyArray, "*batches shapes"]  # False for the last shapes, if they did not fit.

    def by_level(self, array: Rows) -> list[Rows]:
        """Splits an array that has a row for each position."""
        ends = np.cumsum([level.subprogram.size for level in self.levels])
        return [cast(Rows, array[start:end]) for start, end in zip([0, *ends], ends, strict=False)]


class _Capacity(NamedTuple):
    """The padded size of one level of a batch."""

    time: int
    lanes: int
    subprograms: int


class TreeDataset:
    """Programs as arrays, from which batches of whole trees of sub-programs are drawn.

    Args:
      programs: They share one library, whose macros a model will then read and write.
      vocabulary: That of a model that exists already. By default, one that covers the programs.
    """

    def __init__(self, programs: Sequence[Program], vocabulary: Vocabulary | None = None) -> None:
        if not programs:
            raise InputError("there are no programs")
        self.vocabulary = vocabulary or Vocabulary.covering(programs)
        self._table, self._frames, self._spans = tabulate_positions(programs, self.vocabulary)
        self._bbox = np.array([p.subprograms[0].context for p in programs], np.float32)
        self._capacities: dict[int, list[_Capacity]] = {}

    def __len__(self) -> int:
        return len(self._spans)

    def batch(self, indices: Sequence[int] | np.ndarray, size: int | None = None) -> TreeBatch:
        """Batches some programs, padded to `size` shapes. Only that decides the arrays' shapes.

        So a jitted step compiles once. A batch of unusually large shapes may not fit: its last
        are then left out, which `present` tells, and which the losses allow for.
        """
        size = size or len(indices)
        trees = [self._spans[index] for index in indices]
        while (packed := _pack(trees, self._capacities_for(size))) is None:
            trees.pop()
        levels, rows, owner = packed
        bbox, present = self._bbox[np.resize(indices, size)], np.arange(size) < len(trees)
        positions, frames = devices.take((self._table, self._frames), rows)
        return TreeBatch(positions, rows >= 0, owner, frames, levels, bbox, present)

    def batches(self, indices: Sequence[int], size: int) -> TreeBatch:
        """Stacks batches in which each of some programs is present once, in order."""
        batches, done = [], 0
        while done < len(indices):
            batches.append(self.batch(indices[done : done + size], size))
            done += int(batches[-1].present.sum())
        return devices.stack(batches)

    def _capacities_for(self, count: int) -> list[_Capacity]:
        """The size of each level's arrays: enough for nearly every batch, and for any one shape."""
        if count not in self._capacities:
            capacities = []
            for level in zip(*self._spans, strict=True):
                time = max((span.length for spans in level for span in spans), default=0)
                if not time:
                    break
                positions = _usual([sum(span.length for span in spans) for spans in level], count)
                subprograms = _usual(list(map(len, level)), count)
                lanes = max(math.ceil(_SLACK * positions / time), *map(len, level))
                capacities.append(_Capacity(time, lanes, max(subprograms, *map(len, level))))
            self._capacities[count] = capacities
        return self._capacities[count]


def _usual(sizes: Sequence[int], count: int) -> int:
    """What the sizes of so many shapes seldom add up to more than."""
    return math.ceil(count * np.mean(sizes) + _MARGIN * math.sqrt(count) * np.std(sizes))


def _pack(
    trees: Sequence[Tree], capacities: Sequence[_Capacity]
) -> tuple[tuple[Level, ...], Int[np.ndarray, " positions"], Int[np.ndarray, " positions"]] | None:
    """Lays trees out, with the table's row and the tree of each position, if they fit."""
    levels: list[Level] = []
    table_rows, owners = [], []
    for depth, capacity in enumerate(capacities):
        spans = [span for tree in trees for span in tree[depth]]
        if len(spans) > capacity.subprograms:
            return None
        rows = np.full((capacity.time, capacity.lanes), -1)
        subprogram, first = np.zeros(rows.shape, np.int32), np.zeros(rows.shape, bool)
        last, parent, result = np.zeros((3, capacity.subprograms), np.int32)
        result[len(spans) :] = -1
        # The longest goes first, to the emptiest lane, which leaves short ones to level them off.
        lanes = [(0, lane) for lane in range(capacity.lanes)]
        for index in sorted(range(len(spans)), key=lambda index: -spans[index].length):
            span, (time, lane) = spans[index], lanes[0]
            end = time + span.length
            if end > capacity.time:
                return None
            heapq.heapreplace(lanes, (end, lane))
            rows[time:end, lane] = range(span.start, span.start + span.length)
            subprogram[time:end, lane], first[time, lane] = index, True
            last[index], result[index] = (end - 1) * capacity.lanes + lane, span.result
        if depth:
            parent[: len(spans)] = list(_parents(trees, depth, levels[-1]))
        levels.append(Level(subprogram, first, last, parent, result))
        table_rows.append(rows.ravel())
        tree_of = [index for index, tree in enumerate(trees) for _ in tree[depth]]
        owners.append(np.array([*tree_of, 0], np.int32)[subprogram.ravel()])
    return tuple(levels), np.concatenate(table_rows), np.concatenate(owners)


def _parents(trees: Sequence[Tree], depth: int, above: Level) -> Iterator[int]:
    """For each sub-program at a depth, the position in the level above that declares it."""
    earlier = 0
    for tree in trees:
        for span in tree[depth]:
            lines_after = tree[depth - 1][span.parent].length - 1 - span.line
            yield int(above.last[earlier + span.parent]) - lines_after * above.subprogram.shape[1]
        earlier += len(tree[depth - 1])
