"""The paper's inference table, with retrieval and fitting added, and `infer` as users run it.

Clouds are sampled from the val shapes' boxes and from artists' meshes, or are real scans. Networks
are trained and selected on the train split, and retrieval draws on it alone.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from experiments.common import clouds, harness, libraries
from experiments.common.clouds import Case
from experiments.common.experiment import Experiment, Settings, grid
from experiments.common.libraries import IN_LAYOUT, KINDS, NONE
from experiments.common.tables import Row, group, summarise
from experiments.common.trainings import Setup, trained
from shapemod_jax.geometry import contact
from shapemod_jax.geometry.distances import POINTS, closeness
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.models.inference.proposing import likeliest
from shapemod_jax.models.inference.task import PRESETS
from shapemod_jax.settings import assignments

MINIATURE = (  # The networks have tests of their own, and `generation`'s miniature trains one.
    "--parts table --libraries 'no macros' --methods retrieval --clouds boxes --shapes 1"
)
SPLIT_CPU = False

ITSELF = "the shape itself"  # Other points of the same surface: the best that any method could do.
# As in the paper, the table's clouds are known to face the way that the programs do.
TABLE = ("network", "network+fit", "retrieval", "retrieval+fit")
# The headline has the defaults of `infer`, which is not told which way a chair faces.
HEADLINE = {
    ITSELF: NONE,
    "network": IN_LAYOUT,
    "retrieval": NONE,
    "infer --model": IN_LAYOUT,
    "infer --programs": NONE,
    "infer": NONE,
}

_WITH_NETWORK = ("network", "network+fit", "infer --model")
_UNFITTED = (ITSELF, "network", "retrieval")
_ALL_SHAPES = 10_000


def define(flags: FlagValues) -> None:
    def count(name: str, default: int | None, text: str) -> None:
        absl_flags.DEFINE_integer(name, default, text, 1, flag_values=flags)

    harness.define_subset(flags, "parts", ("headline", "table"), "Which tables to make.")
    harness.define_subset(flags, "methods", TABLE, "The rows of the table.")
    harness.define_subset(flags, "libraries", (*KINDS, IN_LAYOUT), "The columns of the table.")
    harness.define_subset(flags, "clouds", clouds.KINDS, "What to measure on.")
    count("cpu_seconds", 300, "For the steps of each network of the table, without compiling.")
    count("steps", None, "Of each network of the table, in place of --cpu_seconds.")
    count("headline_steps", None, "Of the headline's network, in place of its preset's.")
    count("shapes", 200, "The most clouds in a cell of the table.")
    count("headline_shapes", 200, "The most clouds in a row of the headline.")
    count("fitted", 40, "The most clouds for a method that fits, which takes seconds for each.")
    libraries.define_models(flags)
    harness.define_settings(flags, "the networks")
    harness.define_seeds(flags)


def reconstruct(
    experiment: Experiment, method: str, setup: Setup, model: Path | None, cases: Sequence[Case]
) -> list[sm.Boxes]:
    """A method's leaves for each case, in the case's frame."""
    sources: dict[str, Any] = {}
    if model:
        sources["model"] = sm.load_model(model, "infer")
    elif method != "infer":
        sources["programs"] = experiment.programs(setup.category, "train")
        if setup.library != NONE:
            macros = libraries.library(experiment, setup.category, setup.library, setup.discovery)
            sources["library"] = macros
    if method == "network":
        return sm.execute(likeliest(sources["model"], [case.points for case in cases]))
    reconstructor, effort = sm.Reconstructor(**sources), float(method != "retrieval")
    turn = method not in TABLE
    return [reconstructor(case.scan, turn=turn, effort=effort).boxes for case in cases]


def measure(
    experiment: Experiment,
    *,
    part: str,
    category: str,
    kind: str,
    library: str,
    method: str,
    seed: int,
    count: int,
    steps: int | None,
    seconds: int,
    rivals: Sequence[str],
    discovery: str,
    preset: str,
    changes: Settings,
    **varied: Any,
) -> Row:
    """A method's mean measures on the first clouds of a kind, and its F-score's standard error."""
    changed = {**({"steps": steps} if steps else {}), **changes, **varied}
    settings = tuple(sorted(changed.items()))
    setup = Setup("infer", category, library, discovery, _ALL_SHAPES, preset, seconds, settings)
    model, figures = None, dict[str, Any]()
    if method in _WITH_NETWORK:
        model, figures = trained(experiment, setup, seed, rivals)
    cases = clouds.cases(experiment, kind, category)[:count]
    found = [case.points for case in cases]
    if method != ITSELF:
        started, rng = time.process_time(), np.random.default_rng(0)
        shapes = reconstruct(experiment, method, setup, model, cases)
        figures["CPU s a cloud"] = (time.process_time() - started) / len(cases)
        rooted, stable = 100 * np.mean(contact.assess(shapes), axis=1)
        figures |= {"rooted": rooted, "stable": stable}
        found = [sample_surface(shape, POINTS, rng) for shape in shapes]
    chamfers, scores = np.transpose(list(map(closeness, found, [case.truth for case in cases])))
    error = scores.std() / np.sqrt(max(len(cases) - 1, 1))
    near = {"chamfer": chamfers.mean(), "f-score": scores.mean(), "its error": error}
    return {"clouds": len(cases), **near, **figures}


def run(experiment: Experiment, flags: FlagValues) -> None:
    def cells(part: str, category: str, rows: list[Row], steps: int | None, most: int) -> list[Row]:
        return [
            {"part": part, "category": category, "kind": kind, **row, "seed": seed}
            | {"count": most if row["method"] in _UNFITTED else min(most, flags.fitted)}
            | {"steps": steps if row["method"] in _WITH_NETWORK else None}
            for row in rows
            for seed in (harness.seeds(flags) if row["method"] in _WITH_NETWORK else [0])
            for kind in flags.clouds
            if clouds.cases(experiment, kind, category)
        ]

    varied, todo = harness.varied(flags, PRESETS[flags.preset]), []
    if "headline" in flags.parts:
        rows = [{"library": kind, "method": method} for method, kind in HEADLINE.items()]
        steps = flags.headline_steps or PRESETS[flags.preset].steps
        todo += cells("headline", "chair", rows, steps, flags.headline_shapes)
    if "table" in flags.parts:
        rows = grid(library=[NONE], method=[ITSELF])
        rows += grid(library=flags.libraries, **varied, method=flags.methods)
        for category in flags.categories:
            todo += cells("table", category, rows, flags.steps, flags.shapes)
    results = experiment.sweep(
        measure,
        todo,
        seconds=flags.cpu_seconds,
        rivals=flags.libraries,
        discovery=flags.discovery,
        preset=flags.preset,
        changes=assignments(flags.set),
    )
    for (part,), rows in group(results, ["part"]).items():
        rows = [{k: v for k, v in row.items() if k not in ("part", "count")} for row in rows]
        table = summarise(rows, ["category", "kind", "method", "library", *varied])
        experiment.publish(table, name="headline" if part == "headline" else "results")


if __name__ == "__main__":
    harness.launch(__file__)
