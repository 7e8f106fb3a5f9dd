"""The paper's generation table: no macros, baseline macros and ours, at equal training time.

    python -m experiments.generation --data data --cpu_seconds 60

Lines without macros are more, and those of a large library are wider, so their steps cost more.
Each cell times a few steps and takes as many as fit its budget. Models are trained and selected
on the train split, and measured against the val split.
"""

import time
from functools import cache, partial
from typing import Any

import jax
from absl import flags
from flax import nnx

import shapemod_jax as sm
from experiments import harness, libraries
from shapemod_jax import devices
from shapemod_jax.cli import console
from shapemod_jax.metrics.evaluation import Evaluator
from shapemod_jax.models import generation, updates
from shapemod_jax.models.folder import load_model
from shapemod_jax.models.training import train, written_in
from shapemod_jax.models.vocabulary import Vocabulary

NAME = "generation"
SECONDS = flags.DEFINE_integer("cpu_seconds", 60, "For each model's steps, without compiling.", 1)
SHAPES = flags.DEFINE_integer("shapes", 10_000, "The most training shapes of a category.", 40)
SAMPLES = flags.DEFINE_integer("samples", 1000, "From each model.", 2)
SEED = flags.DEFINE_integer("seed", 0, "Of training and of sampling.", 0)

_TIMED_STEPS = 20
_COLUMNS = ("steps", "failed", "fool", "frechet", "one_nn", "coverage", "parts", "rooted", "stable")


@cache
def evaluator(category: str) -> Evaluator:
    training = libraries.training_shapes(category, SHAPES.value)
    return Evaluator(training, harness.programs(category, "val"))


def affordable_steps(programs: list[sm.Program], held_out: list[sm.Program]) -> int:
    """How many steps fit the budget. Training finds the step in the compilation cache."""
    settings, vocabulary = generation.PRESETS["cpu"], Vocabulary.covering([*programs, *held_out])
    task = generation.Task(settings, vocabulary, programs, held_out)
    model = generation.build_model(settings, vocabulary, nnx.Rngs(0))
    graph, state = updates.initialise(model, settings)
    state, step = devices.replicate(state), updates.compile_step(task, graph, settings)
    # An accelerator's work is not the process's, and there nothing else competes for it.
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    times = []
    for index in range(1 + _TIMED_STEPS):
        drawn = devices.split(updates.draw(task, settings, 0, index))
        state, _ = jax.block_until_ready(step(state, drawn, updates.learning_rate(settings, 0)))
        times.append(clock())
    return max(round(SECONDS.value * _TIMED_STEPS / (times[-1] - times[0])), 1)


def cell(category: str, kind: str, key: str) -> dict[str, Any]:
    library = libraries.library(category, kind)
    shapes = written_in(library, libraries.training_shapes(category, SHAPES.value))
    programs, held_out = shapes[len(shapes) // 20 :], shapes[: len(shapes) // 20]
    steps = harness.remembered(NAME, f"steps/{key}", partial(affordable_steps, programs, held_out))
    out = harness.folder(NAME) / "models" / key
    with console.progress() as progress:
        settings = {"steps": steps, "validations": steps // 2000 + 1}
        train(
            programs,
            out,
            validation=held_out,
            settings=settings,
            seed=SEED.value,
            progress=progress,
        )
    samples = generation.sample(load_model(out), SAMPLES.value, seed=SEED.value)
    return {"steps": steps, **evaluator(category).measure(samples).figures()}


def real(category: str) -> dict[str, Any]:
    return evaluator(category).real().figures()


def main() -> None:
    rows = []
    for category in harness.CHOSEN.value:
        results = {}
        for kind in libraries.KINDS:
            key = f"{libraries.tag(category, kind)}-{SHAPES.value}-{SECONDS.value}s-{SEED.value}"
            compute = partial(cell, category, kind, key)
            results[kind] = harness.remembered(NAME, f"{key}-{SAMPLES.value}", compute)
        key = f"{category}-real-{SHAPES.value}"
        results["real val shapes"] = harness.remembered(NAME, key, partial(real, category))
        for kind, figures in results.items():
            columns = {column: figures.get(column, "") for column in _COLUMNS}
            rows.append({"category": category, "method": kind, **columns})
    harness.publish(NAME, rows)


if __name__ == "__main__":
    harness.launch(main, split_cpu=False)
