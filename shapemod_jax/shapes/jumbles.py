"""Finds the parts that make a shape a jumble: those that cross another, or leave their bbox."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax import devices
from shapemod_jax.geometry import crossing
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.shapes.parts import Executed

_CHUNK = 4096


class Misplaced(NamedTuple):
    crosses: Bool[np.ndarray, " parts"]  # It is a leaf, and too deep in an earlier leaf.
    is_outside: Bool[np.ndarray, " parts"]


def misplaced(shapes: Executed) -> Misplaced:
    """Tests every part of some shapes, by the tolerances of `crossing`."""
    chunk = devices.scaled(_CHUNK)
    overhang = devices.map_chunks(_overhang, (shapes.boxes, shapes.bboxes), chunk=chunk)

    leaves = np.flatnonzero(shapes.is_leaf)
    by_shape = np.split(leaves, np.searchsorted(leaves, shapes.starts[1:]))
    pairs = np.hstack([each[np.array(np.triu_indices(len(each), 1))] for each in by_shape]).T
    crosses = np.zeros(len(overhang), bool)
    for start in range(0, len(pairs), 64 * chunk):  # A large shape has millions.
        some = pairs[start : start + 64 * chunk]
        depths = devices.map_chunks(_depth, shapes.boxes.select(some), chunk=chunk)
        crosses[some[depths > crossing.CROSSING, 1]] = True
    return Misplaced(crosses, overhang > crossing.OUTSIDE)


def _overhang(pair: tuple[Boxes, Boxes]) -> Float[Array, ""]:
    return crossing.overhang(*pair)


def _depth(pair: Boxes) -> Float[Array, ""]:
    return crossing.depths(pair)[0, 1]
