"""Turns programs into the padded arrays that the executor takes.

Every cuboid of a shape, original or copy, is a *row*. A leaf is a path of rows from the root.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.assembly.commands import AXES, BBOX, FACES, MOVES, SHAPE_ASSEMBLY
from shapemod_jax.assembly.rules import copy_count
from shapemod_jax.devices import bucket
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Block, Program, expand, split_blocks

NONE = -1  # As a target: the bbox. As an original, an axis or a step of a path: there is none.

# The columns of a row's floats.
SIZE, FRAME, OWN, THERE, SHIFT = slice(0, 3), slice(3, 6), slice(6, 12), slice(12, 18), 18
WIDTH = 19


class Rows(NamedTuple):
    """What is discrete about each cuboid."""

    aligned: Bool[Any, "*rows"]
    attachments: Int[Any, "*rows"]
    targets: Int[Any, "*rows 2"]
    original: Int[Any, "*rows"]  # The row that this one is a copy of.
    reflected: Int[Any, "*rows"]  # The axis that it is a reflection along.
    translated: Int[Any, "*rows"]  # The axis that it is shifted along.


class Packed(NamedTuple):
    """One shape, or with a leading axis on every array, a batch."""

    floats: Float[Any, "*batch rows 19"]
    rows: Rows
    paths: Int[Any, "*batch leaves levels"]

    @property
    def leaves(self) -> Bool[Any, "*batch leaves"]:
        """Which of the executor's boxes are leaves, and not padding."""
        return self.paths[..., 0] != NONE


class Capacity(NamedTuple):
    """The padded sizes of a batch. Each capacity is compiled once."""

    rows: int
    leaves: int
    levels: int


class Layout(NamedTuple):
    """A shape before padding. Its floats may be expressions."""

    floats: list[tuple[Any, ...]]
    discrete: list[tuple[int, ...]]
    paths: list[tuple[int, ...]]
    cuboids: list[tuple[str, str]]  # For each row, the names of its sub-program and its cuboid.

    @property
    def capacity(self) -> Capacity:
        rows = bucket(len(self.floats), least=16, growth=4)
        leaves = bucket(max(len(self.paths), rows), least=32, growth=2)
        return Capacity(rows, leaves, bucket(max(map(len, self.paths)), least=4))

    def leaf_names(self) -> list[list[tuple[str, str]]]:
        """For each leaf, the (sub-program, cuboid) names on the way down to it."""
        return [[self.cuboids[row] for row in path] for path in self.paths]


def lay_out(program: Program) -> Layout:
    """Lists a program's rows and leaves. Leaves come in the order of the lines, depth first."""
    layout = Layout([], [], [], [])
    spans = {
        sub.name: add_rows(layout, sub.name, sub.context, split_blocks(sub.calls, SHAPE_ASSEMBLY))
        for sub in expand(program).subprograms
    }

    def descend(name: str, path: tuple[int, ...]) -> None:
        for row in spans[name]:
            child = layout.cuboids[row][1]
            if child in spans:
                descend(child, (*path, row))
            else:
                layout.paths.append((*path, row))

    descend(program.subprograms[0].name, ())
    return layout


def common_capacity(layouts: Sequence[Layout]) -> Capacity:
    """The least capacity that holds each of the layouts."""
    return Capacity(*map(max, zip(*(layout.capacity for layout in layouts), strict=True)))


def pack(layouts: Sequence[Layout], capacity: Capacity | None = None) -> Packed:
    """Pads shapes into one batch. Spare rows are unit cubes that no path leads to."""
    return pack_scenes([[layout] for layout in layouts], capacity or common_capacity(layouts))


