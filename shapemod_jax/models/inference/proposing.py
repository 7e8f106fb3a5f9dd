"""Asks the network for programs that explain a cloud."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from shapemod_jax import devices
from shapemod_jax.language.program import Program
from shapemod_jax.models.decoding import decode
from shapemod_jax.models.inference.glimpses import Glimpses
from shapemod_jax.models.inference.network import InferenceModel
from shapemod_jax.models.inference.pointnet import PointNet2

# Subsets of a cloud, and the programs sampled for each beside its likeliest. Each subset gives
# another code, and often another structure. Arranged programs cost more, and fewer are needed.
_VIEWS_AND_DRAWS, _WHEN_ARRANGED = (16, 7), (4, 3)
_CHUNK = 4


def likeliest(model: InferenceModel, clouds: Sequence[Float[np.ndarray, "_ 3"]]) -> list[Program]:
    """The network's one answer for each normalised cloud, decoded greedily."""
    views = np.stack([view(points, model.encoder.settings.points) for points in clouds])
    sizes = np.stack([np.ptp(points, axis=0) for points in clouds])
    return _decode(model, _encode(model, views), views, sizes)


def propose(
    model: InferenceModel, points: Float[np.ndarray, "points 3"], *, seed: int
) -> list[Program]:
    """Many answers for one normalised cloud."""
    count = model.encoder.settings.points
    subsets, draws = _WHEN_ARRANGED if model.decoder.arranges else _VIEWS_AND_DRAWS
    starts = (n * len(points) // subsets for n in range(subsets))
    views = np.stack([view(points, count, start=start) for start in starts])
    sizes = np.tile(np.ptp(points, axis=0), (subsets, 1))
    seen = _encode(model, views), views, sizes
    greedy = _decode(model, *seen, rewrites=0)
    drawn = devices.concatenate([seen] * draws)
    return greedy + _decode(model, *drawn, temperature=1.0, rewrites=0, seed=seed)


def view(
    points: Float[np.ndarray, "points 3"], count: int, *, start: int = 0
) -> Float[np.ndarray, "count 3"]:
    """So many of a shuffled cloud's points, going round again if it has too few."""
    return points.take(np.arange(start, start + count), axis=0, mode="wrap")


def _encode(
    model: InferenceModel, views: Float[np.ndarray, "views points 3"]
) -> Float[np.ndarray, "views width"]:
    return devices.map_chunks(_code, views, model.encoder, chunk=_CHUNK)


def _decode(
    model: InferenceModel,
    codes: Float[np.ndarray, "views width"],
    views: Float[np.ndarray, "views points 3"],
    sizes: Float[np.ndarray, "views 3"],
    **options: Any,
) -> list[Program]:
    clouds = views if model.eye else None
    return decode(model.decoder, codes, sizes=sizes, eye=model.eye, clouds=clouds, **options)


def _code(
    points: Float[Array, "points 3"], encoder: Glimpses | PointNet2
) -> Float[Array, " width"]:
    return encoder(points[None])[0]
