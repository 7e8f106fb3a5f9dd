"""Oriented boxes. Every function takes NumPy or JAX arrays, with any leading axes."""

import itertools
from collections.abc import Sequence
from types import EllipsisType
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from shapemod_jax import traces
from shapemod_jax.devices import AnyArray, SharedArray

Index: TypeAlias = int | np.integer | slice | EllipsisType | Sequence[int] | AnyArray | None

# Local coordinates of the corners, x slowest.
CORNERS = np.array(list(itertools.product((0, 1), repeat=3)), np.float32)
# The corners of each face, anticlockwise from outside: -x, +x, -y, +y, -z, +z.
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)


@traces.storable
class Boxes(NamedTuple):
    """Local coordinates `u` in the unit cube lie at `centre + axes @ ((u - 0.5) * size)`."""

    centre: Float[SharedArray, "*boxes 3"]
    size: Float[SharedArray, "*boxes 3"]
    axes: Float[SharedArray, "*boxes 3 3"]  # One axis a column.

    def select(self, index: Index | tuple[Index, ...]) -> "Boxes":
        """Indexes the leading axes."""
        return Boxes(self.centre[index], self.size[index], self.axes[index])

    def to_world(self, local: Float[SharedArray, "*#boxes 3"]) -> Float[SharedArray, "*#boxes 3"]:
        return self.centre + rotate(self.axes, (local - 0.5) * self.size)

    def to_local(self, point: Float[SharedArray, "*#boxes 3"]) -> Float[SharedArray, "*#boxes 3"]:
        return rotate(self.axes.swapaxes(-1, -2), point - self.centre) / self.size + 0.5

    def corners(self) -> Float[SharedArray, "*boxes 8 3"]:
        widened = Boxes(
            self.centre[..., None, :], self.size[..., None, :], self.axes[..., None, :, :]
        )
        return widened.to_world(CORNERS.reshape((1,) * (self.centre.ndim - 1) + (8, 3)))


def rotate(
    axes: Float[SharedArray, "*#boxes 3 3"], vector: Float[SharedArray, "*#boxes 3"]
) -> Float[SharedArray, "*#boxes 3"]:
    """`axes @ vector`, written out: it fuses with its neighbours, and no device rounds it."""
    x, y, z = (axes[..., column] * vector[..., column, None] for column in range(3))
    return x + y + z


def compose(
    outer: Float[SharedArray, "*#boxes 3 3"], inner: Float[SharedArray, "*#boxes 3 3"]
) -> Float[SharedArray, "*#boxes 3 3"]:
    """`outer @ inner`, written out as `rotate` is."""
    x, y, z = (outer[..., :, k, None] * inner[..., None, k, :] for k in range(3))
    return x + y + z


def corner_distances(first: Boxes, second: Boxes) -> Float[SharedArray, "*boxes 8"]:
    """How far each corner is from the same corner of the box in the same place."""
    return ((first.corners() - second.corners()) ** 2).sum(axis=-1) ** 0.5
