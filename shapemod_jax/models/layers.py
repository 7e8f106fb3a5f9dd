"""The layers that the encoder and the decoder are made of."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.models import sketches
from shapemod_jax.models.positions import Positions
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.sketches import Sizes
from shapemod_jax.models.trees import Level
from shapemod_jax.models.vocabulary import Vocabulary

BBOX_FEATURES = 6
FORBIDDEN = -1e9  # The logit of what must not be chosen. It is finite, to keep gradients so.

_SLOPE = 0.2

States = Float[Array, "*lines width"]  # Of a GRU after each line, or the codes that it began with.


class MLP(nnx.Module):
    """Linear layers between the given widths, with leaky ReLUs."""

    def __init__(self, widths: Sequence[int], rngs: nnx.Rngs) -> None:
        self.layers = nnx.List(nnx.Linear(*pair, rngs=rngs) for pair in itertools.pairwise(widths))

    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch outputs"]:
        for layer in self.layers[:-1]:
            x = nnx.leaky_relu(layer(x), _SLOPE)
        return self.layers[-1](x)


class Heads(nnx.Module):
    """An MLP for each group of output columns, all run at once."""

    def __init__(
        self, widths: Sequence[int], groups: Int[np.ndarray, " columns"], rngs: nnx.Rngs
    ) -> None:
        self.groups = tuple(np.unique(groups, return_inverse=True)[1].tolist())
        count = max(self.groups) + 1
        self.first = nnx.Linear(widths[0], count * widths[1], rngs=rngs)
        start = nnx.initializers.lecun_normal(batch_axis=0)
        self.hidden = nnx.List(
            nnx.Einsum(
                "...gi,gio->...go", (count, *pair), (count, pair[1]), kernel_init=start, rngs=rngs
            )
            for pair in itertools.pairwise(widths[1:])
        )
        self.kernel = nnx.Param(jnp.zeros((widths[-1], len(groups))))
        self.bias = nnx.Param(jnp.zeros(len(groups)))

    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch outputs"]:
        leading = x.shape[:-1]
        x = nnx.leaky_relu(self.first(x), _SLOPE).reshape(*leading, max(self.groups) + 1, -1)
        for layer in self.hidden:
            x = nnx.leaky_relu(layer(x), _SLOPE)
        in_group = jax.nn.one_hot(np.array(self.groups), x.shape[-2], axis=0)
        kernel = (in_group[:, None] * self.kernel[None]).reshape(-1, len(self.groups))
        return x.reshape(*leading, -1) @ kernel + jnp.broadcast_to(
            self.bias[...], (*leading, len(self.groups))
        )


def head(
    widths: Sequence[int], groups: Int[np.ndarray, " columns"], private: bool, rngs: nnx.Rngs
) -> MLP | Heads:
    """One MLP for all the columns, or a private one for each group of them."""
    return Heads(widths, groups, rngs) if private else MLP((*widths, len(groups)), rngs)


class Reader(nnx.Module):
    """A GRU over embedded lines.

    `nnx.GRUCell` multiplies its input inside the loop. Here, that product is taken for every
    position of a batch at once, and only the state's is left to go step by step.
    """

    def __init__(self, vocabulary: Vocabulary, settings: Settings, rngs: nnx.Rngs) -> None:
        self.vocabulary, self.reads_sketches = vocabulary, settings.sketch_modes > 0
        width = settings.width
        context = BBOX_FEATURES + vocabulary.levels + vocabulary.cuboids + 1
        if self.reads_sketches:
            context += sketches.FEATURES * vocabulary.made
        self.line = MLP((vocabulary.vector_width + context, width, width, width), rngs)
        self.gates = nnx.Linear(width, 3 * width, rngs=rngs)
        orthogonal = nnx.initializers.orthogonal()
        self.recurrent = nnx.Linear(width, 3 * width, kernel_init=orthogonal, rngs=rngs)

    def embed(self, at: Positions) -> Float[Array, "*positions width"]:
        features = [
            self.vocabulary.vector(at.read, at.bbox),
            bbox_features(at.bbox),
            jax.nn.one_hot(at.depth, self.vocabulary.levels),
            jax.nn.one_hot(at.declared, self.vocabulary.cuboids + 1),
        ]
        if self.reads_sketches:
            made = jnp.asarray(self.vocabulary.makes)[at.read.function]
            features.append(sketches.features(at.read.sketches, made, at.bbox))
        return self.line(jnp.concatenate(features, axis=-1))

    def step(
        self, state: Float[Array, "*lanes width"], gates: Float[Array, "*lanes gates"]
    ) -> Float[Array, "*lanes width"]:
        """Takes one line in, given `self.gates` of its embedding."""
        reset, update, new = jnp.split(gates, 3, axis=-1)
        state_reset, state_update, state_new = jnp.split(self.recurrent(state), 3, axis=-1)
        proposal = jnp.tanh(new + nnx.sigmoid(reset + state_reset) * state_new)
        return proposal + nnx.sigmoid(update + state_update) * (state - proposal)

    def run(
        self,
        level: Level,
        gates: Float[Array, "positions gates"],
        initial: Float[Array, "subprograms width"],
    ) -> Float[Array, "positions width"]:
        """The state after each position of a level. Each sub-program has an initial state."""

        def advance(state: Array, inputs: tuple[AnyArray, Array, Array]) -> tuple[Array, Array]:
            first, fresh, gates = inputs
            state = self.step(jnp.where(first[:, None], fresh, state), gates)
            return state, state

        fresh = initial[level.subprogram]
        inputs = level.first, fresh, gates.reshape(*level.subprogram.shape, -1)
        return jax.lax.scan(advance, fresh[0], inputs)[1].reshape(len(gates), -1)


def bbox_features(bbox: Sizes) -> Float[Array, "*lines 6"]:
    """The sides, and their logarithms, which tell thin boxes apart."""
    return jnp.concatenate([2 * bbox - 1.5, jnp.log(bbox) + 0.7], axis=-1)


def cross_entropy(
    logits: Float[Array, "*lines options"], chosen: Int[AnyArray, "*lines"]
) -> Float[Array, "*lines"]:
    """Zero where nothing was chosen."""
    picked = jax.nn.one_hot(chosen, logits.shape[-1], dtype=bool)
    return -jnp.sum(jax.nn.log_softmax(logits), axis=-1, where=picked)
