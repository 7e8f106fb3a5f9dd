"""Turns ShapeAssembly programs into the rows that the executor takes, one for each cuboid."""

from collections.abc import Iterable, Sequence

from shapemod_jax.assembly.commands import AXES, BBOX, FACES, MOVES
from shapemod_jax.language.library import Call
from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Program, expand_calls
from shapemod_jax.shapes.language import NONE, PartTable, language_of

# The columns of a row's floats: its size, its bbox's, the two points of its own that are attached,
# the two that they are attached to, and how far a copy is shifted.
SIZE, FRAME, HERE, THERE, SHIFT = slice(0, 3), slice(3, 6), slice(6, 12), slice(12, 18), 18
WIDTH = 19

Point = Sequence[Number]  # Three numbers or expressions.
_Attachment = tuple[str, Point, Point]
_Copy = tuple[Number, int, int]  # Its shift, and the axes that it is reflected and shifted along.
_UNATTACHED: list[_Attachment] = [(BBOX, (0.5, 0.5, 0.5), (0.5, 0.5, 0.5))] * 2


def tabulate(program: Program) -> PartTable:
    """Lists a program's rows and leaves. Leaves come in the order of the lines, depth first."""
    table = PartTable(language_of(program))
    spans = {
        sub.name: add_rows(table, sub.name, sub.context, expand_calls(sub, program.library))
        for sub in program.subprograms
    }
    _add_paths(table, spans, program.subprograms[0].name, ())
    return table


def _add_paths(table: PartTable, spans: dict[str, range], name: str, path: tuple[int, ...]) -> None:
    for row in spans[name]:
        child = table.names[row][1]
        if child in spans:
            _add_paths(table, spans, child, (*path, row))
        else:
            table.paths.append((*path, row))


def add_rows(table: PartTable, name: str, frame: Point, lines: Iterable[Call]) -> range:
    """Appends the cuboids of a sub-program, and returns their rows."""
    start = len(table.floats)
    rows = {BBOX: NONE}
    for cuboid, made, copies in _blocks(lines):
        count, (part,), (w, h, d, aligned) = len(made), cuboid.results, cuboid.arguments
        (first, here0, there0), (second, here1, there1) = made + _UNATTACHED[count:]
        floats = (w, h, d, *frame, *here0, *here1, *there0, *there1, 0.0)
        targets = rows[first], rows[second]
        row = rows[part] = len(table.floats)
        table.floats.append(floats)
        table.codes.append((aligned, count, NONE, NONE))
        table.links.append((*targets, NONE))
        for shift, reflected, translated in copies:
            table.floats.append((*floats[:SHIFT], shift))
            table.codes.append((aligned, count, reflected, translated))
            table.links.append((*targets, row))
        table.names += [(name, part)] * (1 + len(copies))
    return range(start, len(table.floats))


def _blocks(lines: Iterable[Call]) -> list[tuple[Call, list[_Attachment], list[_Copy]]]:
    blocks: list[tuple[Call, list[_Attachment], list[_Copy]]] = []
    for line in lines:
        function = line.function
        if function == "Cuboid":
            made: list[_Attachment] = []
            copies: list[_Copy] = []
            blocks.append((line, made, copies))
        elif function in MOVES:
            made += attachments(line)
        elif function == "reflect":
            copies.append((0.0, AXES.index(line.arguments[0]), NONE))
        else:
            axis, count, distance = line.arguments
            shifts = (distance * (n / count) for n in range(1, count + 1))
            copies += [(shift, NONE, AXES.index(axis)) for shift in shifts]
    return blocks


def attachments(move: Call) -> list[_Attachment]:
    """A move as (target, the cuboid's point, the target's), with `y2` in the classic sense."""
    if move.function == "attach":
        target, x1, y1, z1, x2, y2, z2 = move.arguments
        return [(target, (x1, y1, z1), (x2, 1 - y2 if target == BBOX else y2, z2))]
    first, second, face, u, v = move.arguments
    axis, near = divmod(FACES.index(face), 2)
    ends = _on_face(axis, near, u, v), _on_face(axis, 1 - near, u, v)
    middles = _FACE_MIDDLES[axis]
    return [
        (first, middles[near], ends[first != BBOX]),
        (second, middles[1 - near], ends[second == BBOX]),
    ]


def _on_face(axis: int, side: int, u: Number, v: Number) -> Point:
    return (side, u, v) if axis == 0 else (u, side, v) if axis == 1 else (u, v, side)


_FACE_MIDDLES = [[_on_face(axis, side, 0.5, 0.5) for side in (0, 1)] for axis in range(3)]
