"""Finds rows of slats or shelves, and lays them out again with another count."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import connected_components

from shapemod_jax.deforming.leaves import TOUCH, UP, Leaves, join, side_along
from shapemod_jax.geometry.boxes import Boxes

_MOST = 40
_NARROWEST = 0.6  # Of a slat, as a share of what it was.
_DEEPEST_LIP = 0.12
_LEAST_GAP = 0.2  # Between two members, as a share of their thickness.


class Row(NamedTuple):
    """Members that follow each other along an axis. A member may be several leaves."""

    axis: int
    members: list[Int[np.ndarray, " leaves"]]  # In order.
    centres: Float[np.ndarray, "members 3"]
    thickness: float
    room: tuple[float, float]  # The walls at its two ends.
    fixed: list[int]  # The members that doors, drawers or dividers end at. They stay put.
    filled: Float[np.ndarray, " drawers"]  # Where along the axis there are drawers.
    narrows: bool  # Whether members get narrower to let more in, as slats do.

    @property
    def most(self) -> int:
        """How many members there is room for."""
        thinnest = self.thickness * (_NARROWEST if self.narrows else 1)
        return max(min(int(self.thickest(1) / thinnest), _MOST), len(self.members))

    def thickest(self, count: int) -> float:
        """The most that each of so many members can take up, with gaps between them."""
        return (self.room[1] - self.room[0]) / (count * (1 + _LEAST_GAP))


def find_rows(leaves: Leaves, role: str) -> list[Row]:
    """The rows of one role, the longest first: one for each bay of a case."""
    chosen = np.flatnonzero(leaves.having(role))
    if not len(chosen):
        return []
    low, high = leaves.spans[:, chosen]
    extent = np.median(high - low, axis=0)
    axis = UP
    if role == "slat" and extent.argmax() == UP:
        across = np.ptp(leaves.bounds(leaves.having(role, "back", "post")), axis=0)
        axis = 0 if across[0] >= across[2] else 2
    overlap = np.minimum(high[:, None], high[None]) - np.maximum(low[:, None], low[None])
    shared = overlap / np.minimum((high - low)[:, None], (high - low)[None])
    # Slats that lie end to end are pieces of one slat. Shelves that do are in two bays.
    lengthwise = np.where(np.arange(3) == axis, 0, extent).argmax()
    is_one_row = (shared[..., lengthwise] > 0.5) | (role == "slat")
    rows = []
    for bay in _components(is_one_row):
        centres = leaves.boxes.centre[chosen[bay], axis]
        sides = leaves.boxes.size[side_along(leaves.boxes, axis)][chosen[bay]]
        is_one = np.abs(centres[:, None] - centres[None]) < 0.5 * (sides[:, None] + sides[None])
        members = [chosen[bay[member]] for member in _components(is_one)]
        rows.append(_row(leaves, axis, _with_lips(leaves, members) if role == "shelf" else members))
    return sorted(rows, key=lambda row: -len(row.members))


def recount(leaves: Leaves, rows: list[Row], count: int) -> Leaves:
    """Spreads `count` members over each row's room. Each copies one of the old."""
    moving = [m for row in rows for index, m in enumerate(row.members) if index not in row.fixed]
    tables = [leaves.select(~np.isin(np.arange(len(leaves)), np.concatenate([[], *moving])))]
    for row in rows:
        narrowing = min(row.thickest(count) / row.thickness, 1) if row.narrows else 1
        thickness = narrowing * row.thickness
        places = _places_between(row, count) if row.fixed else _places(row, count, thickness)
        free = np.delete(np.arange(len(row.members)), row.fixed).tolist() or row.fixed
        shares = np.linspace(0, 1, len(places)) if len(places) > 1 else [0.5] * len(places)
        for share, place in zip(shares, places, strict=True):
            source = free[round(share * (len(free) - 1))]
            member = leaves.select(row.members[source])
            centre, size, axes = member.boxes
            shift = _centre_at(row, place) - row.centres[source]
            if leaves.roles[row.members[source][0]] == "shelf":
                shift *= np.eye(3)[row.axis]
            size = np.where(side_along(member.boxes, row.axis), narrowing * size, size)
            tables.append(member.with_boxes(Boxes(centre + shift, size, axes)))
    return join(tables)


def _with_lips(
    leaves: Leaves, shelves: list[Int[np.ndarray, " leaves"]]
) -> list[Int[np.ndarray, " leaves"]]:
    """Adds to each shelf the low rails that lie along it."""
    low, high = leaves.spans
    is_free = leaves.having("rail", "stretcher", "apron") & ((high - low)[:, UP] < _DEEPEST_LIP)
    members = []
    for shelf in shelves:
        start, end = leaves.bounds(shelf)
        is_lip = is_free & (np.maximum(start - high, low - end) < TOUCH / 2).all(axis=1)
        is_free &= ~is_lip
        members.append(np.concatenate([shelf, np.flatnonzero(is_lip)]))
    return members


