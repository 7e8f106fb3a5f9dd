"""Sub-programs as flat arrays: one row for each line of each spelling of each block.

A line's numeric arguments are its *floats*. The others, as integers, are its *codes*. A *segment*
is up to `SEGMENT` consecutive blocks of a sub-program, and all of a segment's orders are searched.
A longer sub-program is cut into several, which keep their written order.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.language.grammar import COUNT_SCALE, Command, Kind, Language, Type
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Block, SubProgram, block_needs, split_blocks

SEGMENT = 12  # Blocks. Twelve that need nothing have 479 million orders and 30,000 lattice edges.
CONTEXT = 0  # The code of a reference to the context. A block's object has its number, from 1.

_PerSet = Int[np.ndarray, " sets"]


class Spelling(NamedTuple):
    """One way to write a block."""

    lines: Block
    deviation: float = 0.0  # How far its effect is from that of the block as written.


class SpelledSubProgram(NamedTuple):
    """A sub-program without macros, with every way to write and to order its blocks."""

    context: tuple[float, ...]
    spellings: list[list[Spelling]]  # For each block, the written one first.
    needs: list[frozenset[int]]  # For each block, earlier blocks that must stay before it.


class Lines(NamedTuple):
    """Sets of blocks are bit masks within a segment."""

    calls: list[Call]
    command: Int[np.ndarray, " lines"]
    floats: Float[np.ndarray, "lines floats"]  # Numeric arguments, counts scaled.
    codes: Int[np.ndarray, "lines codes"]  # All other arguments.
    opens: Bool[np.ndarray, " lines"]
    remaining: Int[np.ndarray, " lines"]  # How many lines of its block follow.
    deviation: Float[np.ndarray, " lines"]
    number: Int[np.ndarray, " lines"]  # Its block's number in the sub-program, from 1.
    segment: Int[np.ndarray, " lines"]
    bit: Int[np.ndarray, " lines"]
    ancestors: Int[np.ndarray, "segments 12"]  # What each block needs, directly or not.
    sizes: Int[np.ndarray, " segments"]
    subprogram: Int[np.ndarray, " segments"]
    context: Float[np.ndarray, "subprograms context"]

    def needed_by(self, segment: _PerSet, mask: _PerSet) -> _PerSet:
        """The blocks outside a set that must come before it."""
        needed = np.zeros_like(mask)
        for index in range(self.sizes.max(initial=0)):
            needed |= np.where(mask >> index & 1, self.ancestors[segment, index], 0)
        return needed & ~mask

    def needing(self, segment: _PerSet, mask: _PerSet) -> _PerSet:
        """The blocks outside a set that must come after it."""
        needing = np.zeros_like(mask)
        for index in range(self.sizes.max(initial=0)):
            needing |= (self.ancestors[segment, index] & mask != 0).astype(mask.dtype) << index
        return needing & ~mask


def as_written(subprogram: SubProgram, language: Language) -> SpelledSubProgram:
    """A sub-program without macros, with no spellings but those that it is written in."""
    blocks = split_blocks(subprogram.calls, language)
    spellings = [[Spelling(block)] for block in blocks]
    return SpelledSubProgram(subprogram.context, spellings, block_needs(blocks, language))


@cache
def slot_types(command: Command) -> tuple[list[Type], list[Type]]:
    """The types of a command's floats and of its codes."""
    types = [parameter.type for parameter in command.parameters]
    return [t for t in types if t.kind.numeric], [t for t in types if not t.kind.numeric]


def options(type: Type) -> tuple[str | bool, ...]:
    """The values of a choice or a boolean. A value's code is its index."""
    return type.choices or (False, True)


def scale(type: Type) -> float:
    """What a numeric argument is multiplied by before it is fitted."""
    return COUNT_SCALE if type.kind is Kind.COUNT else 1.0


def tabulate(subprograms: Sequence[SpelledSubProgram], language: Language) -> Lines:
    """Lays sub-programs out in order, so that every array of lines is sorted by segment."""
    calls: list[Call] = []
    spelled, deviations = [], []
    ancestors: list[list[int]] = []
    segments: list[tuple[int, int]] = []
    numbers = []
    for index, subprogram in enumerate(subprograms):
        made = {language.context.name: CONTEXT} if language.context else {}
        numbers.append(made)
        for block, spellings in enumerate(subprogram.spellings):
            place = block % SEGMENT
            if not place:
                segments.append((index, min(SEGMENT, len(subprogram.spellings) - block)))
                ancestors.append([0] * SEGMENT)
            for needed in subprogram.needs[block]:
                if needed >= block - place:
                    ancestors[-1][place] |= 1 << needed % SEGMENT | ancestors[-1][needed % SEGMENT]
            for lines, deviation in spellings:
                calls += lines
                spelled.append((len(lines), block + 1, len(segments) - 1, 1 << place))
                deviations.append(deviation)
            made.update(dict.fromkeys(spellings[0].lines[0].results, block + 1))

    lengths, *of_spellings = np.array(spelled, np.int32).reshape(-1, 4).T
    number, segment, bit = (np.repeat(column, lengths) for column in of_spellings)
    remaining = np.repeat(np.cumsum(lengths), lengths) - np.arange(len(calls)) - 1
    parent, sizes = np.array(segments, np.int32).reshape(-1, 2).T
    command, floats, codes = _encode(
        calls, language, [numbers[s] for s in parent[segment].tolist()]
    )
    return Lines(
        calls,
        command,
        floats,
        codes,
        remaining == np.repeat(lengths, lengths) - 1,
        remaining,
        np.repeat(deviations, lengths),
        number,
        segment,
        bit,
        np.array(ancestors, np.int32).reshape(-1, SEGMENT),
        sizes,
        parent,
        np.array([subprogram.context for subprogram in subprograms], np.float64),
    )


def _encode(
    calls: Sequence[Call], language: Language, numbers: Sequence[dict[str, int]]
) -> tuple[Int[np.ndarray, " lines"], Float[np.ndarray, "lines _"], Int[np.ndarray, "lines _"]]:
    """Each line's command, floats and codes. `numbers` gives the code of each name it can use."""
    index = {command.name: i for i, command in enumerate(language.commands)}
    commands = np.array([index[call.function] for call in calls], np.int32)
    float_types, code_types = zip(*map(slot_types, language.commands), strict=True)
    floats = np.zeros((len(calls), max(map(len, float_types))))
    codes = np.zeros((len(calls), max(map(len, code_types))), np.int16)
    for i, command in enumerate(language.commands):
        rows = np.flatnonzero(commands == i).tolist()
        columns = zip(*(calls[row].arguments for row in rows), strict=True)
        float_slots, code_slots = iter(floats.T), iter(codes.T)
        for (_, type), values in zip(command.parameters, columns, strict=False):
            if type.kind.numeric:
                next(float_slots)[rows] = np.array(values) * scale(type)
            elif type.kind is Kind.REFERENCE:
                next(code_slots)[rows] = [numbers[r][v] for r, v in zip(rows, values, strict=True)]
            else:
                next(code_slots)[rows] = list(map(options(type).index, values))
    return commands, floats, codes
