"""What a decoder may write in Layout.

Each line that acts on a part *claims* something of it: one of its six walls, one of its three
tilts, or a mirror or a row on one axis. Nothing is claimed twice, and no part is its own wall.
A part's sides depend on later lines, so it is `cutting` that sees to their being positive.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import REFERENCE
from shapemod_jax.language.library import Call, Implied
from shapemod_jax.language.program import Block, references, split_blocks
from shapemod_jax.layout.commands import FILL, PART, REFLECT, ROW, TILTS, WALLS
from shapemod_jax.layout.language import LAYOUT
from shapemod_jax.models.rules.ranges import FARTHEST, Ranges, ranges_of
from shapemod_jax.models.vocabulary import DECIMALS, Lines, Vocabulary

# Claims come in kinds, and a line's first argument picks one of its kind. A tilt is a kind alone.
_KINDS = {**dict.fromkeys(WALLS, 0), REFLECT.name: 1, ROW.name: 2}
_KINDS |= {name: 3 + index for index, name in enumerate(TILTS)}
_CLAIMS_OF_KIND = np.array([6, 3, 3, 1, 1, 1])
_CLAIMS = (len(_CLAIMS_OF_KIND), 6)


class State(NamedTuple):
    declared: Int[Array, ""]
    claimed: Bool[Array, "kinds claims"]  # Of the last part.


class _Table(NamedTuple):
    """What a function does, or with a row for each, what all do.

    Its block 0 is its lines before any part, which act on the part that is open.
    """

    usable: Bool[AnyArray, "*rows"]
    creates: Int[AnyArray, "*rows"]
    fixed: Bool[AnyArray, "*rows blocks kinds claims"]  # What it claims whatever its arguments.
    picked: Bool[AnyArray, "*rows blocks kinds slots"]  # The slots that pick a claim.
    first_demand: Int[AnyArray, "*rows kinds"]  # The lines of block 0.
    first_slots: Bool[AnyArray, "*rows slots"]  # The references of block 0.
    ranges: Ranges


class LayoutRules:
    block_lines = 6

    def __init__(self, vocabulary: Vocabulary) -> None:
        rows = [_row(vocabulary, row) for row in range(len(vocabulary.functions))]
        token = jax.tree.map(np.zeros_like, rows[0])
        self._vocabulary, self._table = vocabulary, devices.stack([*rows, token, token])

    def begin(self) -> State:
        return State(jnp.int32(0), jnp.zeros(_CLAIMS, bool))

    def allowed_functions(self, state: State, bbox: Float[Array, "3"]) -> Bool[Array, " size"]:
        table, has_part = self._table, state.declared > 0
        free = jnp.where(has_part, _CLAIMS_OF_KIND - state.claimed.sum(axis=1), 0)
        clashes = jnp.any(table.fixed[:, 0] & state.claimed[None], axis=(1, 2))
        has_room = jnp.all(table.first_demand <= free[None], axis=1)
        has_room &= state.declared + table.creates <= self._vocabulary.cuboids
        return (has_room & ~clashes & table.usable).at[self._vocabulary.stop].set(has_part)

    def allowed_options(
        self, state: State, function: Int[Array, ""], slot: int, chosen: Int[Array, " slots"]
    ) -> Bool[Array, " options"]:
        row, option = self._row(function), jnp.arange(self._vocabulary.options)
        if self._vocabulary.slots[slot] == REFERENCE:
            is_itself = row.first_slots[slot] & (option == state.declared)
            return (option <= state.declared) & ~is_itself
        taken = jnp.any(_claims(row, state, chosen) & row.picked[..., slot, None], axis=(0, 1))
        return ~jnp.pad(taken, (0, len(option) - len(taken)))

    def clamp(
        self, function: Int[Array, ""], numbers: Float[Array, " places"], bbox: Float[Array, "3"]
    ) -> Float[Array, " places"]:
        return jnp.round(self._row(function).ranges.clip(numbers), DECIMALS)

    def advance(self, state: State, line: Lines) -> State:
        row = self._row(jnp.asarray(line.function))
        claims = _claims(row, state, jnp.asarray(line.choices))
        return State(state.declared + row.creates, claims[row.creates])

    def instances(self, block: Block) -> int:
        mirrors = sum(line.function == REFLECT.name for line in block)
        return 2**mirrors * math.prod(c.arguments[1] for c in block if c.function == ROW.name)

    def solid(self, bbox: Sequence[float]) -> Block:
        return (Call(PART.name, (FILL, Implied(), Implied()) * 3, ("cube0",)),)

    def _row(self, function: Int[Array, ""]) -> _Table:
        return devices.take(jax.tree.map(jnp.asarray, self._table), function)


def _claims(
    row: _Table, state: State, chosen: Int[Array, " slots"]
) -> Bool[Array, "blocks kinds claims"]:
    """What is claimed of each part that a line acts on, by earlier lines and by its own choices."""
    choices = jax.nn.one_hot(chosen, _CLAIMS[1], dtype=bool)
    claims = jnp.any(row.picked[..., None] & choices[None, None], axis=2) | row.fixed
    return claims.at[0].set(claims[0] | state.claimed)


def _row(vocabulary: Vocabulary, row: int) -> _Table:
    function, places = vocabulary.functions[row], vocabulary.places[row]
    blocks = split_blocks(function.body, LAYOUT)
    if blocks[0][0].results:
        blocks.insert(0, ())
    slots, most = len(vocabulary.slots), vocabulary.made + 1
    fixed, picked = np.zeros((most, *_CLAIMS), int), np.zeros((most, _CLAIMS[0], slots), int)
    for index, block in enumerate(blocks):
        for line in (line for line in block if not line.results):
            kind, first = _KINDS[line.function], line.arguments[0]
            if line.function in TILTS:
                fixed[index, kind, 0] += 1
            elif first in places:
                picked[index, kind, places[first]] += 1
            else:
                choices = LAYOUT.by_name[line.function].parameters[0].type.choices
                fixed[index, kind, choices.index(first)] += 1

    def named(block: Block) -> set[str]:
        return {name for line in block for name in references(line, LAYOUT)}

    demand = fixed.sum(axis=2) + picked.sum(axis=2)
    ranges = ranges_of(vocabulary, row, (-FARTHEST, FARTHEST))
    is_sound = max(fixed.max(), picked.max()) <= 1 and np.all(demand <= _CLAIMS_OF_KIND[None])
    is_sound &= not any(named(block) & set(block[0].results) for block in blocks[1:])
    return _Table(
        usable=np.array(is_sound and ranges.countable),
        creates=vocabulary.creates[row],
        fixed=fixed > 0,
        picked=picked > 0,
        first_demand=demand[0].astype(np.int32),
        first_slots=np.isin(np.arange(slots), [places[n] for n in named(blocks[0]) if n in places]),
        ranges=ranges,
    )
