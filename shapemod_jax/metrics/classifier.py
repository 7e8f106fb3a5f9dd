"""A network that learns to tell generated shapes from real ones, and how well it does.

The paper's reads points. A small PointNet learns little from those in a few seconds, so ours reads
a row of lengths for each box. The rows depend on geometry alone: not on the language, the order of
the boxes, or which of a box's axes is called x.
"""

from typing import NamedTuple

import numpy as np
import optax
from jaxtyping import Float

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.metrics import pointnet
from shapemod_jax.metrics.pointnet import Sets
from shapemod_jax.metrics.surfaces import Surfaces

_HELD_OUT = 0.25  # Of the generated shapes.
_BOXES = 24  # The largest of a shape's are read. 99% of the real chairs have no more.
_TOUCHING = 0.05  # Boxes that are nearer than this are neighbours.
_FAR = 0.3  # Distances between boxes stop here.
_NOISE = 0.01  # On every length in training, so that rounding is nothing to learn from.
_SMALL = 0.04  # The size of the gaps and steps that give a generated shape away.


class Verdict(NamedTuple):
    """Percentages, on shapes that the network did not learn from. Both are 50 for equal sets."""

    fool: float  # Of real shapes, those that it calls generated.
    accuracy: float  # The mean of its accuracies on real and on generated shapes.


def classify(
    generated: Surfaces, real: Surfaces, held_out: Surfaces, size: pointnet.Size, seed: int
) -> Verdict:
    """Trains on as many generated as `real` shapes, and tests on others and on `held_out`.

    The shapes must be in a random order, and at least two must be generated.
    """
    total = len(generated.shapes)
    count = min(int((1 - _HELD_OUT) * total), len(real.shapes))

    def sets(surfaces: Surfaces) -> Sets:
        return np.array(list(map(describe, surfaces.shapes))) if size.on_boxes else surfaces.clouds

    def draw(batch: Sets, rng: np.random.Generator) -> Sets:
        if size.on_boxes:
            return _magnified(batch + _NOISE * rng.standard_normal(batch.shape, np.float32))
        return pointnet.some_points(batch, rng, size)

    seen = np.concatenate([sets(generated.part(0, count)), sets(real.part(0, count))])
    labels = np.repeat(np.array([[1], [0]], np.float32), count, axis=0)
    network = pointnet.train(seen, labels, draw, optax.sigmoid_binary_cross_entropy, size, seed)

    def logits(shapes: Sets) -> Float[np.ndarray, " shapes"]:
        return pointnet.outputs(network, _magnified(shapes) if size.on_boxes else shapes)[:, 0]

    # With nothing to learn, all logits end on one side of zero. So call half of what it saw real.
    threshold = np.median(logits(seen))
    caught = float(np.mean(logits(sets(generated.part(count, total))) > threshold))
    fooled = float(np.mean(logits(sets(held_out)) > threshold))
    return Verdict(100 * fooled, 50 * (caught + 1 - fooled))


def describe(shape: Boxes) -> Float[np.ndarray, "boxes lengths"]:
    """A row for each box: its form, its place in the shape, and how it meets the others.

    Rows are repeated up to a fixed number, which a network that pools by maximum cannot notice.
    """
    centre, size, axes = shape.select(np.argsort(-np.abs(shape.size).sum(axis=1))[:_BOXES])
    size = np.abs(size)
    edges = axes * size[:, None]
    form = edges @ axes.swapaxes(1, 2)  # Symmetric, and the same for any naming of the axes.
    low, high = centre - np.abs(edges).sum(axis=2) / 2, centre + np.abs(edges).sum(axis=2) / 2
    bottom, top = low.min(axis=0), high.max(axis=0)
    columns = [
        form[:, *np.triu_indices(3)],
        np.sort(size, axis=1),
        low,
        high,
        low - bottom,
        top - high,
        np.tile([*(top - bottom), *(top + bottom)], (len(size), 1)),
        _meetings(low, high),
    ]
    return np.hstack(columns, dtype=np.float32)[np.arange(_BOXES) % len(size)]


def _meetings(
    low: Float[np.ndarray, "boxes 3"], high: Float[np.ndarray, "boxes 3"]
) -> Float[np.ndarray, "boxes 14"]:
    """How the upright bounds of each box meet those of the others.

    For each of the six faces, how nearly it is flush with a neighbour's, and how nearly against
    one. Then the box's deepest overlap, and how far its mirror image is from being a box too.
    """
    overlap = (np.minimum(high[:, None], high) - np.maximum(low[:, None], low)).min(axis=2)
    np.fill_diagonal(overlap, -_FAR)
    is_neighbour = overlap[..., None] > -_TOUCHING
    faces = np.hstack([low, high])
    flush, against = (
        np.abs(faces[:, None] - others).min(axis=1, where=is_neighbour, initial=_FAR)
        for others in (faces, np.hstack([high, low]))
    )
    mirrored = faces[:, [3, 1, 2, 0, 4, 5]] * [-1, 1, 1, -1, 1, 1]
    asymmetry = np.abs(mirrored[:, None] - faces).max(axis=2).min(axis=1)
    return np.column_stack([flush, against, overlap.max(axis=1), asymmetry])


def _magnified(lengths: Sets) -> Sets:
    """Each length, and beside it a view of that length that spreads out the small ones."""
    return np.concatenate([lengths, np.tanh(lengths / _SMALL) / 4], axis=-1)
