"""An encoder that looks at a cloud again for each sub-program, and for each part.

One code for a whole cloud must hold every face of every part to a fiftieth of the shape's size,
which a small network does not learn. A *glimpse* is the points in one box, counted in that box's
own frame, so a chair's base is seen as large as the chair. It has no weights, and so needs no
gradient, which makes it far cheaper than a PointNet.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, PRNGKeyArray

from shapemod_jax.devices import AnyArray
from shapemod_jax.geometry.boxes import Boxes, rotate
from shapemod_jax.models import sketches
from shapemod_jax.models.inference.rounding import Coordinates
from shapemod_jax.models.inference.settings import InferenceSettings
from shapemod_jax.models.layers import BBOX_FEATURES, MLP, bbox_features
from shapemod_jax.models.sketches import CENTRE, SIDES, TILT
from shapemod_jax.models.writing import Cloud

_BINS = 48  # Along each axis.
_PIXELS = 12  # Along each side of a projection.
_GLIMPSE = 3 * _PIXELS**2 + 3 * _BINS + 1
_MARGIN = 0.04  # Round a bbox, so that the points on its faces are seen.
_REACH = 0.15  # How far from a sketched face the true one is looked for.
_LOOKS = 2  # At each sketch, while a program is written.
_SLIPS = (0.004, 0.08)  # The least and the most deviation of the faces that it learns to correct.

Sketch = Float[Array, "9"]


class Glimpses(nnx.Module):
    """A Flax NNX module from clouds to codes, and the decoder's `Eye`."""

    def __init__(self, settings: InferenceSettings, rngs: nnx.Rngs) -> None:
        self.settings = settings
        width, hidden = settings.width, settings.glimpse_widths
        self.bbox = MLP((_GLIMPSE + BBOX_FEATURES + 3, *hidden, width), rngs)
        self.part = MLP((_GLIMPSE + BBOX_FEATURES + sketches.FEATURES + width, *hidden, 9), rngs)

    def __call__(self, clouds: Float[AnyArray, "clouds points 3"]) -> Float[Array, "clouds width"]:
        def code(cloud: Cloud) -> Array:
            return self.cue(cloud, Boxes(jnp.zeros(3), jnp.ptp(cloud, axis=1), jnp.eye(3)))

        return jax.vmap(code)(jnp.swapaxes(clouds, 1, 2))

    def cue(self, cloud: Cloud, frame: Boxes) -> Float[Array, " width"]:
        """The code of what is in a bbox."""
        local = list(map(jnp.divide, _local(cloud, frame), frame.size / 2 + _MARGIN))
        return self.bbox(jnp.concatenate([glimpse(local), bbox_features(frame.size), frame.centre]))

    def correct(
        self, cloud: Cloud, frame: Boxes, drawn: Float[Array, "made 9"], state: Array
    ) -> Float[Array, "made 9"]:
        """A line's sketches, moved to where the cloud has those parts."""
        if not self.settings.corrected:
            return drawn

        def look(_: Array, drawn: Array) -> Array:
            moved = jax.vmap(self.corrected, (None, None, 0, None))(cloud, frame, drawn, state)
            return sketches.sound(moved, frame.size)

        return jax.lax.fori_loop(0, _LOOKS, look, drawn)

    def corrected(self, cloud: Cloud, frame: Boxes, sketch: Sketch, state: Array) -> Sketch:
        """One sketch after one look at the points round its faces."""
        box = sketches.boxes_of(sketch[None], frame).select(0)
        seen = glimpse(list(map(_magnified, _local(cloud, box), box.size / 2)))
        known = sketches.features(sketch[None], jnp.ones(1, bool), frame.size)
        change = self.part(jnp.concatenate([seen, bbox_features(frame.size), known, state])) / 32
        return _moved(sketch, frame.size, change)


