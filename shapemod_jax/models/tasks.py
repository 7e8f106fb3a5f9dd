"""What the training loop asks of a task, and where each task is found.

A task's module has `PRESETS`, `build_model(settings, vocabulary, rngs)`, and a class
`Task(settings, vocabulary, programs, validation, **options)` that follows the protocol below.
"""

import importlib
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from jaxtyping import Array
from PIL.Image import Image

from shapemod_jax.errors import InputError, quoted
from shapemod_jax.models.settings import Settings

_MODULES = {"generate": "generation", "infer": "inference.task"}


class Task(Protocol):
    def batch(self, rng: np.random.Generator, size: int) -> Any:
        """One device's share of a step: NumPy arrays of fixed shapes, decided by `rng` alone."""

    def loss(self, model: Any, batch: Any, key: Array) -> dict[str, Array]:
        """The terms of the loss, which are added up. It is traced."""

    def validate(self, model: Any) -> dict[str, float]:
        """Measures on held-out shapes, and the lowest `score` is kept.

        It may set variables of the model that training does not read. They are saved with it.
        """

    def sheet(self, model: Any) -> Image:
        """A picture of what the model makes."""


def module(task: str) -> ModuleType:
    if task not in _MODULES:
        raise InputError(f"the task must be {' or '.join(_MODULES)}, found {quoted(task)}")
    return importlib.import_module(f"{__package__}.{_MODULES[task]}")


def preset(task: str, name: str) -> Settings:
    presets = module(task).PRESETS
    if name not in presets:
        raise InputError(f"the preset must be {' or '.join(presets)}, found {quoted(name)}")
    return presets[name]
