"""The tree of sub-programs in any shape language: what makes it valid, and its bboxes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from shapemod_jax import limits
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Program, SubProgram, expand_calls
from shapemod_jax.language.program_text import Section
from shapemod_jax.shapes.language import language_of


class Declared(NamedTuple):
    """A cuboid that a section declares."""

    name: str
    line: int
    instances: int  # Itself and its copies.


def check(sections: Sequence[Section], cuboids: Mapping[str, Sequence[Declared]]) -> None:
    """Refuses sections that are empty, unused or recursive, or that make too many leaves."""
    for section in sections:
        if not cuboids[section.name]:
            raise InputError("the sub-program has no cuboid but its bbox", line=section.line)
    sizes: dict[tuple[str, int], int] = {}
    _count_leaves((sections[0].name,), cuboids, sizes)
    used = {name for name, _ in sizes}
    for section in sections:
        if section.name not in used:
            cause = f"no cuboid is named {quoted(section.name)}, so this section is never used"
            raise InputError(cause, line=section.line)


def descend(program: Program) -> Iterator[tuple[SubProgram, dict[str, Sequence[Number]]]]:
    """Yields each sub-program, parents first, with the sizes of its parts.

    Its bbox is the first part that holds it, whatever its own first line says.
    """
    root, *children = program.subprograms
    unvisited, waiting = {child.name: child for child in children}, [root]
    for subprogram in waiting:  # The list grows as children are found.
        lines = expand_calls(subprogram, program.library)
        sizes = language_of(program).part_sizes(lines, subprogram.context)
        yield subprogram, sizes
        held = [name for name in sizes if name in unvisited]
        waiting += [unvisited.pop(name).with_context(sizes[name]) for name in held]


def with_child_bboxes(program: Program) -> Program:
    """Returns the program with each child's bbox as large as the part that holds it."""
    resized = {subprogram.name: subprogram for subprogram, _ in descend(program)}
    subprograms = tuple(resized.get(sub.name, sub) for sub in program.subprograms)
    return Program(program.name, subprograms, program.library)


def _count_leaves(
    path: tuple[str, ...],
    cuboids: Mapping[str, Sequence[Declared]],
    sizes: dict[tuple[str, int], int],
) -> int:
    """Counts the leaves below the last section of a path, visiting each once at each depth."""
    key = path[-1], len(path)
    if key in sizes:
        return sizes[key]
    total = 0
    for name, line, instances in cuboids[path[-1]]:
        if name in path:
            cycle = " holds ".join((*path[path.index(name) :], name))
            raise InputError(f"an assembly cannot be recursive: {cycle}", line=line)
        if name in cuboids and len(path) >= limits.DEPTH:
            raise InputError(f"more than the limit of {limits.DEPTH} levels", line=line)
        total += instances * (
            _count_leaves((*path, name), cuboids, sizes) if name in cuboids else 1
        )
        if total > limits.LEAVES:
            raise InputError(f"more than the limit of {limits.LEAVES:,} cuboids", line=line)
    sizes[key] = total
    return total