def _bearing(
    leaves: Leaves, shelves: Float[np.ndarray, "shelves 2 3"]
) -> tuple[list[int], np.ndarray]:
    """A row's `fixed` and `filled`, from its shelves' bounds."""
    is_fitting = leaves.having("divider", "door", "drawer")
    low, high = leaves.spans[:, is_fitting]
    starts, ends = shelves[:, None, 0], shelves[:, None, 1]
    apart = np.maximum(starts - high, low - ends)
    is_over = (apart[..., 0] < -TOUCH / 4) & (apart[..., 2] < 2 * TOUCH)
    ends_at = [np.maximum(starts - end, end - ends)[..., UP] < TOUCH for end in (low, high)]
    is_drawer = leaves.having("drawer")[is_fitting] & is_over.any(axis=0)
    fixed = np.flatnonzero((is_over & (ends_at[0] | ends_at[1])).any(axis=1)).tolist()
    return fixed, (low + high)[is_drawer, UP] / 2


def _components(is_linked: np.ndarray) -> list[Int[np.ndarray, " members"]]:
    count, labels = connected_components(is_linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _row(leaves: Leaves, axis: int, members: list[Int[np.ndarray, " leaves"]]) -> Row:
    members = sorted(members, key=lambda member: leaves.boxes.centre[member, axis].mean())
    bounds = np.array([leaves.bounds(member) for member in members])
    centres = bounds.mean(axis=1)
    sides = leaves.boxes.size[side_along(leaves.boxes, axis)]
    thickness = float(np.median([sides[member].max() for member in members]))
    if leaves.roles[members[0][0]] == "shelf":
        thickness = float(np.median(np.ptp(bounds[..., axis], axis=1)))

    low, high = leaves.spans
    is_other = ~np.isin(np.arange(len(leaves)), np.concatenate(members))
    lengthwise = np.where(np.arange(3) == axis, 0, np.ptp(bounds[0], axis=0)).argmax()
    depthwise = 3 - axis - lengthwise
    room, is_shelf = [], leaves.roles[members[0][0]] == "shelf"
    for end, sign in (0, -1), (-1, 1):
        # The wall is the nearest leaf beyond the end that lies across the member's middle.
        centre, slack = centres[end], np.ptp(bounds[end], axis=0) / 2
        slack[lengthwise], slack[depthwise] = 0, slack[depthwise] + 4 * TOUCH
        is_flat = np.ones(len(leaves), bool)
        if is_shelf:
            slack[depthwise], is_flat = 0, ~leaves.having("divider", "side", "back_panel", "door")
        covers = (low - slack[None] <= centre[None]) & (centre[None] <= high + slack[None])
        distances = sign * ((high if sign < 0 else low)[:, axis] - centre[axis])
        is_wall = (
            is_other & is_flat & covers[:, lengthwise] & covers[:, depthwise] & (distances > 0)
        )
        alone = thickness / 2
        if len(members) == 1:
            alone = abs(leaves.bounds()[end, axis] - centre[axis])
        room.append(centre[axis] + sign * (distances[is_wall].min() if is_wall.any() else alone))
    fixed, filled = _bearing(leaves, bounds) if is_shelf else ([], np.empty(0))
    return Row(axis, members, centres, thickness, (room[0], room[1]), fixed, filled, not is_shelf)


def _places(row: Row, count: int, thickness: float) -> Float[np.ndarray, " count"]:
    """The gaps at the ends keep their proportion to those between the members."""
    (start, end), old = row.room, row.centres[:, row.axis]
    if count == 1:
        return np.array([(start + end) / 2])
    ends = np.array([old[0] - start, end - old[-1]]) - row.thickness / 2
    between = np.diff(old).mean() - row.thickness if len(old) > 1 else ends.max()
    shares = ends.clip(min=0) / max(between, 1e-6)
    shares = np.where(np.abs(shares - 1) < 0.5, 1, shares) if len(old) > 1 else (ends > TOUCH) * 1.0
    gap = (end - start - count * thickness) / (count - 1 + shares.sum())
    return start + shares[0] * gap + thickness / 2 + np.arange(count) * (gap + thickness)


def _places_between(row: Row, count: int) -> Float[np.ndarray, " places"]:
    """The other members go between the fixed ones, each to where the spaces are tallest."""
    beyond = np.array([-0.5, 0.5]) * row.thickness + row.room
    walls = np.array([beyond[0], *row.centres[row.fixed, row.axis], beyond[1]])
    heights, spaces = np.diff(walls), np.ones(len(walls) - 1, int)
    has_drawer = np.histogram(row.filled, np.sort(walls))[0] > 0
    for _ in range(count - len(row.fixed)):
        spaces[(np.where(has_drawer, 1e-3, 1) * heights / spaces).argmax()] += 1
    steps = zip(walls, heights, spaces, strict=False)
    return np.concatenate([start + height * np.arange(1, n) / n for start, height, n in steps])


def _centre_at(row: Row, place: float) -> Float[np.ndarray, "3"]:
    """On the curve through the old centres, so that slats stay in a bowed or leaning back."""
    old = row.centres[:, row.axis]
    degree = min(len(old) - 1, 1 if row.axis == UP else 2)
    centre = np.polyval(np.polyfit(old, row.centres, degree), place) if degree else row.centres[0]
    return np.where(np.arange(3) == row.axis, place, centre)
