"""What every task can set: the training loop and the decoder. A task's own settings extend it."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from shapemod_jax.errors import InputError, quoted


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

    def changed(self, values: Mapping[str, Any]) -> Self:
        """Returns the settings with other values, which may be given as text."""
        current = dataclasses.asdict(self)
        for name, value in values.items():
            if name not in current:
                close = difflib.get_close_matches(name, current, n=1)
                hint = f"did you mean '{close[0]}'?" if close else f"there are {', '.join(current)}"
                raise InputError(f"no setting is named {quoted(name)}; {hint}")
            try:
                current[name] = _like(current[name], value)
            except (ValueError, TypeError, KeyError):
                cause = f"the setting {name} takes a value like {current[name]}"
                raise InputError(f"{cause}, found {quoted(value)}") from None
        return type(self)(**current)


def _like(example: Any, value: Any) -> Any:
    """Converts a value to the type of an example."""
    if isinstance(example, tuple):
        items = value.strip("()[] ,").split(",") if isinstance(value, str) else value
        return tuple(_like(example[0], item) for item in items)
    if isinstance(example, bool):
        return {"true": True, "false": False}[str(value).lower()]
    if isinstance(example, str):
        return str(value)
    number = type(example)(str(value))
    if not (isinstance(example, int) and example > 0) <= number < math.inf:
        raise ValueError
    return number
