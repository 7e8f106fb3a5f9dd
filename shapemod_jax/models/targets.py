"""Executes programs for their true sketches, which a decoder that sketches learns from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from shapemod_jax.geometry.boxes import Boxes, compose
from shapemod_jax.geometry.clouds import DIAGONAL
from shapemod_jax.language.program import Program
from shapemod_jax.shapes.language import PartName
from shapemod_jax.shapes.parts import execute_parts

_THINNEST = 1e-3


class Targets(NamedTuple):
    """A row for every part of some programs."""

    sketches: Float[np.ndarray, "parts 9"]
    frames: Boxes  # Each part's bbox, where its shape's normalised cloud has it.
    rows: list[dict[PartName, int]]  # For each program, those of the parts that it declares.


def targets_of(programs: Sequence[Program]) -> Targets:
    """A root's bbox is taken to be the box round its leaves, as that is all that a cloud shows."""
    shapes = execute_parts(programs)
    parts, frames = (
        boxes._replace(size=np.maximum(abs(boxes.size), _THINNEST))
        for boxes in (shapes.boxes, shapes.bboxes)
    )
    corners, is_leaf, is_in_root = parts.corners(), shapes.is_leaf[:, None], shapes.is_in_root
    low = np.minimum.reduceat(np.where(is_leaf, corners.min(axis=1), np.inf), shapes.starts)
    high = np.maximum.reduceat(np.where(is_leaf, corners.max(axis=1), -np.inf), shapes.starts)
    middle, extent = ((low + high) / 2)[shapes.owner], (high - low)[shapes.owner]
    frames.centre[is_in_root], frames.size[is_in_root] = middle[is_in_root], extent[is_in_root]

    tilts = Rotation.from_matrix(compose(frames.axes.swapaxes(1, 2), parts.axes)).as_mrp()
    sketches = np.hstack([frames.to_local(parts.centre) - 0.5, parts.size / frames.size, tilts])
    scale = DIAGONAL / np.linalg.norm(extent, axis=1, keepdims=True)
    normalised = Boxes((frames.centre - middle) * scale, frames.size * scale, frames.axes)
    rows = [
        {name: start + index for name, index in each.originals.items()}
        for each, start in zip(shapes.parts, shapes.starts.tolist(), strict=True)
    ]
    return Targets(sketches.astype(np.float32), normalised, rows)
