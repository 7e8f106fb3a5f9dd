"""Finds the step in a shape's floats that leaves the least worst miss among its corners.

The corners are linear in the step. Least squares is solved again and again, with more weight on
the corners that are furthest off (Lawson's algorithm), which tends to the least worst distance.
The systems are small and of many sizes, so NumPy solves them sooner than XLA could compile them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from shapemod_jax.shapes.language import LEAST_SIDE

_ITERATIONS = 6
_DAMPING = 3e-5  # Keeps floats that move nothing where they are.
_STIFFNESS = 5e-4  # A side resists changing by its own length as a corner resists this distance.
_STIFFENING = 20.0  # Of a side's weight, each time that a step would all but collapse it.
_LEAST_GAIN = 1e-3  # Rounding the floats costs more than a smaller gain.

Steps = Float[np.ndarray, "shapes floats"]


class Problems(NamedTuple):
    """For each of some shapes, what a step in its floats does. Padding has no miss or slope."""

    misses: Float[np.ndarray, "shapes coordinates"]  # Of the corners: all x, all y, then all z.
    slopes: Float[np.ndarray, "shapes coordinates floats"]
    sides: Float[np.ndarray, "shapes sides"]
    side_slopes: Float[np.ndarray, "shapes sides floats"]

    def distances_after(self, steps: Steps) -> Float[np.ndarray, "shapes corners"]:
        misses = self.misses + _times(self.slopes, steps)
        return np.sqrt(np.square(misses).reshape(len(steps), 3, -1).sum(axis=1))

    def sides_after(self, steps: Steps) -> Float[np.ndarray, "shapes sides"]:
        return self.sides + _times(self.side_slopes, steps)


def best_steps(problems: Problems) -> Steps:
    """The best of the minimax step, half of it and none, among those that keep sides positive."""
    steps = _minimax_steps(problems)
    least_sides = problems.sides.clip(1e-3, LEAST_SIDE) / 2

    def worst(share: float) -> Float[np.ndarray, " shapes"]:
        is_sound = (problems.sides_after(share * steps) >= least_sides).all(axis=1)
        return np.where(is_sound, problems.distances_after(share * steps).max(axis=1), np.inf)

    chosen = np.argmin([worst(0) - _LEAST_GAIN, worst(1), worst(0.5)], axis=0)
    return np.array([0, 1, 0.5])[chosen, None] * steps


def _minimax_steps(problems: Problems) -> Steps:
    """The change of the floats that leaves the least worst miss, while thin parts stay thin."""
    misses, slopes, sides, side_slopes = problems
    wanted = np.maximum(sides, LEAST_SIDE / 2)
    damping = _DAMPING * np.eye(slopes.shape[-1])
    corner_weights = np.ones((len(misses), misses.shape[1] // 3), np.float32)
    # In single precision, a stiffened side would round the damping away, and could leave the
    # system singular.
    side_weights, side_slopes = (_STIFFNESS / wanted.astype(float)) ** 2, side_slopes.astype(float)
    for _ in range(_ITERATIONS):
        shares = np.tile(corner_weights / corner_weights.sum(axis=1, keepdims=True), 3)
        pulled, held = (slopes * shares[..., None]).mT, (side_slopes * side_weights[..., None]).mT
        normal = pulled @ slopes + held @ side_slopes + damping
        right = _times(held, wanted - sides) - _times(pulled, misses)
        steps = np.linalg.solve(normal, right[..., None])[..., 0].astype(np.float32)
        distances = problems.distances_after(steps)
        corner_weights *= distances / (distances.max(axis=1, keepdims=True) + 1e-9) + 1e-3
        side_weights[problems.sides_after(steps) < 0.7 * wanted.clip(max=LEAST_SIDE)] *= _STIFFENING
    return steps


def _times(
    matrices: Float[np.ndarray, "shapes m n"], vectors: Float[np.ndarray, "shapes n"]
) -> Float[np.ndarray, "shapes m"]:
    return (matrices @ vectors[..., None])[..., 0]
