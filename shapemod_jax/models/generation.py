"""The `generate` task, and what its model can do: sample, reconstruct and interpolate."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from PIL.Image import Image

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.errors import InputError
from shapemod_jax.geometry import contact, pictures
from shapemod_jax.language.program import Program
from shapemod_jax.models import augmenting, decoding
from shapemod_jax.models.preparing import written_in
from shapemod_jax.models.settings import PAPER
from shapemod_jax.models.trees import TreeBatch, TreeDataset
from shapemod_jax.models.vae import VAE, Encoder, Posterior, VAESettings
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.shapes.execution import execute

_CPU = VAESettings(
    steps=3000,
    learning_rate=5e-3,
    warmup=0.04,
    weight_decay=0.05,
    muon=True,
    validations=5,
    width=96,
)
_PAPER = VAESettings(
    steps=240_000,  # 5,000 epochs of the chairs.
    latent=256,
    pooled=False,
    kl_weight=0.2,
    components=1,
    fit_prior=False,
).changed(PAPER)

EARLIER_PRESETS = {"cpu": _CPU, "paper": _PAPER}
PRESETS = {
    "cpu": dataclasses.replace(
        _CPU,
        steps=4000,
        validations=2,
        float_weight=5.0,
        sketch_modes=1,
        sketch_weight=30.0,
        jitter=0.02,
        arranges=True,
        kl_weight=0.2,
        stretch=0.06,
    ),
    "paper": dataclasses.replace(_PAPER, arranges=True),
}
SHEET_SHAPES = 48

build_model = VAE

_BATCH = 64  # Shapes at a time, outside training.
_MEASURED = 128  # Samples that are measured at each validation.
# The terms that select a model that sketches. Many lines can make one box, so the loss on which of
# them a held-out shape happens to use rises long before its boxes stop getting better.
_GEOMETRIC = ("bbox", "sketches", "kl")


def sample(model: VAE, count: int, *, seed: int = 0, temperature: float = 1.0) -> list[Program]:
    """Draws new programs. Below one, the temperature gives plainer shapes; above, wilder ones."""
    if count < 0 or not 0 <= temperature < math.inf:
        raise InputError("the count and the temperature must be finite, and not negative")
    return _decode(model, model.prior.draw(count, seed, temperature))


def reconstruct(model: VAE, programs: Sequence[Program]) -> list[Program]:
    """Encodes and decodes each program. The results keep their names."""
    results = _decode(model, _encode(model, programs)) if programs else []
    pairs = zip(programs, results, strict=True)
    return [dataclasses.replace(result, name=program.name) for program, result in pairs]


def interpolate(model: VAE, first: Program, last: Program, count: int) -> list[Program]:
    """Decodes evenly spaced latents from one program's to another's, both included."""
    start, end = _encode(model, [first, last])
    return _decode(model, np.linspace(start, end, count, dtype=np.float32))


def sheet(programs: Sequence[Program]) -> Image:
    """A contact sheet of the first programs."""
    shapes = execute(programs[:SHEET_SHAPES])
    return pictures.contact_sheet(
        [pictures.render(shape, size=160) for shape in shapes], columns=min(len(shapes), 8)
    )


class Task:
    """Trains the VAE, and selects it by its loss on the validation shapes."""

    def __init__(
        self,
        settings: VAESettings,
        vocabulary: Vocabulary,
        programs: Sequence[Program],
        validation: Sequence[Program],
    ) -> None:
        self._settings = settings
        # One dataset gives both sets batches of one size, which then compile once.
        self._dataset = TreeDataset([*programs, *validation], vocabulary)
        self._count = len(programs)

    def batch(self, rng: np.random.Generator, size: int) -> TreeBatch:
        return self._dataset.batch(rng.choice(self._count, size, replace=size > self._count))

    def loss(self, model: VAE, batch: TreeBatch, key: PRNGKeyArray) -> dict[str, Array]:
        settings, keys = self._settings, jax.random.split(jax.random.fold_in(key, 1))
        batch = augmenting.stretched(batch, settings.stretch, self._dataset.vocabulary, keys[0])
        return model.loss(augmenting.jittered(batch, settings.jitter, keys[1]), key)

    def validate(self, model: VAE) -> dict[str, float]:
        if self._settings.fit_prior:
            batches = self._dataset.batches(range(self._count), _BATCH)
            mean, log_variance = _posteriors(model, batches)
            model.prior.fit(np.asarray(mean), np.exp(log_variance))
        batches = self._dataset.batches(range(self._count, len(self._dataset)), _BATCH)
        terms = devices.map_chunks(_terms, batches, model, chunk=1)
        counts = batches.present.sum(axis=1)
        means = {name: np.average(values, weights=counts) for name, values in terms.items()}
        rooted, stable = contact.assess(execute(sample(model, _MEASURED)))
        shares = {"rooted": 100 * rooted.mean(), "stable": 100 * stable.mean()}
        selecting = _GEOMETRIC if model.decoder.sketcher else means.keys()
        return {"score": sum(means[name] for name in selecting), **means, **shares}

    def sheet(self, model: VAE) -> Image:
        return sheet(sample(model, SHEET_SHAPES // 2))


def _decode(model: VAE, latents: Float[AnyArray, "shapes latent"]) -> list[Program]:
    return decoding.decode(model.decoder, model.code(jnp.asarray(latents)))


def _encode(model: VAE, programs: Sequence[Program]) -> Float[AnyArray, "shapes latent"]:
    vocabulary = model.decoder.vocabulary
    dataset = TreeDataset(written_in(vocabulary.library, programs), vocabulary)
    return _posteriors(model, dataset.batches(range(len(dataset)), min(len(dataset), _BATCH))).mean


def _posteriors(model: VAE, batches: TreeBatch) -> Posterior:
    padded = devices.map_chunks(_posterior, batches, model.encoder, chunk=1)
    return devices.take(padded, batches.present)


def _posterior(trees: TreeBatch, encoder: Encoder) -> Posterior:
    return encoder(trees)


def _terms(trees: TreeBatch, model: VAE) -> dict[str, Array]:
    return model.loss(trees, jax.random.key(0))
