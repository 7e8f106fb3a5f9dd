"""Discovery runs on the train splits, kept so that every experiment shares and resumes them."""

import dataclasses
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

import shapemod_jax as sm
from experiments.common.experiment import Experiment, Settings
from experiments.common.tables import Row
from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.errors import quoted
from shapemod_jax.pipeline.preparing import Prepared, prepare
from shapemod_jax.pipeline.refactoring import refactor_prepared
from shapemod_jax.pipeline.scoring import score_prepared
from shapemod_jax.scoring.objective import PRESETS
from shapemod_jax.settings import changed, convert


def discovered(experiment: Experiment, categories: Sequence[str], **options: Any) -> sm.Library:
    """The library that a method finds on the train splits of some categories together."""
    return discovery(experiment, categories, **options)[0]


def discovery(
    experiment: Experiment,
    categories: Sequence[str],
    *,
    method: str = "default",
    effort: int = 1,
    seed: int = 0,
    preset: str = "standard",
    layout: bool = False,
    max_parameters: int = 10,
    **settings: Any,
) -> tuple[sm.Library, Row]:
    """The same, with its objective on train and the time that it took."""
    if preset not in PRESETS:
        raise sm.InputError(f"the preset must be {' or '.join(PRESETS)}, found {quoted(preset)}")
    request = {
        "categories": "_".join(categories),
        "method": method,
        "preset": preset,
        "layout": convert("layout", layout, like=False),
        "seed": seed,
        "max_parameters": convert("max_parameters", max_parameters, like=10),
        "settings": {name: str(value) for name, value in settings.items()},
    }
    if (level := convert("effort", effort, like=1)) != 1:  # Else earlier runs have the same key.
        request["effort"] = level
    figures = experiment.remember(discover, **request)
    return sm.read_library(experiment.workspace("discoveries", **request)), figures


def discover(experiment: Experiment, **request: Any) -> Row:
    started, processor_started = time.monotonic(), time.process_time()
    programs = [
        dataclasses.replace(program, name=f"{category}_{program.name}")
        for category in request["categories"].split("_")
        for program in experiment.programs(category, "train")
    ]
    options: Settings = {k: v for k, v in request.items() if k not in ("categories", "preset")}
    out = experiment.workspace("discoveries", **request)
    weights = (sm.LAYOUT if request["layout"] else SHAPE_ASSEMBLY).objective
    objective = changed(weights, PRESETS[request["preset"]])
    found = sm.discover(programs, out=out, objective=objective, **options)
    return {
        "train objective": found.after.objective,
        "seconds": time.monotonic() - started,
        "CPU seconds": time.process_time() - processor_started,
    }


@cache
def val_split(experiment: Experiment, category: str) -> Prepared:
    """A val split, ready to be scored and refactored."""
    return prepare(experiment.programs(category, "val"))


def val_figures(experiment: Experiment, category: str, library: sm.Library) -> Row:
    """A library's standard objective, counts and drift on a val split."""
    prepared = val_split(experiment, category)
    drifts = refactor_prepared(prepared, library, None).drifts
    assert drifts is not None
    median, worst = np.percentile(drifts, [50, 99]).tolist()
    [score] = score_prepared(prepared, [library])
    return {**score.figures(), "median drift": median, "99% drift": worst}
