"""All valid orders of all sub-programs as one graph, in which a program is a path.

A node is the set of blocks placed so far. An edge takes a *step*, and a step costs the least of
the matches that begin it: a call's price, plus the cost of the step that covers the rest of its
last block. So all orders and spellings within a step share one edge.

That is the *folded* lattice, which depends on no library. Its steps are the sets of up to `SPAN`
blocks, and the tails of blocks. A macro that is longer, or that runs from inside one block into
the next, needs an *open* lattice, built for its library, whose nodes can stand inside a block.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import Language
from shapemod_jax.scoring.lines import SEGMENT, Lines
from shapemod_jax.scoring.sorted_keys import distinct, first_of_each, join, ranks, unique_columns
from shapemod_jax.scoring.windows import Signature, Spans, runs

SPAN = 3
DONE = 0  # In each shard: the node where every path ends, and the step that covers nothing.
_END = -1  # That node's key, while the lattice is built.
_BETWEEN = 0  # The position of a node that is not inside a block.
_CHUNK = 512  # Edges that are relaxed at once.

# Sorted by value, so that the sets within a segment of any size come first.
_BLOCK_SETS = np.flatnonzero(np.isin(np.bitwise_count(np.arange(1 << SEGMENT)), range(1, SPAN + 1)))
_SET_NUMBERS = np.searchsorted(_BLOCK_SETS, np.arange(1 << SEGMENT))

_PerWindow = Int[np.ndarray, " windows"]


class Steps(NamedTuple):
    """What each step does to a node. A position inside a block is its next line's index + 1."""

    segment: Int[np.ndarray, " steps"]
    head: Int[np.ndarray, " steps"]  # Where it begins.
    adds: Int[np.ndarray, " steps"]  # The blocks that it opens.
    tail: Int[np.ndarray, " steps"]  # Where it ends.


class Graph(NamedTuple):
    """One shard of a lattice. An edge's target is never the source of one in a later chunk."""

    source: Int[AnyArray, "*shards chunks edges"]
    step: Int[AnyArray, "*shards chunks edges"]
    target: Int[AnyArray, "*shards chunks edges"]
    level: Int[AnyArray, "*shards chunks"]  # Of its sources, from 1. A chunk of padding has 0.
    roots: Int[AnyArray, "*shards segments"]
    first_call: Int[AnyArray, "*shards segments"]  # Where its calls go, in a list of them all.


class Sizes(NamedTuple):
    """The padded lengths of a shard's tables, which a search is compiled for."""

    nodes: int
    steps: int
    calls: int


class Lattice(NamedTuple):
    """A graph on each device. Each holds a range of segments, and numbers its nodes and steps."""

    graph: Graph
    on_host: Graph
    shard: Int[np.ndarray, " segments"]
    local: Int[np.ndarray, " steps"]  # Each step's number within its shard.
    sizes: Sizes


class Folded(NamedTuple):
    lattice: Lattice
    first_set: Int[np.ndarray, " segments"]  # The step of each segment's first set of blocks.

    def steps(self, lines: Lines, spans: Spans) -> tuple[_PerWindow, _PerWindow]:
        """For each window, the step that it begins and the step that must follow it."""
        first, last, blocks = spans
        block_set = self.first_set[lines.segment[first]] + _SET_NUMBERS[blocks]
        step = self.lattice.local[np.where(lines.opens[first], block_set, first)]
        rest = np.where(lines.remaining[last] > 0, self.lattice.local[last + 1], DONE)
        return step, rest


def folds(signature: Signature, language: Language) -> bool:
    """Whether the folded lattice has a step for every window of a signature."""
    return len(runs(signature, language)) <= (SPAN if language.by_name[signature[0]].opens else 1)


