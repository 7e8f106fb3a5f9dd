"""Lays part tables end to end as arrays, and pads those so that few shapes are ever compiled."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.devices import bucket
from shapemod_jax.shapes.language import NONE, Packed, PartName, PartTable, ShapeLanguage

_LEAST_ROWS, _LEAST_LEVELS = 64, 4  # Of a scene.


class Capacity(NamedTuple):
    """The padded sizes of a batch. Each capacity is compiled once."""

    rows: int
    leaves: int
    levels: int


class Joined(NamedTuple):
    """The tables of some shapes, end to end. Links and paths count from a shape's first row."""

    language: ShapeLanguage
    names: list[PartName]  # Of each row.
    floats: Float[np.ndarray, "rows floats"]
    codes: Int[np.ndarray, "rows codes"]
    links: Int[np.ndarray, "rows links"]
    paths: Int[np.ndarray, "leaves levels"]
    row_counts: Int[np.ndarray, " shapes"]
    leaf_counts: Int[np.ndarray, " shapes"]

    @property
    def rows_on_paths(self) -> Int[np.ndarray, "leaves levels"]:
        """The paths, counting from the first row of all."""
        return shifted(self.paths, np.repeat(starts(self.row_counts), self.leaf_counts))

    def leaf_slices(self) -> list[slice]:
        """Where each shape's leaves are."""
        ends = self.leaf_counts.cumsum().tolist()
        return list(map(slice, [0, *ends], ends))


class Scenes(NamedTuple):
    """A batch of *scenes*: shapes side by side, which an executor runs as one."""

    batch: Packed  # Its leaves, in order, are those of these shapes.
    leaves: Int[np.ndarray, " leaves"]  # Which of all the shapes' leaves they are.


def join(tables: Sequence[PartTable], floats: Float[np.ndarray, "_ _"] | None = None) -> Joined:
    """Joins tables of one language. Their floats must be numbers, unless others are given."""
    row_counts = np.array([len(table.codes) for table in tables])
    rows = int(row_counts.sum())

    def array(entries: Iterable[list[tuple]], width: int, dtype: type) -> np.ndarray:
        flat = itertools.chain.from_iterable(itertools.chain.from_iterable(entries))
        return np.fromiter(flat, dtype, rows * width).reshape(rows, width)

    first = tables[0]
    if floats is None:
        floats = array((table.floats for table in tables), len(first.floats[0]), np.float32)
    codes = array((table.codes for table in tables), len(first.codes[0]), np.int32)
    links = array((table.links for table in tables), len(first.links[0]), np.int32)
    all_paths = [path for table in tables for path in table.paths]
    depths = np.fromiter(map(len, all_paths), int, len(all_paths))
    paths = np.full((len(all_paths), depths.max()), NONE, np.int32)
    paths[is_within(depths, depths.max())] = list(itertools.chain.from_iterable(all_paths))
    leaf_counts = np.array([len(table.paths) for table in tables])
    names = [name for table in tables for name in table.names]
    return Joined(first.language, names, floats, codes, links, paths, row_counts, leaf_counts)


def common_capacity(tables: Sequence[PartTable]) -> Capacity:
    """The least round capacity that holds each of the tables."""
    rows = bucket(max(len(table.floats) for table in tables), least=16, growth=4)
    leaves = bucket(max(rows, *(len(table.paths) for table in tables)), least=32)
    depth = max(len(path) for table in tables for path in table.paths)
    return Capacity(rows, leaves, bucket(depth, least=_LEAST_LEVELS))


def pack(tables: Sequence[PartTable], capacity: Capacity | None = None) -> Packed:
    """Pads shapes into one batch. No path leads to a spare row."""
    return pack_joined(join(tables), capacity or common_capacity(tables))


def pack_joined(shapes: Joined, capacity: Capacity) -> Packed:
    """`pack`, for tables that are joined already."""
    return _pack_scenes(shapes, np.arange(len(shapes.row_counts)), capacity)


