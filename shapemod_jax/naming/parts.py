"""Renames the parts of a program that are only numbered, such as `cube3`, after their roles."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Sequence

from shapemod_jax.language.library import Call
from shapemod_jax.language.naming import distinct
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.naming.furniture import SEATING, TABLE
from shapemod_jax.naming.leaves import X, Y, Z
from shapemod_jax.naming.roles import Roles
from shapemod_jax.shapes.language import Outline, PartName

_NUMBERED = re.compile(r"(cube|part|Program_)\d+(_\d+)*")
# `top` and `back` are faces, so no part can have those names.
_SYNONYMS = {("back", SEATING): "backrest", ("top", TABLE): "tabletop"}
_FACES = ("back", "top")
_ENDS = {Z: ("rear", "front"), Y: ("lower", "upper"), X: ("left", "right")}
_APART = 0.05  # Of a shape's size: parts closer than this on an axis are not told apart by it.


def identifier(role: str, kind: str, suffix: str = "panel") -> str:
    """A role as the name of a part in a shape of some kind."""
    return _SYNONYMS.get((role, kind), f"{role}_{suffix}") if role in _FACES else role


def name_parts(program: Program, roles: Roles, shape: Outline) -> tuple[Program, Roles]:
    """The program with its numbered parts named, and its roles under those names."""
    names = _new_names(program, roles, shape)
    sections = {sub.name for sub in program.subprograms}
    groups = {old: new for (_, old), new in names.items() if old in sections}
    subprograms = []
    for sub in program.subprograms:
        local = {old: new for (section, old), new in names.items() if section == sub.name}
        calls = tuple(
            Call(function, _renamed(arguments, local), _renamed(results, local))
            for function, arguments, results in sub.calls
        )
        subprograms.append(SubProgram(groups.get(sub.name, sub.name), sub.header, calls))
    parts = {
        (groups.get(section, section), names.get((section, name), name)): role
        for (section, name), role in roles.parts.items()
    }
    return dataclasses.replace(program, subprograms=tuple(subprograms)), roles._replace(parts=parts)


def _renamed(values: tuple, names: dict[str, str]) -> tuple:
    return tuple([names.get(value, value) for value in values])


def _new_names(program: Program, roles: Roles, shape: Outline) -> dict[PartName, str]:
    """A group's name is taken throughout the program, and a leaf's within its sub-program."""
    sections = {sub.name for sub in program.subprograms}
    families: dict[tuple[bool, str, str], list[PartName]] = defaultdict(list)
    everywhere = {*program.library.language.constants, *sections}
    for sub in program.subprograms:
        for name in (name for call in sub.calls for name in call.results):
            if _NUMBERED.fullmatch(name):
                part = sub.name, name
                families[name not in sections, sub.name, roles.parts[part]].append(part)
            else:
                everywhere.add(name)

    names: dict[PartName, str] = {}
    groups: dict[str, str] = {}  # One sub-program may be held by several parts.
    within: dict[str, list[str]] = defaultdict(list)
    for (is_leaf, section, role), family in sorted(families.items(), key=lambda item: item[0][0]):
        suffix = "panel" if is_leaf else "frame"
        word = identifier(role, roles.kind, suffix)
        if len(family) > 1:
            noun = f"{role}_{suffix}" if role in _FACES else role
            wishes = [place + noun for place in _places(family, shape)]
        elif word in everywhere and role != "frame":  # Such as the board in a seat's frame.
            wishes = [f"{role}_{suffix}"]
        else:
            wishes = [word]
        chosen = distinct(wishes, everywhere.union(within[section]))
        if is_leaf:
            within[section] += chosen
        else:
            chosen = [
                groups.setdefault(old, new) for (_, old), new in zip(family, chosen, strict=True)
            ]
            everywhere.update(chosen)
        names.update(zip(family, chosen, strict=True))
    return names


def _places(family: Sequence[PartName], shape: Outline) -> list[str]:
    """Prefixes such as `front_` or `rear_left_`, if they tell all of some parts apart."""
    # A box's first and last corners are opposite.
    middles = ((shape.corners[:, 0] + shape.corners[:, -1]) / 2).tolist()
    centres = []
    for part in family:
        inside = [middle for path, middle in zip(shape.names, middles, strict=True) if part in path]
        centres.append([sum(values) / len(inside) for values in zip(*inside, strict=True)])
    least = _APART * float(shape.corners.max() - shape.corners.min())
    words = {}
    for axis, (low_word, high_word) in _ENDS.items():
        values = [centre[axis] for centre in centres]
        low, high = min(values), max(values)
        if high - low > least:
            thirds = (min(int(3 * (value - low) / (high - low)), 2) for value in values)
            words[axis] = [f"{(low_word, 'middle', high_word)[third]}_" for third in thirds]
    for axes in (Z,), (Y,), (X,), (Z, X), (Y, X), (Y, Z):
        if words.keys() >= set(axes):
            places = ["".join(some) for some in zip(*(words[axis] for axis in axes), strict=True)]
            if len(set(places)) == len(family):
                return places
    return [""] * len(family)
