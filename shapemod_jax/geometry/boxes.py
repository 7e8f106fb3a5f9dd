"""Oriented boxes. Every function takes NumPy or JAX arrays, with any leading axes."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

# Local coordinates of the corners, x slowest.
CORNERS = np.array(list(itertools.product((0, 1), repeat=3)), np.float32)
# The corners of each face, anticlockwise from outside: -x, +x, -y, +y, -z, +z.
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)


class Boxes(NamedTuple):
    """Local coordinates `u` in the unit cube lie at `centre + axes @ ((u - 0.5) * size)`."""

    centre: Float[Any, "*boxes 3"]
    size: Float[Any, "*boxes 3"]
    axes: Float[Any, "*boxes 3 3"]  # One axis a column.

    def select(self, index: Any) -> "Boxes":
        """Indexes the leading axes."""
        return Boxes(self.centre[index], self.size[index], self.axes[index])

    def to_world(self, local: Float[Any, "*boxes 3"]) -> Float[Any, "*boxes 3"]:
        return self.centre + rotate(self.axes, (local - 0.5) * self.size)

    def to_local(self, point: Float[Any, "*boxes 3"]) -> Float[Any, "*boxes 3"]:
        return rotate(self.axes.swapaxes(-1, -2), point - self.centre) / self.size + 0.5

    def corners(self) -> Float[Any, "*boxes 8 3"]:
        widened = Boxes(
            self.centre[..., None, :], self.size[..., None, :], self.axes[..., None, :, :]
        )
        return widened.to_world(CORNERS.reshape((1,) * (self.centre.ndim - 1) + (8, 3)))


def rotate(axes: Float[Any, "*boxes 3 3"], vector: Float[Any, "*boxes 3"]) -> Any:
    """`axes @ vector`, written out: it fuses with its neighbours, and no device rounds it."""
    x, y, z = (axes[..., column] * vector[..., column, None] for column in range(3))
    return x + y + z


def compose(outer: Float[Any, "*boxes 3 3"], inner: Float[Any, "*boxes 3 3"]) -> Any:
    """`outer @ inner`, written out as `rotate` is."""
    x, y, z = (outer[..., :, k, None] * inner[..., None, k, :] for k in range(3))
    return x + y + z


def corner_distances(first: Boxes, second: Boxes) -> Float[Any, "*boxes 8"]:
    """How far each corner is from the same corner of the box in the same place."""
    return ((first.corners() - second.corners()) ** 2).sum(axis=-1) ** 0.5
