"""Finds the rows and the mirror pairs among the parts of one sub-program."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Its packages load on first use, and are slow to.
from jaxtyping import Float

from shapemod_jax.layout.rooms import Row

_UNITS = np.eye(3)
_MIRRORS = 1 - 2 * _UNITS


class Child(NamedTuple):
    """A part of one sub-program, in that sub-program's frame, with any copies."""

    name: str
    number: int  # Among the parts of its level, in all shapes.
    centre: list[float]
    sides: list[float]
    spans: list[list[float]]  # On each axis, before it is tilted.
    hinge: int
    angles: list[float]
    corners: Float[np.ndarray, "corners 3"]  # Of all its leaves, without mirror images.
    children: list["Child"]  # None for a leaf.
    rows: dict[int, Row[float]]
    mirrors: tuple[int, ...] = ()


def gather_copies(children: Sequence[Child], allowance: float) -> list[Child]:
    """Merges parts into rows and mirror pairs. Only parts of one name can form a row."""
    if len(children) == 1:
        return list(children)
    children = _gather_rows(children, allowance, least=3)
    for axis in 0, 2, 1:
        children = _gather_pairs(children, axis, allowance)
    return _gather_rows(children, allowance, least=2)


def _gather_rows(children: Sequence[Child], allowance: float, *, least: int) -> list[Child]:
    families = defaultdict(list)
    for child in children:
        families[child.name, child.mirrors, len(child.corners)].append(child)
    gathered = []
    for family in families.values():
        row = _as_row(family, allowance) if len(family) >= least and not family[0].rows else None
        gathered += [row] if row else family
    return gathered


def _as_row(family: Sequence[Child], allowance: float) -> Child | None:
    spreads = [max(along) - min(along) for along in zip(*(c.centre for c in family), strict=True)]
    axis = spreads.index(max(spreads))
    first, *others = sorted(family, key=lambda child: child.centre[axis])
    reach = others[-1].centre[axis] - first.centre[axis]
    for number, other in enumerate(others, start=1):
        shifted = first.corners + _UNITS[axis] * (reach * number / len(others))
        if _apart(shifted, other.corners) > allowance:
            return None
    corners = np.concatenate([child.corners for child in family])
    return first._replace(rows={axis: Row(len(family), reach)}, corners=corners)


def _gather_pairs(children: Sequence[Child], axis: int, allowance: float) -> list[Child]:
    """Left and right may be any two parts. A door is no mirror image of a back, however alike."""
    left = sorted(children, key=lambda child: child.centre[axis])
    gathered = []
    while left:
        first = left.pop(0)
        for index, other in enumerate(left):
            is_akin = axis == 0 or first.name == other.name or (axis == 2 and 0 in first.mirrors)
            is_alike = first.mirrors == other.mirrors and len(first.corners) == len(other.corners)
            if is_akin and is_alike and _is_image(first, other, axis, allowance):
                first = first._replace(mirrors=tuple(sorted((*first.mirrors, axis))))
                del left[index]
                break
        gathered.append(first)
    return gathered


def _is_image(first: Child, other: Child, axis: int, allowance: float) -> bool:
    # Most pairs are told apart by their centres, which costs far less.
    image = list(first.centre)
    image[axis] *= -1
    if not first.rows and math.dist(image, other.centre) > 2 * allowance:
        return False
    return _apart(first.corners * _MIRRORS[axis], other.corners) <= allowance


def _apart(first: Float[np.ndarray, "corners 3"], second: Float[np.ndarray, "corners 3"]) -> float:
    """The Hausdorff distance."""
    distances = scipy.spatial.distance.cdist(first, second)
    return max(distances.min(axis=0).tolist() + distances.min(axis=1).tolist())
