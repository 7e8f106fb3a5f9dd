"""The network that writes a program from a point cloud: an encoder, and the shared decoder."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from shapemod_jax import devices
from shapemod_jax.models import sketches
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.inference.glimpses import Glimpses, slipped
from shapemod_jax.models.inference.pointnet import Clouds, PointNet2
from shapemod_jax.models.inference.settings import InferenceSettings
from shapemod_jax.models.trees import TreeBatch
from shapemod_jax.models.vocabulary import Vocabulary


class InferenceModel(nnx.Module):
    """A Flax NNX module: `encoder` turns a cloud to a code, and `decoder` that to a program."""

    def __init__(self, settings: InferenceSettings, vocabulary: Vocabulary, rngs: nnx.Rngs) -> None:
        self.encoder: Glimpses | PointNet2 = (
            Glimpses(settings, rngs) if settings.glimpses else PointNet2(settings, rngs)
        )
        self.decoder = Decoder(vocabulary, settings, rngs)

    @property
    def eye(self) -> Glimpses | None:
        """The encoder, if it goes on looking at the cloud while the decoder writes."""
        return self.encoder if isinstance(self.encoder, Glimpses) else None

    def loss(
        self, clouds: Clouds, trees: TreeBatch, key: PRNGKeyArray | None = None
    ) -> dict[str, Float[Array, ""]]:
        """The terms of the loss, to be added up. Clouds are centred, with a diagonal of about 2.

        Settings with `corrected` parts need the key, which draws the errors to correct.
        """
        if not self.eye:
            return self.decoder.loss(self.encoder(clouds), trees)
        clouds = jnp.swapaxes(clouds, 1, 2)
        roots, *cues = _cues(self.eye, clouds, trees)
        reading = self.decoder.teacher_force(roots[: len(clouds)], trees, cues)
        terms = self.decoder.terms(reading, trees)
        if self.eye.settings.corrected:
            if key is None:
                raise TypeError("with corrected parts, the loss needs a key")
            made = jnp.asarray(self.decoder.vocabulary.makes)[trees.positions.written.function]
            parts = made & trees.used[:, None]
            error = _error_once_corrected(self.eye, clouds, trees, reading.states, parts, key)
            terms["corrections"] = self.eye.settings.sketch_weight * error / trees.present.sum()
        return terms


def _cues(eye: Glimpses, clouds: Float[Array, "clouds 3 points"], trees: TreeBatch) -> list[Array]:
    """For each level, the cue of each sub-program. They are found together, in one product."""
    rows = trees.by_level(jnp.arange(len(trees.used)))
    lasts = [row[level.last] for row, level in zip(rows, trees.levels, strict=True)]
    owners, frames = devices.take(
        jax.tree.map(jnp.asarray, (trees.owner, trees.frame)), jnp.concatenate(lasts)
    )
    cues = jax.vmap(eye.cue)(clouds[owners], frames)
    return jnp.split(cues, np.cumsum([len(last) for last in lasts])[:-1])


def _error_once_corrected(
    eye: Glimpses,
    clouds: Float[Array, "clouds 3 points"],
    trees: TreeBatch,
    states: Float[Array, "positions width"],
    parts: Bool[Array, "positions made"],
    key: PRNGKeyArray,
) -> Float[Array, ""]:
    """Slips some of the true sketches, and estimates the error over all once they are corrected."""
    count = eye.settings.corrected * len(clouds)
    choice_key, slip_key = jax.random.split(key)
    drawn = jax.random.choice(choice_key, parts.size, (count,), p=parts.ravel() / parts.sum())
    position, part = jnp.divmod(drawn, parts.shape[1])
    known = trees.owner, trees.frame, trees.positions.written.sketches
    owners, frames, lines = devices.take(jax.tree.map(jnp.asarray, known), position)
    truth = lines[jnp.arange(count), part]
    guess = jax.vmap(slipped)(truth, frames.size, jax.random.split(slip_key, count))
    corrected = jax.vmap(eye.corrected)(clouds[owners], frames, guess, states[position])
    return sketches.errors(corrected, truth, frames.size).mean() * parts.sum()
