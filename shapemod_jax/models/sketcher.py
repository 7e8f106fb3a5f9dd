"""The decoder's heads that decide where a line's parts go, before the line is written.

A line's floats are a poor thing to predict: what they mean depends on the function, on the parts
before it, and in Layout on the lines after it. Its boxes mean one thing. So the decoder first picks
the *kind* of line, which is how many parts it makes, then sketches those, and only then chooses a
function and arguments that can put parts there.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.models import sketches
from shapemod_jax.models.layers import BBOX_FEATURES, MLP, States, bbox_features, cross_entropy
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.sketches import CENTRE, SIDES, TILT, Sizes, Sketches
from shapemod_jax.models.vocabulary import Vocabulary

Kinds = Int[Array, "*lines"]  # How many parts a line makes. One more than the most is to stop.

_LEAST_SHARE = 2e-3


class Sketcher(nnx.Module):
    def __init__(self, vocabulary: Vocabulary, settings: Settings, rngs: nnx.Rngs) -> None:
        width, made = settings.width, vocabulary.made
        self.vocabulary, self.made = vocabulary, made
        self.modes, self.weight = settings.sketch_modes, settings.sketch_weight
        self.kind_head = MLP((width, width // 2 + 1, made + 2), rngs)
        outputs = self.modes * (1 + 9 * made)
        self.sketch_head = MLP((width + made + 2 + BBOX_FEATURES, width, width, outputs), rngs)
        self.seen = nnx.Linear(sketches.FEATURES * made, width, rngs=rngs)

    @property
    def kinds(self) -> Int[np.ndarray, " size"]:
        """The kind of each function."""
        is_token = np.arange(self.vocabulary.size) >= self.vocabulary.start
        return np.where(is_token, self.made + 1, self.vocabulary.creates)

    def functions_of(self, kind: Kinds) -> Bool[Array, "*lines size"]:
        return jax.nn.one_hot(kind, self.made + 2, dtype=bool)[..., self.kinds]

    def parts_of(self, kind: Kinds) -> Bool[Array, "*lines made"]:
        """Which of its sketches a line of some kind has."""
        counts = np.arange(self.made + 2) % (self.made + 1)
        return jnp.asarray(np.arange(self.made)[None] < counts[:, None])[kind]

    def mixture(
        self, state: States, kind: Kinds, bbox: Sizes
    ) -> tuple[Float[Array, "*lines modes"], Float[Array, "*lines modes made 9"]]:
        """Several sketches of a line, and their logits.

        Where either of two parts might come next, one guess would land between them.
        """
        known = state, jax.nn.one_hot(kind, self.made + 2), bbox_features(bbox)
        outputs = self.sketch_head(jnp.concatenate(known, axis=-1))
        raw = outputs[..., self.modes :].reshape(*kind.shape, self.modes, self.made, 9)
        sides = nnx.softplus(raw[..., SIDES]) / 2 + _LEAST_SHARE
        modes = jnp.concatenate([raw[..., CENTRE] / 4, sides, raw[..., TILT] / 16], axis=-1)
        return outputs[..., : self.modes], modes

    def informed(self, state: States, kind: Kinds, drawn: Sketches, bbox: Sizes) -> States:
        """The state that the rest of the line is written from."""
        return state + self.seen(sketches.features(drawn, self.parts_of(kind), bbox))

    def terms(
        self,
        state: Float[Array, "positions width"],
        kind: Int[Array, " positions"],
        truth: Float[AnyArray, "positions made 9"],
        bbox: Float[AnyArray, "positions 3"],
    ) -> dict[str, Float[Array, "positions 1"]]:
        """The loss on kinds, and that of a mixture of Laplace distributions on sketches."""
        logits, modes = self.mixture(state, kind, bbox)
        errors = sketches.errors(modes, truth[:, None], bbox[:, None, None])
        errors = jnp.sum(errors, axis=-1, where=self.parts_of(kind)[:, None])
        likelihoods = jax.nn.log_softmax(logits) - self.weight * errors
        return {
            "kinds": cross_entropy(self.kind_head(state), kind)[:, None],
            "sketches": -jax.nn.logsumexp(likelihoods, axis=-1, keepdims=True),
        }
