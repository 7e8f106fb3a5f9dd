"""PointNet++ (Qi et al. 2017) with one scale a level, and the network that it is the encoder of."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from shapemod_jax.devices import AnyArray
from shapemod_jax.errors import InputError
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.inference.grouping import ball_query, farthest_points
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.trees import TreeBatch
from shapemod_jax.models.vocabulary import Vocabulary

Clouds = Float[AnyArray, "clouds points 3"]


@dataclass(frozen=True)
class InferenceSettings(Settings):
    """The sizes of an `InferenceModel`, and the noise that `train` adds to its clouds."""

    steps: int = 5000
    batch: int = 32
    learning_rate: float = 4e-3
    muon: bool = False

    points: int = 512  # That the encoder takes.
    noise: float = 0.01  # The largest standard deviation of a training cloud's noise.
    dropout: float = 0.25  # The largest share of its points that a training cloud loses.
    # Each of these four is a share of the training clouds, and each is drawn apart from the others.
    rounded: float = 0.0  # Those whose parts are rounded, bevelled and tapered.
    buried: float = 0.0  # Those that keep the faces that lie inside or against other parts.
    from_above: float = 0.0  # Those that lack the faces that look down.
    one_sided: float = 0.0  # Those that hold only what is in sight from one place.

    centres: tuple[int, ...] = (48, 12)  # Of the fine and the coarse level.
    radii: tuple[float, ...] = (0.2, 0.5)
    neighbours: tuple[int, ...] = (12, 10)
    fine_widths: tuple[int, ...] = (32, 32)
    coarse_widths: tuple[int, ...] = (64, 96)
    global_widths: tuple[int, ...] = (128, 256)
    positions: bool = True  # Tell every level where a point is, not only how far from its centre.

    def __post_init__(self) -> None:
        if not len(self.centres) == len(self.radii) == len(self.neighbours) == 2:
            raise InputError("centres, radii and neighbours take two values each")
        fine, coarse = map(max, self.centres, self.neighbours)
        if fine > self.points or coarse > self.centres[0]:
            raise InputError("a level cannot have more centres or neighbours than it gets points")
        if self.dropout >= 1:
            raise InputError("dropout must be less than 1")
        if max(self.rounded, self.buried, self.from_above, self.one_sided) > 1:
            raise InputError("rounded, buried, from_above and one_sided are shares: at most 1")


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


class InferenceModel(nnx.Module):
    """A Flax NNX module: `encoder` turns a cloud to a code, and `decoder` that to a program."""

    def __init__(self, settings: InferenceSettings, vocabulary: Vocabulary, rngs: nnx.Rngs) -> None:
        self.encoder = PointNet2(settings, rngs)
        self.decoder = Decoder(vocabulary, settings, rngs)

    def loss(self, clouds: Clouds, trees: TreeBatch) -> dict[str, Float[Array, ""]]:
        """The terms of the loss, to be added up. Clouds are centred, with a diagonal of about 2."""
        return self.decoder.loss(self.encoder(clouds), trees)
