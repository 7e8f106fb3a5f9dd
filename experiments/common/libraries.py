"""The libraries that the experiments with models and with editing compare."""

from functools import cache

import numpy as np
from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from experiments.common.discoveries import discovered
from experiments.common.experiment import Experiment
from shapemod_jax.assembly.language import NO_MACROS
from shapemod_jax.metrics.evaluation import Evaluator

NONE, BASELINE, OURS = KINDS = ("no macros", "baseline macros", "our macros")  # In ShapeAssembly.
IN_LAYOUT = "Layout macros"


def define_models(flags: FlagValues) -> None:
    """Adds the flags of an experiment that trains networks."""
    text = "Small networks, or the paper's, which need an accelerator."
    absl_flags.DEFINE_enum("preset", "cpu", ["cpu", "paper"], text, flag_values=flags)
    text = "The method that finds our macros."
    absl_flags.DEFINE_enum("discovery", "default", ["default", "paper"], text, flag_values=flags)


@cache
def library(
    experiment: Experiment, category: str, kind: str, discovery: str = "default"
) -> sm.Library:
    """`discovery` is the method that finds our macros."""
    if kind == NONE:
        return NO_MACROS
    if kind == IN_LAYOUT:
        return discovered(experiment, [category], layout=True)
    return discovered(experiment, [category], method="baseline" if kind == BASELINE else discovery)


def training_shapes(experiment: Experiment, category: str, count: int) -> list[sm.Program]:
    """A fixed random choice from the train split, in a random order."""
    programs = experiment.programs(category, "train")
    return [programs[i] for i in np.random.default_rng(0).permutation(len(programs))[:count]]


@cache
def evaluator(
    experiment: Experiment, category: str, shapes: int, preset: str = "cpu", layout: bool = False
) -> Evaluator:
    """Compares with the val split, by networks that learn from some training shapes.

    Programs can be compared only within a language, so for `layout` those shapes are converted.
    """
    training = training_shapes(experiment, category, shapes)
    if layout:
        training = sm.LAYOUT.convert(training)
    return Evaluator(training, experiment.programs(category, "val"), preset=preset)