def slipped(sketch: Sketch, bbox: Float[Array, "3"], key: PRNGKeyArray) -> Sketch:
    """A true sketch with such errors as the decoder makes, for `Glimpses` to learn to correct."""
    amount_key, face_key, tilt_key = jax.random.split(key, 3)
    amounts = jax.random.uniform(amount_key, (4,))
    deviations = _SLIPS[0] * (_SLIPS[1] / _SLIPS[0]) ** amounts[:3]
    shift, growth, tilt = jax.random.laplace(face_key, (3, 3)) * deviations[None] / 2
    # A thin part is mostly shifted. A long one slips at each end.
    growth *= jnp.clip(sketch[SIDES] * bbox / _REACH, 0.2, 2.0)
    lost = jnp.where(jax.random.bernoulli(tilt_key), amounts[3], 0.0) * sketch[TILT]
    change = jnp.concatenate([shift - growth / 2, shift + growth / 2, tilt / 4 - lost])
    return _moved(sketch, bbox, change)


def glimpse(local: Coordinates) -> Float[Array, " features"]:
    """Describes the points in the cube from -1 to 1: three projections, and three fine profiles."""
    x, y, z = local
    inside = (jnp.abs(x) < 1) & (jnp.abs(y) < 1) & (jnp.abs(z) < 1)
    grid = _BINS * _PIXELS

    def cells(along: Array, across: Array) -> Array:
        fine = jnp.floor((along + 1) * (_BINS / 2)).clip(0, _BINS - 1)
        coarse = jnp.floor((across + 1) * (_PIXELS / 2)).clip(0, _PIXELS - 1)
        return jnp.where(inside, fine * _PIXELS + coarse, grid).astype(jnp.int32)

    # Without the barrier, XLA fuses all that into the scatter's indices, and does not vectorise it.
    planes = jax.lax.optimization_barrier([cells(y, z), cells(x, y), cells(z, x)])
    counts = jnp.stack([jnp.zeros(grid + 1, jnp.int32).at[plane].add(1) for plane in planes])
    count = len(x) - counts[0, grid]
    shares = counts[:, :grid].reshape(3, _BINS, _PIXELS) / (count + 1)
    pixels = jnp.einsum("abp,bq->aqp", shares, _pooling())
    densities = jnp.concatenate([pixels.ravel() * _PIXELS**2, shares.sum(axis=2).ravel() * _BINS])
    return jnp.append(jnp.sqrt(densities) - 0.7, jnp.log(count / len(x) + 0.01) + 2)


def _pooling() -> Float[np.ndarray, "bins pixels"]:
    """Shares each bin between the two nearest pixels, so a face's place is kept within a pixel."""
    places = np.linspace(0, _PIXELS - 1, _BINS)
    return np.maximum(1 - abs(places[:, None] - np.arange(_PIXELS)[None]), 0).astype(np.float32)


def _local(cloud: Cloud, box: Boxes) -> Coordinates:
    """The points along each of a box's axes, from its centre."""
    x, y, z = (along - centre for along, centre in zip(cloud, box.centre, strict=True))
    return [axis[0] * x + axis[1] * y + axis[2] * z for axis in box.axes.T]


def _magnified(along: Float[Array, " points"], half: Float[Array, ""]) -> Float[Array, " points"]:
    """Gives most of the range from -1 to 1 to the neighbourhood of a side's two ends."""
    ends = jnp.clip((along + half) / _REACH, -1, 1) + jnp.clip((along - half) / _REACH, -1, 1)
    return 0.4 * ends + 0.201 * jnp.clip(along / half, -1, 1)


def _moved(sketch: Sketch, bbox: Float[Array, "3"], change: Float[Array, "9"]) -> Sketch:
    """`change` moves the three low faces and the three high ones, and adds to the tilt."""
    low, high, tilt = change.reshape(3, 3)
    shift = rotate(sketches.axes_of(sketch[None])[0], (low + high) / 2)
    sides = sketch[SIDES] + (high - low) / bbox
    sides = jnp.maximum(sides, sketch[SIDES] / 4)
    return jnp.concatenate([sketch[CENTRE] + shift / bbox, sides, sketch[TILT] + tilt])
