"""What the training loop asks of a task, and where each task is found.

A task's module has `PRESETS`, `EARLIER_PRESETS` for the runs that began before model format 3,
`build_model(settings, vocabulary, rngs)`, and a class
`Task(settings, vocabulary, programs, validation, **options)` that follows the protocol below.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Protocol, TypeVar

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from PIL.Image import Image

from shapemod_jax.errors import InputError, quoted
from shapemod_jax.models import generation
from shapemod_jax.models.inference import task as inference
from shapemod_jax.models.settings import Settings

_MODULES = {"generate": generation, "infer": inference}

Model = TypeVar("Model", contravariant=True)
Batch = TypeVar("Batch")


class Task(Protocol[Model, Batch]):
    def batch(self, rng: np.random.Generator, size: int) -> Batch:
        """One device's share of a step: NumPy arrays of fixed shapes, decided by `rng` alone."""

    def loss(self, model: Model, batch: Batch, key: PRNGKeyArray) -> dict[str, Float[Array, ""]]:
        """The terms of the loss, which are added up. It is traced."""

    def validate(self, model: Model) -> dict[str, float]:
        """Measures on held-out shapes, and the lowest `score` is kept.

        It may set variables of the model that training does not read. They are saved with it.
        """

    def sheet(self, model: Model) -> Image:
        """A picture of what the model makes."""


def module(task: str) -> ModuleType:
    if task not in _MODULES:
        raise InputError(f"the task must be {' or '.join(_MODULES)}, found {quoted(task)}")
    return _MODULES[task]


def stored_settings(task: str, values: Mapping[str, object]) -> Settings:
    """A folder's settings. One that it lacks came later, and has the old way as its default."""
    return type(preset(task, "cpu"))().changed(values)


def preset(task: str, name: str) -> Settings:
    presets = module(task).PRESETS
    if name not in presets:
        raise InputError(f"the preset must be {' or '.join(presets)}, found {quoted(name)}")
    return presets[name]
