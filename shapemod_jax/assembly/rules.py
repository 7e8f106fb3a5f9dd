"""What makes a well-typed ShapeAssembly program valid: its blocks and its hierarchy."""

from collections.abc import Sequence
from typing import NamedTuple

from shapemod_jax import limits
from shapemod_jax.assembly.commands import CUBOID, MOVES
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language.library import Call
from shapemod_jax.language.program_text import Lines, Section


class _Cuboid(NamedTuple):
    name: str
    line: int
    instances: int  # Itself and its copies.


def check(sections: Sequence[Section], lines: Sequence[Lines]) -> None:
    """Refuses a program that cannot be executed, or that would be too large."""
    cuboids = {s.name: _check_blocks(own) for s, own in zip(sections, lines, strict=True)}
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


def copy_count(line: Call) -> int:
    """How many copies a line makes."""
    return line.arguments[1] if line.function == "translate" else int(line.function == "reflect")


def _check_blocks(lines: Lines) -> list[_Cuboid]:
    cuboids: list[_Cuboid] = []
    attachments = 0
    for number, line in lines:
        if line.function == CUBOID.name:
            cuboids.append(_Cuboid(line.results[0], number, 1))
            attachments = 0
            continue
        name, declared, instances = cuboids[-1]
        if line.function not in MOVES:
            cuboids[-1] = _Cuboid(name, declared, instances + copy_count(line))
            continue
        attachments += MOVES[line.function]
        if attachments > 2:
            raise InputError(f"{quoted(name)} gets a third attachment", line=number)
        if instances > 1:
            raise InputError(f"{quoted(name)} is moved after it was copied", line=number)
        if name in line.arguments[: MOVES[line.function]]:
            raise InputError(f"{quoted(name)} is attached to itself, a cycle", line=number)
    return cuboids


def _count_leaves(
    path: tuple[str, ...], cuboids: dict[str, list[_Cuboid]], sizes: dict[tuple[str, int], int]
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
