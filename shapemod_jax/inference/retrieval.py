"""Ranks shapes by how near they come to a cloud, once stretched to its bounding box."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax import devices
from shapemod_jax.geometry import chamfer, contact
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.sampling import face_areas
from shapemod_jax.language.program import Program
from shapemod_jax.shapes.execution import execute

_LEAVES = 24  # A shape is judged by this many of its leaves, the largest.
_SAMPLES = 256
_CHUNK = 32
_STRAIN = 0.01  # The price of stretching by a factor of e: thin parts thicken, and angles change.


class Candidate(NamedTuple):
    """A program that may explain a cloud."""

    program: Program
    stretch: Float[np.ndarray, "3"]  # What takes its bounding box to the cloud's.
    distance: float  # Estimated, after the stretch.


class Gallery:
    """Programs, executed once, to compare with any number of clouds."""

    def __init__(self, programs: Sequence[Program]) -> None:
        self.programs = programs
        self._shapes = devices.stack([_largest(shape) for shape in execute(programs)])

    def sample(self, most: int) -> "Gallery":
        """Some of the programs, evenly spaced, without executing them again."""
        some, sample = slice(None, None, -(-len(self.programs) // most)), copy.copy(self)
        sample.programs, sample._shapes = self.programs[some], devices.take(self._shapes, some)
        return sample

    def nearest(self, points: Float[np.ndarray, "points 3"], count: int) -> list[Candidate]:
        """The `count` best programs for a normalised cloud, best first."""
        cloud = chamfer.target(points)
        cloud = cloud._replace(samples=cloud.samples[:_SAMPLES])
        distances, stretches = devices.map_chunks(
            _compare, self._shapes, cloud, np.ptp(points, axis=0), chunk=devices.scaled(_CHUNK)
        )
        order = np.argsort(distances, kind="stable")[:count]
        return [Candidate(self.programs[i], stretches[i], float(distances[i])) for i in order]


def _largest(shape: Boxes) -> tuple[Boxes, Bool[np.ndarray, " leaves"]]:
    return contact.pad(shape.select(np.argsort(-face_areas(shape).sum(axis=1))[:_LEAVES]), _LEAVES)


def _compare(
    shape: tuple[Boxes, Array], cloud: chamfer.Target, extent: Float[Array, "3"]
) -> tuple[Float[Array, ""], Float[Array, "3"]]:
    boxes, leaves = shape
    corners = boxes.corners()
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    stretch = extent / (high - low)
    # A tilted box comes out a little sheared, which is near enough for a ranking.
    axes = boxes.axes * stretch[None, :, None]
    lengths = jnp.linalg.norm(axes, axis=1)
    centre = (boxes.centre - (low + high)[None] / 2) * stretch[None]
    stretched = Boxes(centre, boxes.size * lengths, axes / lengths[:, None])
    strain = jnp.ptp(jnp.log(stretch))
    return chamfer.estimate(stretched, leaves, cloud) + _STRAIN * strain, stretch
