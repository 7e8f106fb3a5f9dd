"""Nearest neighbours among programs, by the blocks that they have in common.

Blocks are compared without their macros, their order and their spelling, since refactoring changes
all three. Each language has its own blocks, so only programs of one language can be compared.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from shapemod_jax.assembly.commands import AXES, BBOX, MOVES
from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.assembly.rows import attachments
from shapemod_jax.assembly.rules import copy_count
from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Block, Program, SubProgram, expand, split_blocks
from shapemod_jax.layout import rooms
from shapemod_jax.layout.commands import TILTS
from shapemod_jax.layout.language import LAYOUT
from shapemod_jax.metrics.surfaces import Nearest

_TOLERANCE = 0.0501  # Refactoring may move a float by 0.05.
_NO_ATTACHMENT = (-1.0,) * 7

Vector = list[Number]


class BlockIndex:
    """The blocks of a set of programs in one language."""

    def __init__(self, programs: Sequence[Program]) -> None:
        blocks = list(map(_blocks, programs))
        self._lengths = np.array(list(map(len, blocks)))
        rows = [vector for program in blocks for block in program for vector in block]
        counts = [sum(map(len, program)) for program in blocks]
        self._program_of = np.repeat(np.arange(len(programs)), counts)
        self._tree = KDTree(rows)

    def nearest(self, programs: Sequence[Program]) -> Nearest:
        """For each program, the one that lacks the fewest of its blocks, and that percentage.

        The blocks that the other has in excess count as lacking, so only a copy is at zero.
        """
        neighbours, distances = [], []
        for program in programs:
            vectors = [block[0] for block in _blocks(program)]
            shared = np.zeros(len(self._lengths))
            for rows in self._tree.query_ball_point(vectors, _TOLERANCE, p=np.inf):
                # This adds one for a program, however many of its rows match.
                shared[self._program_of[rows]] += 1
            shares = np.minimum(shared, self._lengths) / np.maximum(self._lengths, len(vectors))
            neighbours.append(shares.argmax())
            distances.append(100 * (1 - shares.max()))
        return Nearest(np.array(neighbours), np.array(distances))


def _blocks(program: Program) -> list[list[Vector]]:
    """For each block, a vector for each way of writing it."""
    read = _layout_blocks if program.library.language == LAYOUT else _assembly_blocks
    return [block for sub in expand(program).subprograms for block in read(sub)]


def _layout_blocks(sub: SubProgram) -> list[list[Vector]]:
    return [[_layout_vector(part)] for part in rooms.place(sub.calls, sub.context).values()]


def _layout_vector(part: rooms.Placed[Number]) -> Vector:
    """On each axis, where a part's holds and walls put it, its tilt, and its copies."""
    angles = {line.function: line.arguments[1] for line in part.lines if line.function in TILTS}
    vector: Vector = []
    for axis, span in enumerate(part.spans):
        row = part.rows.get(axis, rooms.Row(1, 0.0))
        vector += [span.centre, span.side, angles.get(TILTS[axis], 0.0), row.parts, row.reach]
        vector.append(axis in part.mirrors)
    return vector


def _assembly_blocks(sub: SubProgram) -> list[list[Vector]]:
    blocks = split_blocks(sub.calls, SHAPE_ASSEMBLY)
    return [[_assembly_vector(block, order) for order in (1, -1)] for block in blocks]


def _assembly_vector(block: Block, order: int) -> Vector:
    """A block's size, its attachments in one order or the other, and its copies."""
    cuboid, *lines = block
    moves = [move for line in lines if line.function in MOVES for move in attachments(line)]
    made = [(target == BBOX, *here, *there) for target, here, there in moves[::order]]
    first, second = [*made, _NO_ATTACHMENT, _NO_ATTACHMENT][:2]
    copies, spans = [0.0] * 3, [0.0] * 3
    for line in (line for line in lines if line.function not in MOVES):
        axis = AXES.index(line.arguments[0])
        copies[axis] += copy_count(line)
        spans[axis] += line.arguments[2] if line.function == "translate" else -1
    return [*cuboid.arguments[:3], *first, *second, *copies, *spans]
