"""The hierarchical VAE: an encoder that reads a tree from its leaves up, and the shared decoder."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, PRNGKeyArray

from shapemod_jax.devices import SharedArray
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.layers import Reader
from shapemod_jax.models.prior import Prior
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.trees import TreeBatch
from shapemod_jax.models.vocabulary import Vocabulary


@dataclass(frozen=True)
class VAESettings(Settings):
    """The sizes of a `VAE`, and the weights of its loss."""

    latent: int = 32
    pooled: bool = True  # Read a sub-program at all its lines, not only at the last.
    kl_weight: float = 0.5
    stretch: float = 0.0  # The deviation of the log of a training shape's scale on each axis.
    components: int = 48  # Of the mixture that samples are drawn from.
    fit_prior: bool = True  # Otherwise they are drawn from the standard normal.


class Posterior(NamedTuple):
    mean: Float[SharedArray, "*shapes latent"]
    log_variance: Float[SharedArray, "*shapes latent"]


class Encoder(nnx.Module):
    """Reads each sub-program with a GRU, deepest first, and adds its code to its parent's line."""

    def __init__(self, vocabulary: Vocabulary, settings: VAESettings, rngs: nnx.Rngs) -> None:
        width = settings.width
        self.pooled = settings.pooled
        self.reader = Reader(vocabulary, settings, rngs)
        self.child = nnx.Linear(width, vocabulary.made * width, rngs=rngs)
        self.root = nnx.Linear(width, width, rngs=rngs)
        self.posterior = nnx.Linear(width, 2 * settings.latent, rngs=rngs)

    def __call__(self, trees: TreeBatch) -> Posterior:
        embeddings = trees.by_level(self.reader.embed(trees.positions))
        used = trees.by_level(trees.used)
        for depth, level in reversed(list(enumerate(trees.levels))):
            blank = jnp.zeros((len(level.last), embeddings[depth].shape[1]))
            states = self.reader.run(level, self.reader.gates(embeddings[depth]), blank)
            codes = states[level.last]
            if self.pooled:
                codes = codes.at[level.subprogram.ravel()].add(states * used[depth][:, None] / 2)
            if depth:
                # A child's code is added to its line's embedding, which keeps the line's arguments.
                by_result = self.child(codes).reshape(len(codes), -1, codes.shape[1])
                chosen = jax.nn.one_hot(level.result, by_result.shape[1])[..., None]
                added = jnp.sum(by_result * chosen, axis=1)
                embeddings[depth - 1] = embeddings[depth - 1].at[level.parent].add(added)
        roots = nnx.relu(self.root(codes[: len(trees.present)]))
        mean, log_variance = jnp.split(self.posterior(roots), 2, axis=1)
        # Starting narrow lets the decoder learn to use the latent before the KL term closes it.
        return Posterior(mean, log_variance - 4)


class VAE(nnx.Module):
    """A generative model of the programs of one library: a Flax NNX module.

    `encoder(trees)` gives posteriors. `sample`, `reconstruct` and `interpolate` take it.
    """

    def __init__(self, settings: VAESettings, vocabulary: Vocabulary, rngs: nnx.Rngs) -> None:
        self.kl_weight = settings.kl_weight
        self.encoder = Encoder(vocabulary, settings, rngs)
        self.prior = Prior(settings.components, settings.latent)
        self.code = nnx.Linear(settings.latent, settings.width, rngs=rngs)
        self.decoder = Decoder(vocabulary, settings, rngs)

    def loss(self, trees: TreeBatch, key: PRNGKeyArray) -> dict[str, Float[Array, ""]]:
        """The terms of the loss, to be added up. The key draws the latents."""
        mean, log_variance = self.encoder(trees)
        latents = mean + jnp.exp(log_variance / 2) * jax.random.normal(key, mean.shape)
        divergence = jnp.sum(mean**2 + jnp.exp(log_variance) - log_variance - 1, axis=1) / 2
        terms = self.decoder.loss(self.code(latents), trees)
        return {**terms, "kl": self.kl_weight * divergence.mean(where=trees.present)}
