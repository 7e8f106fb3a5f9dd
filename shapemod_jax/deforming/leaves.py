"""The boxes of a design, with what each one is and where it came from."""

import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.importing import parts

X, UP, Z = range(3)
TOUCH = 0.02  # Leaves that are nearer than this meet.
NEW = -1  # The origin of a leaf that was added, and so stands for no original one.

Mask = Bool[np.ndarray, " leaves"]
Vector = Float[np.ndarray, "3"]
Points = Float[np.ndarray, "points 3"]


@dataclass(frozen=True, eq=False)
class Leaves:
    """Boxes in a frame where y is up and the original shape's diagonal is about 2.

    A leaf's axes stay those of its origin, turned as it was turned. So they are left-handed in a
    mirror image, and a point of the original has the same place in every leaf that stands for it.
    """

    boxes: Boxes
    roles: Shaped[np.ndarray, " leaves"]  # Such as `leg`: the keys of `anatomy.PARTS`.
    names: Shaped[np.ndarray, " leaves"]  # Such as `leg_2`. Leaves that are alike share one.
    origins: Int[np.ndarray, " leaves"]  # The original leaf that each stands for, or `NEW`.

    def __len__(self) -> int:
        return len(self.origins)

    @cached_property
    def spans(self) -> Float[np.ndarray, "2 leaves 3"]:
        """The least and the greatest coordinates of each."""
        return np.array(parts.extent(self.boxes))

    def bounds(
        self, chosen: Mask | Int[np.ndarray, " chosen"] | slice = slice(None)
    ) -> Float[np.ndarray, "2 3"]:
        """The least and the greatest coordinates of some together."""
        low, high = self.spans[:, chosen]
        return np.array([low.min(axis=0), high.max(axis=0)])

    def having(self, *roles: str) -> Mask:
        return np.array([role in roles for role in self.roles], bool)

    def select(self, index: Mask | Int[np.ndarray, " chosen"]) -> "Leaves":
        return Leaves(
            self.boxes.select(index), self.roles[index], self.names[index], self.origins[index]
        )

    def with_boxes(self, boxes: Boxes) -> "Leaves":
        return replace(self, boxes=boxes)

    def moved(
        self, chosen: Mask, shift: Float[np.ndarray, "*leaves 3"], turn: np.ndarray | None = None
    ) -> "Leaves":
        """Takes the points `p` of some leaves to `turn @ p + shift`."""
        centre, size, axes = self.boxes
        turn = np.eye(3) if turn is None else turn
        centre = np.where(chosen[:, None], centre @ turn.T + shift, centre)
        axes = np.where(chosen[:, None, None], turn @ axes, axes)
        return self.with_boxes(Boxes(centre, size, axes))


def join(tables: Iterable[Leaves]) -> Leaves:
    rows = [(*table.boxes, table.roles, table.names, table.origins) for table in tables]
    centre, size, axes, roles, names, origins = map(np.concatenate, zip(*rows, strict=True))
    return Leaves(Boxes(centre, size, axes), roles, names, origins)


def free_name(word: str, taken: Collection[str]) -> str:
    """The word itself, or the first of `word_2`, `word_3` and so on that is not taken."""
    numbered = (f"{word}_{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain([word], numbered) if name not in taken)


def side_along(boxes: Boxes, axis: int) -> Bool[np.ndarray, "leaves 3"]:
    """Marks the side of each box that runs most nearly along an axis."""
    return np.eye(3, dtype=bool)[np.abs(boxes.axes[:, axis]).argmax(axis=1)]
