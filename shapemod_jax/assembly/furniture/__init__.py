"""Made-up chairs, tables and storage units, so that everything runs with no download.

Every size and coordinate gets a little noise, over relations that discovery should find:

- Four legs are square, alike, as tall as their base, and mirrored as `v` and `1 - v`.
- A table's top fills its bbox, and its base is as tall as the bbox less the top.
- A chair's base, seat and back are as wide as its bbox.
"""

from collections.abc import Sequence

import numpy as np

from shapemod_jax.assembly.commands import NO_MACROS
from shapemod_jax.assembly.furniture import cases, chairs
from shapemod_jax.assembly.furniture.draft import Draft
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language.program import Program

_MAKERS = {"chair": chairs.chair, "table": cases.table, "storage": cases.storage}


def furniture(
    count: int = 600, *, seed: int = 0, categories: Sequence[str] = tuple(_MAKERS)
) -> list[Program]:
    """Generates programs, taking the categories in turn. A larger count only adds to the list."""
    for category in categories or [""]:
        if category not in _MAKERS:
            raise InputError(
                f"unknown category {quoted(category)}; choose from {', '.join(_MAKERS)}"
            )
    programs = []
    for index in range(count):
        category = categories[index % len(categories)]
        root: Draft = _MAKERS[category](np.random.default_rng([seed, index]))
        programs.append(Program(f"{category}_{index:04}", tuple(root.subprograms()), NO_MACROS))
    return programs
