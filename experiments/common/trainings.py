"""Trains the networks of the paper's two tables, each for as many steps as fit one budget of time.

Lines without macros are more, and those of a large library are wider, so their steps cost more.
Models are trained and selected on the train split.
"""

import json
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from flax import nnx

import shapemod_jax as sm
from experiments.common import libraries
from experiments.common.experiment import Experiment, Settings
from experiments.common.tables import Row
from shapemod_jax import devices
from shapemod_jax.cli import console
from shapemod_jax.models import tasks, updates
from shapemod_jax.models.preparing import written_in
from shapemod_jax.models.training import train
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.settings import convert

_TIMED_STEPS = 15
_STEPS_A_VALIDATION = 3000


class Setup(NamedTuple):
    """What decides a network, but for its seed."""

    task: str
    category: str
    library: str
    discovery: str
    shapes: int  # The most training shapes.
    preset: str
    seconds: int  # For its steps, unless the changes say how many.
    changes: tuple[tuple[str, object], ...]


def trained(
    experiment: Experiment, setup: Setup, seed: int, rivals: Sequence[str]
) -> tuple[Path, Row]:
    """A model's folder, and the figures of its training. It is trained unless it is stored.

    `rivals` are the libraries, its own among them, that get the same time.
    """
    changes = dict(setup.changes)
    steps = changes.get("steps")
    if not steps:
        setups = [setup._replace(library=library) for library in rivals]
        steps = experiment.remember(affordable_steps, setups=setups)[setup.library]
    steps = convert("steps", steps, like=1)
    settings = {"steps": steps, "validations": steps // _STEPS_A_VALIDATION + 1, **changes}
    figures = experiment.remember(learn, setup=setup, settings=settings, seed=seed)
    return _folder(experiment, setup, settings, seed), figures


def affordable_steps(experiment: Experiment, *, setups: Sequence[Setup]) -> dict[str, int]:
    """How many steps fit the budget, by library.

    They are timed in turns, so that a slow spell of the machine falls on all alike.
    """
    turns = zip(*(_step_times(experiment, setup) for setup in setups), strict=True)
    medians = np.median(list(turns), axis=0)
    return {
        setup.library: max(round(setup.seconds / median), 1)
        for setup, median in zip(setups, medians, strict=True)
    }


def _step_times(experiment: Experiment, setup: Setup) -> Iterator[float]:
    """The seconds of some first steps. Training will find the step in the compilation cache."""
    programs, held_out = _split(experiment, setup)
    module, vocabulary = tasks.module(setup.task), Vocabulary.covering([*programs, *held_out])
    settings = tasks.preset(setup.task, setup.preset).changed(dict(setup.changes))
    task = module.Task(settings, vocabulary, programs, held_out)
    model = module.build_model(settings, vocabulary, nnx.Rngs(0))
    graph, state = updates.initialise(model, settings)
    state, step = devices.replicate(state), updates.compile_step(task, graph, settings)
    # An accelerator's work is not the process's, and there nothing else competes for it.
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    for index in range(_TIMED_STEPS):
        started = clock()
        drawn = devices.split(updates.draw(task, settings, 0, index))
        state, _ = jax.block_until_ready(step(state, drawn, updates.learning_rate(settings, 0)))
        yield clock() - started


def learn(experiment: Experiment, *, setup: Setup, settings: Settings, seed: int) -> Row:
    """`fall` is how much lower the training loss was in the last tenth than in the one before."""
    out, (programs, held_out) = (
        _folder(experiment, setup, settings, seed),
        _split(experiment, setup),
    )
    with console.progress() as progress:
        record = train(
            programs,
            out,
            task=setup.task,
            validation=held_out,
            preset=setup.preset,
            settings=settings,
            seed=seed,
            progress=progress,
        )
    logged = map(json.loads, (out / "metrics.jsonl").read_text(encoding="utf-8").splitlines())
    losses = np.array([row["train/loss"] for row in logged if "train/loss" in row])
    tenths = [part.mean() for part in np.array_split(losses, min(10, len(losses)))]
    return {"steps": record.step, "fall %": 100 * (1 - tenths[-1] / tenths[-2:][0])}


def _folder(experiment: Experiment, setup: Setup, settings: Settings, seed: int) -> Path:
    return experiment.workspace("models", **setup._asdict(), settings=settings, seed=seed)


def _split(experiment: Experiment, setup: Setup) -> tuple[list[sm.Program], list[sm.Program]]:
    """The refactored training shapes, and the twentieth of them that selects a checkpoint."""
    programs = _written(experiment, setup.category, setup.library, setup.discovery, setup.shapes)
    return programs[len(programs) // 20 :], programs[: len(programs) // 20]


@lru_cache(maxsize=4)  # A category's libraries.
def _written(
    experiment: Experiment, category: str, library: str, discovery: str, shapes: int
) -> list[sm.Program]:
    macros = libraries.library(experiment, category, library, discovery)
    return written_in(macros, libraries.training_shapes(experiment, category, shapes))
