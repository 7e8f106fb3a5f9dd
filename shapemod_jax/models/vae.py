"""The hierarchical VAE: an encoder that reads a tree from its leaves up, and the shared decoder."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.forests import Forest
from shapemod_jax.models.layers import Reader
from shapemod_jax.models.prior import Prior
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.vocabulary import Vocabulary


@dataclass(frozen=True)
class VAESettings(Settings):
    latent: int = 32
    pooled: bool = True  # Read a sub-program at all its lines, not only at the last.
    kl_weight: float = 0.5
    components: int = 48  # Of the mixture that samples are drawn from.
    fit_prior: bool = True  # Otherwise they are drawn from the standard normal.


class Posterior(NamedTuple):
    mean: Float[Any, "*shapes latent"]
    log_variance: Float[Any, "*shapes latent"]


class Encoder(nnx.Module):
    def __init__(self, vocabulary: Vocabulary, settings: VAESettings, rngs: nnx.Rngs) -> None:
        width = settings.width
        self.pooled = settings.pooled
        self.reader = Reader(vocabulary, width, rngs)
        self.child = nnx.Linear(width, int(vocabulary.creates.max()) * width, rngs=rngs)
        self.root = nnx.Linear(width, width, rngs=rngs)
        self.posterior = nnx.Linear(width, 2 * settings.latent, rngs=rngs)

    def __call__(self, forest: Forest) -> Posterior:
        embeddings = forest.by_level(self.reader.embed(forest.positions))
        used = forest.by_level(forest.used)
        for depth, level in reversed(list(enumerate(forest.levels))):
            blank = jnp.zeros((len(level.last), embeddings[depth].shape[1]))
            states = self.reader.run(level, self.reader.gates(embeddings[depth]), blank)
            codes = states[level.last]
            if self.pooled:
                codes = codes.at[level.owner.ravel()].add(states * used[depth][:, None] / 2)
            if depth:
                # A child's code is added to its line's embedding, which keeps the line's arguments.
                offered = self.child(codes).reshape(len(codes), -1, codes.shape[1])
                chosen = jax.nn.one_hot(level.result, offered.shape[1])[..., None]
                added = jnp.sum(offered * chosen, axis=1)
                embeddings[depth - 1] = embeddings[depth - 1].at[level.parent].add(added)
        roots = nnx.relu(self.root(codes[: len(forest.present)]))
        mean, log_variance = jnp.split(self.posterior(roots), 2, axis=1)
        # Starting narrow lets the decoder learn to use the latent before the KL term closes it.
        return Posterior(mean, log_variance - 4)


class VAE(nnx.Module):
    """A generative model of the programs of one library."""

    def __init__(self, settings: VAESettings, vocabulary: Vocabulary, rngs: nnx.Rngs) -> None:
        self.kl_weight = settings.kl_weight
        self.encoder = Encoder(vocabulary, settings, rngs)
        self.prior = Prior(settings.components, settings.latent)
        self.code = nnx.Linear(settings.latent, settings.width, rngs=rngs)
        self.decoder = Decoder(vocabulary, settings, rngs)

    def loss(self, forest: Forest, key: Array) -> dict[str, Array]:
        mean, log_variance = self.encoder(forest)
        latents = mean + jnp.exp(log_variance / 2) * jax.random.normal(key, mean.shape)
        divergence = jnp.sum(mean**2 + jnp.exp(log_variance) - log_variance - 1, axis=1) / 2
        terms = self.decoder.loss(self.code(latents), forest)
        return {**terms, "kl": self.kl_weight * divergence.mean(where=forest.present)}
