"""A task that compiles at once, for testing the loop: fitting a line."""

import dataclasses

import numpy as np
from flax import nnx
from PIL import Image

from shapemod_jax.models.settings import Settings


@dataclasses.dataclass(frozen=True)
class ToySettings(Settings):
    poisoned: int = 10**6  # Batches from this one on, in a sitting, are not finite.


PRESETS = {"cpu": ToySettings(steps=120, batch=8, validations=3, learning_rate=0.05)}
EARLIER_PRESETS = {"cpu": ToySettings(steps=60, batch=8, validations=3)}


def build_model(settings, vocabulary, rngs):
    return nnx.Linear(2, 1, rngs=rngs)


class Task:
    def __init__(self, settings, vocabulary, programs, validation, clouds=None):
        self.left = settings.poisoned

    def batch(self, rng, size):
        self.left -= 1
        x = rng.standard_normal((size, 2), np.float32)
        return x, x[:, :1] * np.float32(3 if self.left > 0 else np.nan)

    def loss(self, model, batch, key):
        return {"squares": ((model(batch[0]) - batch[1]) ** 2).mean()}

    def validate(self, model):
        """Prefers a slope that training passes on its way, so that the best is not the last."""
        return {"score": abs(float(np.asarray(model.kernel[...])[0, 0]) - 1)}

    def sheet(self, model):
        return Image.new("RGB", (4, 4))
