"""PointNets that are trained on the spot, and the one that gives the Fréchet distance features."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, ArrayLike, Float

from shapemod_jax import devices
from shapemod_jax.metrics.surfaces import Surfaces
from shapemod_jax.models.layers import MLP

Sets = Float[np.ndarray, "_shapes _points _inputs"]  # Clouds, or a row for each box.
Rows = Float[np.ndarray, "_shapes _values"]
Loss = Callable[..., ArrayLike]  # Of outputs and targets, element by element.
Draw = Callable[[Sets, np.random.Generator], Sets]  # Makes the inputs of a step from its shapes.

_BATCH = 32
_RATE = 5e-3
_CHUNK_POINTS = 8192
_SCALE = 4.0  # Coordinates have a deviation of about a quarter.


@dataclass(frozen=True)
class Size:
    widths: tuple[int, ...]  # The last is that of the features.
    points: int  # Of a cloud that is measured.
    training_points: int
    steps: int
    on_boxes: bool = True  # Whether the classifier reads boxes, in place of points.


SIZES = {
    "cpu": Size((32, 64, 128), 1024, 256, 400),
    "paper": Size((64, 128, 1024), 2500, 2500, 4000, on_boxes=False),
}


class PointNet(nnx.Module):
    def __init__(self, size: Size, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.each_point = MLP((inputs, *size.widths), rngs)
        self.norm = nnx.LayerNorm(size.widths[-1], rngs=rngs)
        self.head = MLP((size.widths[-1], 128, outputs), rngs)

    def features(self, cloud: Float[Array, "*shapes points _"]) -> Float[Array, "*shapes features"]:
        return self.each_point(_SCALE * cloud).max(axis=-2)

    def __call__(self, cloud: Float[Array, "*shapes points _"]) -> Float[Array, "*shapes outputs"]:
        return self.head(self.norm(self.features(cloud)))


class FeatureExtractor:
    """Features for the Fréchet distance.

    There are no class labels to learn from, so the network learns to give a cloud's distance field.
    Each feature is then scaled to a variance of one over the training shapes.
    """

    def __init__(self, training: Surfaces, size: Size, seed: int) -> None:
        fields = training.fields - training.fields.mean(axis=0)
        targets = fields / max(fields.std(), 1e-6)
        draw = partial(some_points, size=size)
        self._network = train(training.clouds, targets, draw, optax.squared_error, size, seed)
        features = _apply(_features, self._network, training.clouds)
        self._scale = np.maximum(features.std(axis=0), 1e-6)

    def __call__(self, clouds: Sets) -> Float[np.ndarray, "shapes features"]:
        return _apply(_features, self._network, clouds) / self._scale


def some_points(clouds: Sets, rng: np.random.Generator, size: Size) -> Sets:
    """A cloud's points are in no order, so any run of them is a sample of its own."""
    start = rng.integers(clouds.shape[1] - size.training_points + 1)
    return clouds[:, start : start + size.training_points]


def train(sets: Sets, targets: Rows, draw: Draw, loss: Loss, size: Size, seed: int) -> PointNet:
    """Fits a new network to give each set's row of targets."""
    inputs = draw(sets[:1], np.random.default_rng(seed)).shape[-1]
    network = PointNet(size, inputs, targets.shape[1], nnx.Rngs(seed))
    moments = optax.scale_by_adam().init(network)
    rng = np.random.default_rng(seed)
    for step in range(size.steps):
        rows = rng.integers(len(sets), size=_BATCH)
        batch = draw(sets[rows], rng), targets[rows]
        rate = _RATE * min(10 * (step + 1) / size.steps, 1 - step / size.steps)
        network, moments = _step(network, moments, *batch, np.float32(rate), loss=loss)
    return jax.device_get(network)


def outputs(network: PointNet, sets: Sets) -> Rows:
    return _apply(_outputs, network, sets)


@partial(jax.jit, static_argnames="loss")
def _step(
    network: PointNet,
    moments: optax.OptState,
    clouds: Float[Array, "batch points _"],
    targets: Float[Array, "batch outputs"],
    rate: Float[Array, ""],
    loss: Loss,
) -> tuple[PointNet, optax.OptState]:
    gradients = jax.grad(lambda network: jnp.mean(loss(network(clouds), targets)))(network)
    updates, moments = optax.scale_by_adam().update(gradients, moments)
    return optax.tree.add_scale(network, -rate, updates), moments


def _apply(function: Callable[[Array, PointNet], Array], network: PointNet, clouds: Sets) -> Rows:
    chunk = max(devices.scaled(_CHUNK_POINTS) // clouds.shape[1], 1)
    return devices.map_chunks(function, clouds, network, chunk=chunk)


def _features(cloud: Float[Array, "points _"], network: PointNet) -> Float[Array, " values"]:
    return network.features(cloud)


def _outputs(cloud: Float[Array, "points _"], network: PointNet) -> Float[Array, " values"]:
    return network(cloud)
