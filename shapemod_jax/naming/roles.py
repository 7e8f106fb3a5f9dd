"""Says what each part of a shape is, in a furniture maker's words, from its geometry alone."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from shapemod_jax.language.program import Program
from shapemod_jax.naming import furniture
from shapemod_jax.naming.leaves import Leaves
from shapemod_jax.shapes.drift import outlines
from shapemod_jax.shapes.language import Outline, PartName

PART = "part"  # True of anything.

_PLAIN = {"post", "rail", "panel", "block"}  # These say nothing of what a group is for.
_ARM = {"arm", "armrest", "arm_post"}
_BACK = {"back", "slat", "top_rail", "back_rail"}
_SUPPORTS = {"leg", "pedestal", "foot", "runner", "plinth", "base"}
_IN_DRAWER = {
    "drawer": "drawer_front",
    "door": "drawer_front",
    "shelf": "drawer_bottom",
    "bottom": "drawer_bottom",
    "divider": "drawer_side",
    "side": "drawer_side",
    "back": "drawer_back",
}


class Roles(NamedTuple):
    """What a shape and its parts are."""

    kind: str  # seating, table, storage or other.
    parts: dict[PartName, str]  # By the names of a sub-program and a part in it. Groups too.


def find_roles(program: Program) -> Roles:
    """The roles in one program of any shape language. Its shape stands on y and faces +z."""
    return roles_in(outlines([program]))[0]


def roles_in(shapes: Sequence[Outline]) -> list[Roles]:
    """The roles in many shapes. Each is judged alone."""
    if not shapes:
        return []
    leaves = Leaves([shape.corners for shape in shapes])
    kinds, words = furniture.classify(leaves)
    roles = words.tolist()
    return [
        _roles(str(kinds[start]), shape.names, roles[start : start + len(shape.names)])
        for shape, start in zip(shapes, leaves.starts.tolist(), strict=True)
    ]


def plural(role: str) -> str:
    """Of a role, or of a name that ends in one."""
    before, joint, last = role.rpartition("_")
    return (
        before
        + joint
        + {"shelf": "shelves", "foot": "feet", "body": "bodies"}.get(last, f"{last}s")
    )


def _roles(kind: str, paths: Sequence[Sequence[PartName]], roles: Sequence[str]) -> Roles:
    """A leaf is what most of its copies are, and a group is judged by the leaves in it."""
    copies, members = defaultdict(list), defaultdict(list)
    for path, role in zip(paths, roles, strict=True):
        copies[path[-1]].append(role)
        for group in path[:-1]:
            members[group].append(role)
    parts = {leaf: _commonest(found) for leaf, found in copies.items()}
    parts |= {group: _group_role(found, kind) for group, found in members.items()}
    bases = {name for (_, name), role in parts.items() if role == "base"}
    for group, found in members.items():
        if group[0] in bases and parts[group] == "base":
            parts[group] = "leg_frame" if "leg" in found else "frame"
    drawers = {name for (_, name), role in parts.items() if role == "drawer"}
    for leaf in copies:
        if leaf[0] in drawers:
            parts[leaf] = _IN_DRAWER.get(parts[leaf], parts[leaf])
    return Roles(kind, parts)


def _commonest(roles: Sequence[str]) -> str:
    """Of a tie, the middle one: the ends of a row of shelves may be a top and a bottom."""
    return max([roles[len(roles) // 2], *roles], key=roles.count) if roles[1:] else roles[0]


def _group_role(members: Collection[str], kind: str) -> str:
    roles = set(members)
    telling = roles - _PLAIN
    if "top" in roles:
        return "top" if telling <= {"top", "apron", "frame"} else "case"
    if "seat" in roles:
        return "body" if roles & (_SUPPORTS | _ARM | _BACK) else "seat"
    if roles & _ARM and not roles & _BACK:
        return "arm"
    if "drawer" in roles and not roles & (_SUPPORTS | {"side"}):
        return "drawer"
    if "door" in roles and telling <= {"door", "handle"}:
        return "door"
    if roles & _BACK and not roles & {"side", "shelf", "divider", "bottom"}:
        return "back"
    if kind == furniture.STORAGE and "side" in roles:
        return "case" if roles & {"back", "bottom", "shelf"} else "side"
    if roles & _SUPPORTS or (telling & {"side", "stretcher"} and not roles & {"back", "bottom"}):
        return "base"
    if len(telling) == 1 and roles <= telling | {"block"}:
        return telling.pop()
    return "frame"
