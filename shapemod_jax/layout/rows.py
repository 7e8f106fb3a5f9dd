"""Turns Layout programs into the rows that the executor takes, one for each part and copy."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Program, expand_calls
from shapemod_jax.layout import rooms
from shapemod_jax.layout.commands import HINGE, MID, TILTS
from shapemod_jax.shapes.language import PartTable, language_of

# A row's floats are its centre and size before it is tilted, and its angles about x, y and z.
CENTRE, SIZE, ANGLES = slice(0, 3), slice(3, 6), slice(6, 9)
WIDTH = 9
# Its codes are the hinge of each angle, and on each axis whether it is a mirror image.
HINGES, MIRRORED = slice(0, 3), slice(3, 6)
_UNHINGED = HINGE.choices.index(MID)

_PartsOf = Callable[[str, Sequence[Number]], Iterable[rooms.Placed]]


def tabulate(program: Program) -> PartTable:
    """Lists a program's rows and leaves. Leaves come in the order of the lines, depth first.

    A sub-program's bbox is the part that holds it, whatever its own first line says.
    """
    subprograms = {sub.name: sub for sub in program.subprograms}

    def parts_of(name: str, bbox: Sequence[Number]) -> Iterable[rooms.Placed]:
        if name not in subprograms:
            return ()
        lines = expand_calls(subprograms[name].with_context(bbox), program.library)
        return rooms.place(lines, bbox).values()

    return tabulate_parts(program, parts_of)


def tabulate_parts(program: Program, parts_of: _PartsOf) -> PartTable:
    """`tabulate`, given the parts within each name and bbox. A leaf has none."""
    table, root = PartTable(language_of(program)), program.subprograms[0]
    table.paths += _add_parts(table, parts_of, root.name, root.context)
    return table


def _add_parts(
    table: PartTable, parts_of: _PartsOf, name: str, bbox: Sequence[Number]
) -> list[tuple[int, ...]]:
    """Appends the rows within a name, and returns the paths from there to leaves."""
    paths = []
    for part in parts_of(name, bbox):
        sides = part.sides
        instances = _add_rows(table, name, part, sides)
        below = _add_parts(table, parts_of, part.name, sides) or [()]
        paths += [(row, *path) for row in instances for path in below]
    return paths


def _add_rows(
    table: PartTable, subprogram: str, part: rooms.Placed, sides: Sequence[Number]
) -> range:
    """Appends a part, then the rest of its rows, then the mirror images of all those."""
    hinges, angles = [_UNHINGED] * 3, [0.0] * 3
    for function, arguments, _ in part.lines:
        if function in TILTS:
            axis = TILTS.index(function)
            hinges[axis], angles[axis] = HINGE.choices.index(arguments[0]), arguments[1]
    centres = [[span.centre] for span in part.spans]
    for axis, (count, reach) in part.rows.items():
        centres[axis] += [centres[axis][0] + reach * (n / (count - 1)) for n in range(1, count)]
    row = [(*centre, *sides, *angles) for centre in itertools.product(*centres)]

    start = len(table.floats)
    for mirrored in _images(tuple(part.mirrors)):
        table.floats += row
        table.codes += [(*hinges, *mirrored)] * len(row)
    added = len(table.floats) - start
    table.links += [()] * added
    table.names += [(subprogram, part.name)] * added
    return range(start, start + added)


@cache
def _images(mirrors: tuple[int, ...]) -> list[tuple[int, ...]]:
    """For a part and each of its images, on which axes it is mirrored."""
    return list(itertools.product(*((0, 1) if axis in mirrors else (0,) for axis in range(3))))
