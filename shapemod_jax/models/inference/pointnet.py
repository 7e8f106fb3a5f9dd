"""PointNet++ (Qi et al. 2017) with one scale a level."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from shapemod_jax.devices import AnyArray
from shapemod_jax.models.inference.grouping import ball_query, farthest_points
from shapemod_jax.models.inference.settings import InferenceSettings

Clouds = Float[AnyArray, "clouds points 3"]


class PointNet(nnx.Module):
    """One MLP for every point of a group, then the maximum over the group."""

    def __init__(self, widths: Sequence[int], rngs: nnx.Rngs) -> None:
        pairs = itertools.pairwise(widths)
        self.layers = nnx.List(nnx.Linear(*pair, use_bias=False, rngs=rngs) for pair in pairs)
        self.norms = nnx.List(nnx.BatchNorm(n, momentum=0.9, rngs=rngs) for n in widths[1:])

    def __call__(
        self, groups: Float[Array, "*groups points inputs"]
    ) -> Float[Array, "*groups outputs"]:
        x = groups.reshape(-1, groups.shape[-1])
        for layer, norm in zip(self.layers, self.norms, strict=True):
            x = nnx.relu(norm(layer(x)))
        return x.reshape(*groups.shape[:-1], -1).max(axis=-2)


class PointNet2(nnx.Module):
    """A Flax NNX module from clouds to codes. It describes balls round ever fewer centres."""

    def __init__(self, settings: InferenceSettings, rngs: nnx.Rngs) -> None:
        self.settings = settings
        fine, coarse, whole = settings.fine_widths, settings.coarse_widths, settings.global_widths
        place = 6 if settings.positions else 3
        self.levels = nnx.List(
            [PointNet((place, *fine), rngs), PointNet((place + fine[-1], *coarse), rngs)]
        )
        self.whole = PointNet((3 + coarse[-1], *whole), rngs)
        self.code = nnx.Linear(whole[-1], settings.width, rngs=rngs)

    def __call__(self, clouds: Clouds) -> Float[Array, "clouds width"]:
        settings, points = self.settings, jnp.asarray(clouds)
        pick = jax.vmap(lambda rows, indices: rows[indices])
        features = jnp.zeros((*points.shape[:2], 0))
        for level, count, radius, neighbours in zip(
            self.levels, settings.centres, settings.radii, settings.neighbours, strict=True
        ):
            centres = pick(points, jax.vmap(farthest_points, (0, None))(points, count))
            balls = jax.vmap(ball_query, (0, 0, None, None))(centres, points, radius, neighbours)
            positions = pick(points, balls)
            known = [(positions - centres[:, :, None]) / radius, pick(features, balls)]
            if settings.positions:
                known.append(positions)
            points, features = centres, level(jnp.concatenate(known, axis=-1))
        return self.code(self.whole(jnp.concatenate([points, features], axis=-1)))
