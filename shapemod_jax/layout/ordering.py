"""Orders the parts of a sub-program, so that each comes after those that it should follow."""

import itertools
import math
from collections.abc import Sequence

from shapemod_jax.layout.rooms import Placed
from shapemod_jax.layout.spelling import facing_gap, touches

# What it costs to break a dependence on x, y and z, and one between parts that merely overlap.
# What stands on what matters most: raising a seat must carry its arms.
_WEIGHTS, _OVERLAP_WEIGHT = (1.0, 4.0, 1.0), 0.3
_MUCH_LARGER = 2.5


def order(parts: Sequence[Placed[float]]) -> list[Placed[float]]:
    """Takes the part that waits least for the others, again and again; of equals, the lowest."""
    if len(parts) == 1:
        return list(parts)
    waits = [[0.0] * len(parts) for _ in parts]
    for i, j in itertools.combinations(range(len(parts)), 2):
        if touches(parts[i], parts[j]):
            weight, first_leads = _dependence(parts[i], parts[j])
            follower, leader = (j, i) if first_leads else (i, j)
            waits[follower][leader] = weight
    left = sorted(range(len(parts)), key=lambda i: [round(s.low, 1) for s in parts[i].spans[1:]])
    ordered = []
    while left:
        chosen = min(left, key=lambda i: sum(map(waits[i].__getitem__, left)))
        left.remove(chosen)
        ordered.append(parts[chosen])
    return ordered


def _dependence(first: Placed[float], second: Placed[float]) -> tuple[float, bool]:
    """How much one of two touching parts depends on the other, and whether the first leads.

    A small face follows a large one, as a leg does a top. Between equal faces, the thick part
    follows the thin one, and so is the one that stretches.
    """
    sides = first.sides, second.sides
    volumes = list(map(math.prod, sides))
    for axis in 1, 0, 2:
        if (facing_gap(first, second, axis, 0), facing_gap(first, second, axis, 1)) != (None, None):
            ratio = (volumes[0] / sides[0][axis]) / (volumes[1] / sides[1][axis])
            if max(ratio, 1 / ratio) > _MUCH_LARGER:
                return _WEIGHTS[axis], ratio > 1
            return _WEIGHTS[axis], sides[0][axis] <= sides[1][axis]
    return _OVERLAP_WEIGHT, volumes[0] >= volumes[1]