def share_scenes(shapes: Joined) -> Iterator[Scenes]:
    """Deals shapes into scenes of one size. Only a very large or deep shape needs another."""
    sizes = np.maximum(shapes.row_counts, shapes.leaf_counts // 2 + 1).clip(min=_LEAST_ROWS)
    depths = np.maximum.reduceat((shapes.paths != NONE).sum(axis=1), starts(shapes.leaf_counts))
    needs = list(zip(sizes.tolist(), depths.tolist(), strict=True))
    capacities = {need: _scene_capacity(*need) for need in dict.fromkeys(needs)}
    for capacity in dict.fromkeys(capacities.values()):
        chosen = np.array([capacities[need] == capacity for need in needs])
        rows, leaves = np.repeat(chosen, shapes.row_counts), np.repeat(chosen, shapes.leaf_counts)
        some = Joined(
            shapes.language,
            list(itertools.compress(shapes.names, rows.tolist())),
            shapes.floats[rows],
            shapes.codes[rows],
            shapes.links[rows],
            shapes.paths[leaves, : capacity.levels],
            shapes.row_counts[chosen],
            shapes.leaf_counts[chosen],
        )
        yield Scenes(_pack_scenes(some, _deal(some, capacity), capacity), np.flatnonzero(leaves))


def is_within(counts: Int[np.ndarray, " lists"], length: int | np.integer) -> np.ndarray:
    """For lists that are padded to one length, which entries are not padding."""
    return np.arange(length) < counts[:, None]


def _scene_capacity(size: int, depth: int) -> Capacity:
    rows = bucket(size, least=_LEAST_ROWS, growth=4)
    return Capacity(rows, 2 * rows, bucket(depth, least=_LEAST_LEVELS))


def _deal(shapes: Joined, capacity: Capacity) -> Int[np.ndarray, " scenes"]:
    """The first shape of each scene, when each is filled in turn."""
    firsts, free_rows, free_leaves = [], 0, 0
    counts = zip(shapes.row_counts.tolist(), shapes.leaf_counts.tolist(), strict=True)
    for index, (rows, leaves) in enumerate(counts):
        if rows > free_rows or leaves > free_leaves:
            firsts.append(index)
            free_rows, free_leaves, _ = capacity
        free_rows, free_leaves = free_rows - rows, free_leaves - leaves
    return np.array(firsts)


def _pack_scenes(shapes: Joined, firsts: Int[np.ndarray, " scenes"], capacity: Capacity) -> Packed:
    rows = starts(shapes.row_counts)
    in_scene = rows - np.repeat(rows[firsts], np.diff(firsts, append=len(rows)))
    is_row = is_within(np.add.reduceat(shapes.row_counts, firsts), capacity.rows)
    is_leaf = is_within(np.add.reduceat(shapes.leaf_counts, firsts), capacity.leaves)

    def padded(entries: np.ndarray, used: np.ndarray, width: int, fill: np.generic) -> np.ndarray:
        result = np.full((*used.shape, width), fill)
        result[used, : entries.shape[1]] = entries
        return result

    links = shifted(shapes.links, np.repeat(in_scene, shapes.row_counts))
    paths = shifted(shapes.paths, np.repeat(in_scene, shapes.leaf_counts))
    none = np.int32(NONE)
    return Packed(
        padded(shapes.floats, is_row, shapes.floats.shape[1], np.float32(1)),
        padded(shapes.codes, is_row, shapes.codes.shape[1], none),
        padded(links, is_row, links.shape[1], none),
        padded(paths, is_leaf, capacity.levels, none),
        shapes.language,
    )


def starts(counts: Int[np.ndarray, " lists"]) -> Int[np.ndarray, " lists"]:
    """Where each of some lists begins, when they lie end to end."""
    return counts.cumsum() - counts


def ranks(counts: Int[np.ndarray, " lists"]) -> Int[np.ndarray, " entries"]:
    """Each entry's place in its list, when the lists lie end to end."""
    return np.arange(counts.sum()) - starts(counts).repeat(counts)


def shifted(
    rows: Int[np.ndarray, "lists entries"], shifts: Int[np.ndarray, " lists"]
) -> Int[np.ndarray, "lists entries"]:
    """Row numbers moved along, where they are not `NONE`."""
    return np.where(rows == NONE, NONE, rows + shifts[:, None])