def folded_lattice(lines: Lines) -> Folded:
    counts = np.searchsorted(_BLOCK_SETS, 1 << lines.sizes)
    segment = np.repeat(np.arange(len(counts)), counts)
    between = np.full_like(segment, _BETWEEN)
    steps = Steps(segment, between, _BLOCK_SETS[ranks(segment)], between)
    edges = _explore(lines, steps, reduce=True)
    # The first steps are the tails of blocks, one from each line. No edge takes them.
    edges = edges._replace(step=edges.step + len(lines.segment))
    lattice = _shard(lines, edges, np.concatenate([lines.segment, segment]))
    return Folded(lattice, len(lines.segment) + np.cumsum(counts) - counts)


def open_lattice(lines: Lines, spans: Spans) -> tuple[Lattice, _PerWindow]:
    """Builds the lattice in which each step is one call, and returns each window's step in it.

    Windows that begin and end at the same positions, and open the same blocks, share a step.
    """
    first, last, blocks = spans
    begins_inside, ends_inside = ~lines.opens[first], lines.remaining[last] > 0
    of_windows = Steps(
        segment=lines.segment[first],
        head=np.where(begins_inside, first + 1, _BETWEEN),
        adds=np.where(begins_inside, blocks & ~lines.bit[first], blocks),
        tail=np.where(ends_inside, last + 2, _BETWEEN),
    )
    columns, step = unique_columns(np.array(of_windows, np.int64))
    steps = Steps(*columns)
    edges = _explore(lines, steps, reduce=False)
    lattice = _shard(lines, edges, steps.segment)
    return lattice, lattice.local[step]