def share_scenes(layouts: Sequence[Layout]) -> dict[Capacity, list[list[int]]]:
    """Deals shapes into scenes, which the executor runs as it would one shape."""
    scenes: dict[Capacity, list[list[int]]] = {}
    room: dict[Capacity, tuple[int, int]] = {}
    for index, layout in enumerate(layouts):
        rows, leaves, levels = len(layout.floats), len(layout.paths), max(map(len, layout.paths))
        size = bucket(max(rows, leaves // 2 + 1), least=64, growth=4)
        capacity = Capacity(size, 2 * size, bucket(levels, least=4))
        free_rows, free_leaves = room.get(capacity, (0, 0))
        if rows > free_rows or leaves > free_leaves:
            scenes.setdefault(capacity, []).append([])
            free_rows, free_leaves, _ = capacity
        scenes[capacity][-1].append(index)
        room[capacity] = free_rows - rows, free_leaves - leaves
    return scenes


def pack_scenes(scenes: Sequence[Sequence[Layout]], capacity: Capacity) -> Packed:
    """Pads scenes into one batch. A scene's leaves are those of its shapes, one after another."""
    layouts = [layout for scene in scenes for layout in scene]
    starts = [
        start
        for scene in scenes
        for start in itertools.accumulate((len(own.floats) for own in scene[:-1]), initial=0)
    ]

    def table(field: str, length: int, width: int, fill: Any, linked: Any = None) -> np.ndarray:
        """One field of every layout. The `linked` columns name rows, which move in a scene."""
        entries = [entry for layout in layouts for entry in getattr(layout, field)]
        padded = (entry + (NONE,) * (width - len(entry)) for entry in entries)
        flat = np.fromiter(itertools.chain.from_iterable(padded), type(fill)).reshape(-1, width)
        if linked is not None:
            shift = np.repeat(starts, [len(getattr(layout, field)) for layout in layouts])
            flat[:, linked] += shift[:, None] * (flat[:, linked] != NONE)
        counts = [[sum(len(getattr(layout, field)) for layout in scene)] for scene in scenes]
        result = np.full((len(scenes), length, width), fill)
        result[np.arange(length) < np.array(counts)] = flat
        return result

    floats = table("floats", capacity.rows, WIDTH, np.float32(1))
    discrete = table("discrete", capacity.rows, 7, np.int32(NONE), slice(2, 5))
    paths = table("paths", capacity.leaves, capacity.levels, np.int32(NONE), slice(None))
    aligned, attachments, _, _, *copying = np.moveaxis(discrete, -1, 0)
    return Packed(floats, Rows(aligned == 1, attachments, discrete[..., 2:4], *copying), paths)


def add_rows(layout: Layout, name: str, frame: Sequence[Any], blocks: Sequence[Block]) -> range:
    """Appends the cuboids of a sub-program, and returns their rows."""
    start = len(layout.floats)
    rows = {BBOX: NONE}
    for cuboid, *lines in blocks:
        made = [a for line in lines if line.function in MOVES for a in attachments(line)]
        count = len(made)
        made += [(BBOX, (0.5, 0.5, 0.5), (0.5, 0.5, 0.5))] * (2 - count)
        (first, own0, there0), (second, own1, there1) = made
        floats = (*cuboid.arguments[:3], *frame, *own0, *own1, *there0, *there1)
        discrete = (cuboid.arguments[3], count, rows[first], rows[second])

        row = rows[cuboid.results[0]] = len(layout.floats)
        instances = [(0.0, (NONE, NONE, NONE))]
        for line in lines:
            if line.function == "reflect":
                instances.append((0.0, (row, AXES.index(line.arguments[0]), NONE)))
            elif line.function == "translate":
                copies, copying = copy_count(line), (row, NONE, AXES.index(line.arguments[0]))
                shifts = (line.arguments[2] * (n / copies) for n in range(1, copies + 1))
                instances += [(shift, copying) for shift in shifts]
        for shift, copying in instances:
            layout.floats.append((*floats, shift))
            layout.discrete.append(discrete + copying)
            layout.cuboids.append((name, cuboid.results[0]))
    return range(start, len(layout.floats))


def attachments(move: Call) -> list[tuple[str, Sequence[Any], Sequence[Any]]]:
    """A move as (target, own point, target's point), with `y2` in the classic sense."""
    if move.function == "attach":
        target, x1, y1, z1, x2, y2, z2 = move.arguments
        return [(target, (x1, y1, z1), (x2, 1 - y2 if target == BBOX else y2, z2))]
    first, second, face, u, v = move.arguments
    axis, near = divmod(FACES.index(face), 2)
    made = []
    for target, side in ((first, near), (second, 1 - near)):
        own, there = [0.5, 0.5], [u, v]
        own.insert(axis, side)
        there.insert(axis, side if target == BBOX else 1 - side)
        made.append((target, own, there))
    return list(made)
