"""What every task can set: the training loop and the decoder. A task's own settings extend it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from shapemod_jax import settings

# How the paper trains, and its decoder: the same in both of its tasks.
PAPER = {
    "learning_rate": 2e-4,
    "warmup": 0.0,
    "cooldown": 0.0,
    "weight_decay": 0.0,
    "muon": False,
    "validations": 100,
    "width": 256,
    "head_widths": (128, 64),
    "private_heads": True,
    "repeat_code": False,
}


@dataclass(frozen=True)
class Settings:
    """A whole number must be positive, and a float must not be negative."""

    steps: int = 8000
    batch: int = 64  # Shapes a step, over all devices.
    learning_rate: float = 3e-3  # At its peak.
    warmup: float = 0.02  # The share of the steps over which the rate rises from zero.
    cooldown: float = 0.7  # The share of the steps over which it falls back, at the end.
    weight_decay: float = 0.02
    muon: bool = False  # Orthogonalise the updates of matrices. Otherwise, plain Adam.
    validations: int = 10  # In a run. Each makes a checkpoint and a sample sheet.

    width: int = 128  # Of codes, line embeddings and the GRUs.
    head_widths: tuple[int, ...] = (128, 64)
    private_heads: bool = False  # An MLP for each function or argument, not one for them all.
    repeat_code: bool = True  # Give the decoder its code at every line, not only at the first.
    float_weight: float = 50.0  # Of the L1 loss on floats.
    # With any, the decoder sketches a line's boxes before it writes the line, and reads them back.
    sketch_modes: int = 0  # The sketches that it weighs up for a line, as a mixture.
    sketch_weight: float = 50.0  # Of the L1 loss on a sketch's faces.
    jitter: float = 0.0  # The deviation of the noise on the sketches that it reads in training.
    arranges: bool = False  # Keep decoded parts inside their bbox, apart, and joined to the rest.

    def changed(self, values: Mapping[str, object]) -> Self:
        """Returns the settings with other values, which may be given as text."""
        return settings.changed(self, values, allowed=self._allows)

    def _allows(self, name: str, value: object) -> bool:
        if isinstance(value, tuple):
            return all(self._allows(name, item) for item in value)
        if type(value) is int:
            return value > 0 or getattr(type(self), name) == 0
        return value != math.inf
