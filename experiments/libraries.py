"""The libraries that the generation and perturbation experiments compare."""

from functools import cache
from pathlib import Path

import numpy as np
from absl import flags

import shapemod_jax as sm
from experiments import harness
from shapemod_jax.assembly.commands import NO_MACROS
from shapemod_jax.models.folder import library_digest

KINDS = ("no macros", "baseline macros", "our macros")

FOLDER = flags.DEFINE_string(
    "libraries", None, "Holds CATEGORY.txt and CATEGORY_baseline.txt. Default: discover them."
)


@cache
def library(category: str, kind: str) -> sm.Library:
    if kind == "no macros":
        return NO_MACROS
    baseline = kind == "baseline macros"
    name = f"{category}_baseline" if baseline else category
    if FOLDER.value:
        return sm.read_library(Path(FOLDER.value, f"{name}.txt"))
    programs, out = harness.programs(category, "train"), harness.folder("libraries") / name
    return sm.discover(programs, out=out, method="baseline" if baseline else "default").library


def tag(category: str, kind: str) -> str:
    """Names a library by its content, for the keys of results."""
    return f"{category}-{kind.split()[0]}-{library_digest(library(category, kind))[:8]}"


def training_shapes(category: str, count: int) -> list[sm.Program]:
    """A fixed random choice from the train split, in a random order."""
    programs = harness.programs(category, "train")
    return [programs[i] for i in np.random.default_rng(0).permutation(len(programs))[:count]]
