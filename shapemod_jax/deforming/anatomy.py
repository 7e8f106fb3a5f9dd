"""Sorts the boxes of a piece of furniture into the parts that a designer would edit."""

import numpy as np
from jaxtyping import Shaped

from shapemod_jax.deforming.leaves import TOUCH, UP, Leaves, Mask, Vector, X, Z, free_name, join
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.importing import parts
from shapemod_jax.layout import tilts
from shapemod_jax.naming import furniture
from shapemod_jax.naming import leaves as measures

BACK = ("back", "post", "slat", "top_rail", "back_rail")
ARMS = ("arm", "armrest", "arm_post")
LEGS = ("leg", "pedestal")
_ROLES = {
    "seat": ("seat", "cushion"),
    "top": ("top",),
    "back": BACK,
    "arms": ARMS,
    "legs": LEGS,
    "base": ("foot", "runner", "plinth", "base"),
    "rails": ("apron", "stretcher", "frame", "rail"),
    "shelves": ("shelf",),
    "case": ("case", "side", "divider", "bottom", "back_panel"),
    "doors": ("door",),
    "drawers": ("drawer",),
    "handles": ("handle",),
    "other": ("upright", "panel", "block"),
}
PARTS = {role: part for part, roles in _ROLES.items() for role in roles}  # Of each role.

_ALIKE = 0.012  # Between the sides of leaves that share a name.
_LEAST_PIECE = 0.12  # Of either half of a rear leg that goes on as a post.
_REARS = np.array([(0, 0, -1), (0, 0, 1), (-1, 0, 0), (1, 0, 0)], float)
_FAVOUR = (0.15, 0, 0, 0)  # Most shapes face +z.

Words = Shaped[np.ndarray, " leaves"]


def dissect(boxes: Boxes) -> Leaves:
    """Gives each box a role and a name. A leg that goes on above the seat is cut in two."""
    unknown = np.full(len(boxes.size), "block", object)
    leaves = Leaves(tilts.nearest_to_upright(boxes), unknown, unknown, np.arange(len(unknown)))
    rear = _tall_side(leaves)
    if (rear != _REARS[0]).any() and _classify(leaves, rear)[0] != furniture.SEATING:
        rear = _REARS[0]
    kind, roles = _classify(leaves, rear)
    if kind == furniture.SEATING and "seat" in roles:
        leaves = _cut_at_seat(Leaves(leaves.boxes, roles, roles, leaves.origins))
        roles = _chair_roles(leaves, _classify(leaves, rear)[1], rear)
    else:
        roles[roles == "back"], roles[roles == "post"] = "back_panel", "upright"
        lowest = leaves.spans[1, roles == "bottom", UP].min(initial=np.inf)
        roles[(roles == "bottom") & (leaves.spans[0, :, UP] > lowest + _LEAST_PIECE)] = "shelf"
        roles = _without_false_shelves(leaves, roles)
    roles[~np.isin(roles, list(PARTS))] = "block"
    return Leaves(leaves.boxes, roles, _names(leaves.boxes, roles), np.arange(len(roles)))


def rear_of(leaves: Leaves) -> Vector:
    """The level axis, with its sign, that points from a chair's seat to its back."""
    return _tall_side(leaves) if leaves.having(*BACK).any() else _REARS[0]


def seat_level(leaves: Leaves) -> float:
    """The height of the middle of the seat's upper face: the highest of its large leaves'."""
    centre, size, axes = leaves.boxes.select(leaves.having("seat"))
    tops = centre[:, UP] + size[:, UP] / 2 / np.abs(axes[:, UP, UP]).clip(min=0.5)
    areas = size[:, X] * size[:, Z]
    return float(tops[areas > 0.5 * areas.max()].max())


def _tall_side(leaves: Leaves) -> Vector:
    """Towards the side where most of the shape's upper third is."""
    low, high = leaves.bounds()
    above = (leaves.spans[1, :, UP] - (low + 2 * high)[UP] / 3).clip(min=0)
    weights = above * np.sort(leaves.boxes.size, axis=1)[:, 1:].prod(axis=1)
    offset = (np.average(leaves.boxes.centre, 0, weights) - (low + high) / 2) / (high - low)
    return _REARS[(_REARS @ offset + _FAVOUR).argmax()]


def _classify(leaves: Leaves, rear: Vector) -> tuple[str, Words]:
    up = np.eye(3)[UP]
    to_front = np.array([np.cross(up, -rear), up, -rear])
    kinds, roles = furniture.classify(measures.Leaves([leaves.boxes.corners() @ to_front.T]))
    return str(kinds[0]), roles.astype(object)


