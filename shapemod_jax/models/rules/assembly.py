"""What a decoder may write in ShapeAssembly.

Every cuboid gets one or two attachments, to different parts, and then at most one copy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.assembly.commands import ATTACH, BBOX, CUBOID, MOVES
from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.assembly.rules import copy_count
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import REFERENCE
from shapemod_jax.language.library import Call
from shapemod_jax.language.linear import Number, as_matrix
from shapemod_jax.language.program import Block, references, split_blocks
from shapemod_jax.models.rules.ranges import Ranges, ranges_of
from shapemod_jax.models.vocabulary import DECIMALS, Lines, Vocabulary
from shapemod_jax.shapes.language import LEAST_SIDE

_SWEEPS = 4  # Of moving the numbers to mend the side that is most too small.

Numbers = Float[Array, " places"]  # Of one line.
Size = Float[Array, "3"]


class State(NamedTuple):
    """How far a sub-program has come, and the state of its last block."""

    declared: Int[Array, ""]
    attachments: Int[Array, ""]
    copied: Bool[Array, ""]
    targets: Bool[Array, " options"]  # The cuboids that the block is attached to.


class _Table(NamedTuple):
    """What a function does, or with a row for each, what all do."""

    usable: Bool[AnyArray, "*rows"]
    creates: Int[AnyArray, "*rows"]
    # Its lines before any Cuboid act on the block that is open. Its last block is left open.
    first_moves: Int[AnyArray, "*rows"]
    first_copies: Bool[AnyArray, "*rows"]
    first_slots: Bool[AnyArray, "*rows slots"]
    last_moves: Int[AnyArray, "*rows"]
    last_copies: Bool[AnyArray, "*rows"]
    last_slots: Bool[AnyArray, "*rows slots"]
    last_results: Bool[AnyArray, "*rows made"]  # Its cuboids that the last block is attached to.
    rivals: Bool[AnyArray, "*rows slots slots"]  # References that are the targets of one block.
    ranges: Ranges
    sides: Float[AnyArray, "*rows places 3"]
    # Its cuboids' sides from its numbers, the bbox and a one.
    sizes: Float[AnyArray, "*rows made 3 terms"]


class AssemblyRules:
    block_lines = 4  # A cuboid, two attaches and a copy.

    def __init__(self, vocabulary: Vocabulary) -> None:
        rows = [_row(vocabulary, row) for row in range(len(vocabulary.functions))]
        token = jax.tree.map(np.zeros_like, rows[0])
        self._vocabulary, self._table = vocabulary, devices.stack([*rows, token, token])

    def begin(self) -> State:
        targets = jnp.zeros(self._vocabulary.options, bool)
        return State(jnp.int32(0), jnp.int32(0), jnp.bool(False), targets)

    def allowed_functions(self, state: State, bbox: Size) -> Bool[Array, " size"]:
        table = self._table
        declared, attachments, copied, _ = state
        continues = (table.first_moves > 0) | table.first_copies
        moved = attachments + table.first_moves
        can_continue = (declared > 0) & ~copied & (moved >= 1) & (moved <= 2)
        has_room = declared + table.creates <= self._vocabulary.cuboids
        can_open = ((declared == 0) | (moved >= 1)) & has_room
        _, fits = jax.vmap(_fallback, (0, None))(table, bbox)
        allowed = fits & (~continues | can_continue) & ((table.creates == 0) | can_open)
        return (allowed & table.usable).at[self._vocabulary.stop].set(attachments >= 1)

    def allowed_options(
        self, state: State, function: Int[Array, ""], slot: int, chosen: Int[Array, " slots"]
    ) -> Bool[Array, " options"]:
        """A reference is the bbox, or a cuboid that is neither the one to move nor its target."""
        row, option = self._row(function), jnp.arange(len(state.targets))
        if self._vocabulary.slots[slot] != REFERENCE:
            return jnp.ones(len(option), bool)
        taken = row.first_slots[slot] & (state.targets | (option == state.declared))
        taken |= jnp.any(row.rivals[slot][:, None] & (chosen[:, None] == option[None]), axis=0)
        return (option == 0) | ((option <= state.declared) & ~taken)

    def clamp(self, function: Int[Array, ""], numbers: Numbers, bbox: Size) -> Numbers:
        row = self._row(function)
        numbers, is_valid = _clamp(row, numbers, bbox)
        return jnp.where(is_valid, numbers, _fallback(row, bbox)[0])

    def advance(self, state: State, line: Lines) -> State:
        row, option = self._row(jnp.asarray(line.function)), jnp.arange(len(state.targets))[None]
        created = state.declared + 1 + jnp.arange(len(row.last_results))
        targets = jnp.any(row.last_slots[:, None] & (line.choices[:, None] == option), axis=0)
        targets |= jnp.any(row.last_results[:, None] & (created[:, None] == option), axis=0)
        same_block = row.creates == 0
        return State(
            state.declared + row.creates,
            jnp.where(same_block, state.attachments, 0) + row.last_moves,
            (same_block & state.copied) | row.last_copies,
            (same_block & state.targets) | targets,
        )

    def instances(self, block: Block) -> int:
        return 1 + sum(map(copy_count, block))

    def solid(self, bbox: Sequence[float]) -> Block:
        return Call(CUBOID.name, (*bbox, True), ("cube0",)), Call(ATTACH.name, (BBOX, *[0.5] * 6))

    def _row(self, function: Int[Array, ""]) -> _Table:
        return devices.take(jax.tree.map(jnp.asarray, self._table), function)


def _fallback(row: _Table, bbox: Size) -> tuple[Numbers, Bool[Array, ""]]:
    """Some numbers for a function in a bbox, and whether they are valid. If not, it is masked."""
    low, high, *_ = _within(row, bbox)
    return _clamp(row, jnp.asarray(low + high) / 2, bbox)


def _clamp(row: _Table, numbers: Numbers, bbox: Size) -> tuple[Numbers, Bool[Array, ""]]:
    """Brings numbers within their bounds, and says whether every side is then positive.

    A side that is an expression, such as `bbox.w - 2 * inset`, is a half-space of the numbers.
    """
    ranges = _within(row, bbox)
    slopes = jnp.where(ranges.whole[None], 0.0, row.sizes.reshape(-1, len(numbers) + 4)[:, :-4])

    def sizes(numbers: Numbers) -> Float[Array, "made 3"]:
        terms = jnp.concatenate([numbers, bbox, jnp.ones(1)])
        return jnp.sum(row.sizes * terms[None, None], axis=-1)

    def mend(_: Int[Array, ""], numbers: Numbers) -> Numbers:
        shortfall = jnp.maximum(LEAST_SIDE - sizes(numbers).ravel(), 0.0)
        slope = slopes[shortfall.argmax()]
        move = slope * shortfall.max() / jnp.maximum(jnp.sum(slope**2), 1e-12)
        return jnp.clip(numbers + move, ranges.low, ranges.high)

    numbers = jnp.round(jax.lax.fori_loop(0, _SWEEPS, mend, ranges.clip(numbers)), DECIMALS)
    return numbers, jnp.all(sizes(numbers) >= LEAST_SIDE / 2)


def _within(row: _Table, bbox: Size) -> Ranges:
    """A function's ranges, with no side longer than the bbox's."""
    side = jnp.maximum(jnp.sum(row.sides * bbox[None], axis=1), LEAST_SIDE)
    return row.ranges._replace(high=jnp.where(row.sides.any(axis=1), side, row.ranges.high))


def _row(vocabulary: Vocabulary, row: int) -> _Table:
    function, places = vocabulary.functions[row], vocabulary.places[row]
    blocks = split_blocks(function.body, SHAPE_ASSEMBLY)
    first = () if blocks[0][0].function == CUBOID.name else blocks[0]

    def targets(block: Block) -> list[str]:
        return [name for line in block for name in references(line, SHAPE_ASSEMBLY)]

    def slots(block: Block) -> Bool[np.ndarray, " slots"]:
        named = [places[name] for name in targets(block) if name in places]
        return np.isin(np.arange(len(vocabulary.slots)), named)

    last_results = np.zeros(vocabulary.made, bool)
    last_results[: len(function.results)] = [r in targets(blocks[-1]) for r in function.results]
    rivals = np.any([np.outer(slots(block), slots(block)) for block in blocks], axis=0)
    ranges = ranges_of(vocabulary, row, (0.0, 1.0))
    return _Table(
        usable=np.array(ranges.countable and all(map(_is_sound, blocks))),
        creates=vocabulary.creates[row],
        first_moves=_moves(first),
        first_copies=_copies(first),
        first_slots=slots(first),
        last_moves=_moves(blocks[-1]),
        last_copies=_copies(blocks[-1]),
        last_slots=slots(blocks[-1]),
        last_results=last_results,
        rivals=rivals,
        ranges=ranges,
        sides=vocabulary.sides[row],
        sizes=_sizes(vocabulary, row),
    )


def _moves(block: Block) -> Int[np.ndarray, ""]:
    return np.array(sum(MOVES.get(line.function, 0) for line in block), np.int32)


def _copies(block: Block) -> Bool[np.ndarray, ""]:
    return np.array(any(line.function not in (CUBOID.name, *MOVES) for line in block))


def _is_sound(block: Block) -> bool:
    """Whether a macro's own lines keep the rules. If not, no program can call it."""
    moved_late = any(_copies(block[:i]) and line.function in MOVES for i, line in enumerate(block))
    targets = {name for line in block for name in references(line, SHAPE_ASSEMBLY)} - {BBOX}
    return int(_moves(block)) <= 2 and not moved_late and not targets & set(block[0].results)


def _sizes(vocabulary: Vocabulary, row: int) -> Float[np.ndarray, "made 3 terms"]:
    """The sides of a function's cuboids, as an affine map of its numbers and the bbox."""
    function, made = vocabulary.functions[row], vocabulary.made
    numbers = [name for name, type in function.parameters if type.kind.numeric]
    unused = [""] * (vocabulary.numeric.shape[1] - len(numbers))
    cuboids = [line for line in function.body if line.function == CUBOID.name]
    sides: list[Number] = [side for cuboid in cuboids for side in cuboid.arguments[:3]]
    sides += [1.0] * (3 * made - len(sides))
    matrix = as_matrix(sides, [*numbers, *unused, *SHAPE_ASSEMBLY.context_floats])
    return matrix.reshape(made, 3, -1).astype(np.float32)