def pruned(lattice: Lattice, is_taken: Bool[np.ndarray, "shards steps"]) -> Graph:
    """The lattice's graph with only some steps' edges, and padded to the same shape."""
    whole = lattice.on_host
    fewer = [np.zeros(array.shape, np.int32) for array in whole[:4]]
    for shard, taken in enumerate(is_taken):
        source, step, target, level = (np.asarray(array)[shard] for array in whole[:4])
        kept = np.flatnonzero(taken.take(step))
        columns = [column.take(kept) for column in (source, step, target)]
        for array, chunks in zip(
            fewer, _chunks(columns, level[kept // step.shape[1]]), strict=True
        ):
            array[shard, : len(chunks)] = chunks
    return Graph._make([*devices.split(fewer), *lattice.graph[4:]])


class _Edges(NamedTuple):
    """A node is the key `(segment * positions + position) << SEGMENT | blocks`, or `_END`."""

    source: Int[np.ndarray, " edges"]
    step: Int[np.ndarray, " edges"]
    target: Int[np.ndarray, " edges"]
    level: Int[np.ndarray, " edges"]  # Of the source. Every edge leads to a higher one.
    segment: Int[np.ndarray, " edges"]


def _explore(lines: Lines, steps: Steps, *, reduce: bool) -> _Edges:
    """Follows the steps, sorted by segment and head, from every segment's empty set.

    A node can take a step that begins at its position, opens no block twice, and needs only blocks
    that are placed. Nodes are visited by *progress*, which every step increases: the blocks placed,
    and then the fewest lines left in the open block. So each node is visited once.
    """
    positions = len(lines.segment) + 1
    all_blocks = (1 << lines.sizes) - 1
    needs = lines.needed_by(steps.segment, steps.adds)
    is_needed = lines.needing(steps.segment, steps.adds) != 0
    heads = steps.segment * positions + steps.head
    lines_left = np.append(0, lines.remaining + 1)[steps.tail]

    roots = np.arange(len(lines.sizes)) * positions << SEGMENT
    waiting = defaultdict(list, {0: [roots]})  # By progress.
    levels: list[_Edges] = []
    while waiting:
        nodes = distinct(np.concatenate(waiting.pop(min(waiting))))
        node, step = join(nodes >> SEGMENT, heads)
        placed, adds = nodes[node] & ((1 << SEGMENT) - 1), steps.adds[step]
        valid = (placed & adds == 0) & (needs[step] & ~placed == 0)
        if reduce:
            # Steps that do not depend on each other cost the same in any order, so one order is
            # enough: take the first unplaced block now, or else a block that another waits for.
            first_unplaced = ~placed & (placed + 1)
            valid &= (adds & first_unplaced != 0) | is_needed[step]
        source, step, placed = nodes[node[valid]], step[valid], (placed | adds)[valid]

        segment, tail = steps.segment[step], steps.tail[step]
        ends = (placed == all_blocks[segment]) & (tail == _BETWEEN)
        target = np.where(ends, _END, (segment * positions + tail) << SEGMENT | placed)
        levels.append(_Edges(source, step, target, np.full(len(step), len(levels)), segment))

        progress = np.bitwise_count(placed).astype(np.int64) * positions - lines_left[step]
        for later in distinct(progress[~ends]).tolist():
            waiting[later].append(target[~ends & (progress == later)])
    return devices.concatenate(levels)


def _shard(lines: Lines, edges: _Edges, step_segment: Int[np.ndarray, " steps"]) -> Lattice:
    """Deals the segments out so that every device gets as much work, and pads each graph."""
    count, most_calls = devices.mesh().size, _most_calls(lines)
    work = np.bincount(np.append(edges.segment, step_segment), minlength=len(lines.sizes))
    shard = ((np.cumsum(work) - work) * count // max(work.sum(), 1)).astype(np.int32)
    step_shard, edge_shard = shard[step_segment], shard[edges.segment]
    local = np.zeros(len(step_segment) + 1, np.int32)
    graphs, sizes = [], []
    for index in range(count):
        steps, calls = np.flatnonzero(step_shard == index), most_calls[shard == index]
        local[steps] = np.arange(1, len(steps) + 1)
        source, step, target, level, _ = devices.take(edges, edge_shard == index)
        keys = distinct(np.concatenate([[_END], source, target]))
        source, target = np.searchsorted(keys, source), np.searchsorted(keys, target)
        chunks = _chunks([source, local[step], target], level + 1)
        graphs.append([*chunks, distinct(source[level == 0]), np.cumsum(calls) - calls])
        sizes.append((len(keys), len(steps) + 1, calls.sum()))
    padded = Graph(*map(_stack_padded, zip(*graphs, strict=True)))
    return Lattice(
        devices.split(padded), padded, shard, local, Sizes(*map(_round, np.max(sizes, axis=0)))
    )


def _most_calls(lines: Lines) -> Int[np.ndarray, " segments"]:
    """A call covers a line at least, so no program has more than its blocks' longest spellings."""
    blocks = first_of_each(lines.segment.astype(np.int64) << SEGMENT | lines.bit)
    longest = np.maximum.reduceat(lines.remaining, blocks) + 1
    return np.bincount(lines.segment[blocks], longest, len(lines.sizes)).astype(np.int32)


def _chunks(
    columns: list[Int[np.ndarray, " edges"]], level: Int[np.ndarray, " edges"]
) -> list[Int[np.ndarray, "chunks ..."]]:
    """Each column in chunks, and then the chunks' levels.

    Each level starts on a new chunk. Padding is a free step from the end to the end.
    """
    size, starts = devices.scaled(_CHUNK), first_of_each(level)
    counts = np.diff(starts, append=len(level))
    chunks = -(-counts // size)
    places = np.arange(len(level)) + np.repeat(size * (np.cumsum(chunks) - chunks) - starts, counts)
    table = np.zeros((len(columns), chunks.sum() * size), np.int32)
    for row, column in zip(table, columns, strict=True):
        row[places] = column
    return [*table.reshape(len(columns), -1, size), np.repeat(level[starts], chunks)]


def _round(length: int) -> int:
    """A round length, so that corpora of about one size share their compiled kernels."""
    return devices.bucket(length, least=64, growth=1.25)


def _stack_padded(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    stacked = np.zeros((len(arrays), _round(max(map(len, arrays))), *arrays[0].shape[1:]), np.int32)
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked
