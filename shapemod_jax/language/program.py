"""Programs, their sub-programs and their blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.linear import Number

Block = tuple[Call, ...]  # A line that opens a block, and the lines that act on it.


class SubProgram(NamedTuple):
    """A flat list of calls: the unit that macros are found in."""

    name: str
    header: Call | None  # The context's line, such as `bbox = Cuboid(...)`.
    calls: tuple[Call, ...]

    @property
    def context(self) -> tuple[Any, ...]:
        """The header's floats."""
        arguments = self.header.arguments if self.header else ()
        return tuple([value for value in arguments if not isinstance(value, (bool, str))])

    def with_context(self, floats: Sequence[Number]) -> "SubProgram":
        """The same under a header that begins with other floats."""
        assert self.header is not None
        arguments = (*floats, *self.header.arguments[len(floats) :])
        header = Call(self.header.function, arguments, self.header.results)
        return SubProgram(self.name, header, self.calls)


@dataclass(frozen=True)
class Program:
    """A tree of sub-programs, root first. An object that bears a sub-program's name holds it."""

    name: str
    subprograms: tuple[SubProgram, ...]
    library: Library = field(repr=False)  # What its calls refer to.


def expand(program: Program) -> Program:
    """Returns the same program without macros."""
    library = program.library
    if not library.macros:
        return program
    subprograms = tuple(
        sub._replace(calls=tuple(expand_calls(sub, library))) for sub in program.subprograms
    )
    return Program(program.name, subprograms, Library(library.language))


def expand_calls(subprogram: SubProgram, library: Library) -> Sequence[Call]:
    """The commands that a sub-program's calls stand for."""
    if not library.macros:
        return subprogram.calls
    context = subprogram.context
    return [line for call in subprogram.calls for line in library.expand(call, context)]


def split_blocks(lines: Iterable[Call], language: Language) -> list[Block]:
    """Groups lines that call commands into blocks."""
    blocks: list[list[Call]] = []
    opening = language.opening
    for line in lines:
        if line.function in opening or not blocks:
            blocks.append([line])
        else:
            blocks[-1].append(line)
    return list(map(tuple, blocks))


def block_needs(blocks: Sequence[Block], language: Language) -> list[frozenset[int]]:
    """For each block, the blocks that must come before it."""
    makers = {name: index for index, block in enumerate(blocks) for name in block[0].results}
    needs = []
    last_ordered = None
    for index, block in enumerate(blocks):
        needed, is_ordered = set(), False
        for function, arguments, _ in block:
            is_ordered |= language.by_name[function].ordered
            for slot in language.reference_slots[function]:
                needed.add(makers.get(arguments[slot], index))
        if is_ordered:
            needed.add(index if last_ordered is None else last_ordered)
            last_ordered = index
        needed.discard(index)
        needs.append(_shared(frozenset(needed)))
    return needs


@lru_cache(maxsize=2**12)
def _shared(blocks: frozenset[int]) -> frozenset[int]:
    """An equal set that exists already. A corpus has few, and each takes 200 bytes."""
    return blocks


def references(line: Call, language: Language) -> list[str]:
    """The objects that a line which calls a command names."""
    return [line.arguments[slot] for slot in language.reference_slots[line.function]]
