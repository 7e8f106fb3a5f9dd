"""Reads Layout programs, and refuses those that cannot be executed."""

from collections.abc import Sequence

from shapemod_jax import limits
from shapemod_jax.assembly.commands import AXES
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language import program_text
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program
from shapemod_jax.language.program_text import Lines
from shapemod_jax.layout.commands import PART, TILTS, WALLS
from shapemod_jax.layout.text import as_written
from shapemod_jax.shapes import hierarchy
from shapemod_jax.shapes.hierarchy import Declared

_EXTENTS = ("wide", "high", "deep")


def parse_program(text: str, name: str, library: Library) -> Program:
    """Reads and checks a program. Each child's bbox becomes the size of the part that holds it."""
    sections = {section.name: section for section in program_text.parse_sections(text, library)}
    program, lines = program_text.bind_program(list(sections.values()), name, library)
    declared = dict(zip(sections, map(_check_blocks, lines), strict=True))
    hierarchy.check(list(sections.values()), declared)

    written = tuple(
        sub._replace(calls=tuple(map(as_written, sub.calls, sections[sub.name].statements[1:])))
        for sub in program.subprograms
    )
    resized, held = {sub.name: sub for sub in written}, set()
    for subprogram, sizes in hierarchy.descend(Program(name, written, library)):
        resized[subprogram.name] = subprogram
        for part, line, _ in declared[subprogram.name]:
            _check_sides(part, sizes[part], line)
            if part in held:
                raise InputError(f"{quoted(part)} is held by two parts", line=line)
            if part in sections:
                held.add(part)
    return Program(name, tuple(resized.values()), library)


def _check_blocks(lines: Lines) -> list[Declared]:
    parts: list[Declared] = []
    given: set[tuple[str, str]] = set()  # What the lines of the latest block have settled.
    for number, line in lines:
        if line.function == PART.name:
            parts.append(Declared(line.results[0], number, 1))
            given.clear()
            continue
        name, declared, instances = parts[-1]
        if line.function in WALLS:
            what = "wall", f"its {line.arguments[0]} wall"
            if line.arguments[1] == name:
                raise InputError(f"{quoted(name)} cannot be its own wall", line=number)
        elif line.function in TILTS:
            what = "tilt", f"a {line.function}"
        else:
            what = line.function, f"a {line.function} on {line.arguments[0]}"
            copies = line.arguments[1] if len(line.arguments) > 1 else 2
            parts[-1] = Declared(name, declared, instances * copies)
        if what in given:
            raise InputError(f"{quoted(name)} is given {what[1]} twice", line=number)
        given.add(what)
    return parts


def _check_sides(part: str, sides: Sequence, line: int) -> None:
    for side, extent, axis in zip(sides, _EXTENTS, AXES, strict=True):
        if side <= 0:
            cause = f"{quoted(part)} would be {side:g} {extent}; it has no room on {axis}"
            raise InputError(cause, line=line)
        if side > limits.MAGNITUDE:
            raise InputError(f"a side is beyond the limit of {limits.MAGNITUDE:g}", line=line)