def _cut_at_seat(leaves: Leaves) -> Leaves:
    """Cuts the uprights that pass the seat, so that a back can lean while its legs stand."""
    centre, size, axes = leaves.boxes
    along, is_seat = axes[:, :, UP], leaves.having("seat")
    below = size[:, UP] / 2 + (seat_level(leaves) - centre[:, UP]) / along[:, UP]
    lengths = np.array([below, size[:, UP] - below])
    is_cut = leaves.spans[0, :, UP] < leaves.bounds(is_seat)[0, UP] - _LEAST_PIECE
    is_cut &= (lengths.min(axis=0) > _LEAST_PIECE) & ~is_seat
    is_cut &= size[:, [X, Z]].max(axis=1) < 0.3 * size[:, UP]
    halves = []
    for length, sign in zip(lengths, (-1, 1), strict=True):
        middle = centre + sign * along * (size[:, UP] - length)[:, None] / 2
        half = Boxes(middle, np.column_stack([size[:, X], length, size[:, Z]]), axes)
        halves.append(leaves.with_boxes(half).select(is_cut))
    return join([leaves.select(~is_cut), *halves])


def _chair_roles(leaves: Leaves, roles: Words, rear: Vector) -> Words:
    """Whatever stands over the seat must lean with the back, or go with the arms."""
    roles = np.where(leaves.having("seat"), "seat", np.where(roles == "seat", "frame", roles))
    level, centre = seat_level(leaves), leaves.boxes.centre
    is_over = (centre[:, UP] > level) & (leaves.spans[1, :, UP] > level + _LEAST_PIECE)
    roles[(roles == "post") & ~is_over] = "upright"
    low, high = leaves.bounds(leaves.having("seat"))
    place = (centre - (low + high)[None] / 2) / (high - low)[None]
    is_aside = np.abs(place @ np.cross(rear, np.eye(3)[UP])) > 0.3
    is_plain = is_over & ~np.isin(roles, ("seat", *BACK, *ARMS))
    is_plain |= (roles == "post") & (place @ rear < 0.1)
    roles[is_plain & (place @ rear > 0.1)] = "back"
    roles[is_plain & (place @ rear <= 0.1) & is_aside] = "arm"
    roles[_holds_arm(leaves, roles, level)] = "arm_post"
    is_bar = np.isin(roles, ("slat", "back_rail"))
    roles[is_bar & _lies_along(leaves, np.isin(roles, BACK), is_bar)] = "back"
    if "slat" not in roles:
        roles[roles == "back_rail"] = "slat"
    return roles


def _holds_arm(leaves: Leaves, roles: Words, level: float) -> Mask:
    """The posts that touch an arm and end with it, far below the top of the back."""
    is_arm, tops = np.isin(roles, ARMS), leaves.spans[1, :, UP]
    if not is_arm.any():
        return is_arm
    touches = (parts.gaps(leaves.boxes)[:, is_arm] < TOUCH).any(axis=1)
    is_low = (tops < tops[is_arm].max() + _LEAST_PIECE) & (tops < (level + 2 * tops.max()) / 3)
    is_under = (leaves.spans[0, None, :, UP] > tops[:, None] - _LEAST_PIECE) & (roles == "post")
    goes_on = (is_under & (parts.gaps(leaves.boxes) < TOUCH)).any(axis=1)
    return (
        np.isin(roles, ("post", "leg"))
        & (tops > level + _LEAST_PIECE)
        & touches
        & is_low
        & ~goes_on
    )


def _lies_along(leaves: Leaves, is_back: Mask, is_bar: Mask) -> Mask:
    """The bars that have no gap beside them: they are strips of a panel, and not slats."""
    size = leaves.boxes.size
    centres, halves = parts.in_each_frame(leaves.boxes)
    overlap = np.minimum(centres + halves, size[:, None] / 2) - np.maximum(
        centres - halves, -size[:, None] / 2
    )
    rows, longest = np.arange(len(size)), size.argmax(axis=1)
    is_beside = overlap[rows, :, longest] > 0.6 * size[rows, longest, None]
    is_beside &= (parts.gaps(leaves.boxes) < TOUCH / 2) & ~np.eye(len(size), dtype=bool)
    return is_bar & (is_beside & is_back[None]).any(axis=1)


def _without_false_shelves(leaves: Leaves, roles: Words) -> Words:
    """A board right under the top closes a frame, and has no room to be repeated in."""
    if "top" not in roles:
        return roles
    low, high = leaves.bounds(roles == "top")[0, UP], leaves.spans[1, :, UP]
    rails = leaves.spans[0, roles == "apron", UP].min(initial=low)
    is_framed = (high > max(rails, low - 0.25) - TOUCH) & (high < low + TOUCH)
    return np.where((roles == "shelf") & is_framed, "frame", roles)


def _names(boxes: Boxes, roles: Words) -> Words:
    """One name for the leaves of one role and size, the largest first."""
    names = np.full(len(roles), "", object)
    for leaf in np.argsort(-boxes.size.prod(axis=1).round(6), kind="stable"):
        if not names[leaf]:
            is_alike = np.abs(boxes.size - boxes.size[leaf][None]).max(axis=1) < _ALIKE
            name = free_name(roles[leaf], set(names))
            names[is_alike & (roles == roles[leaf]) & (names == "")] = name
    return names
