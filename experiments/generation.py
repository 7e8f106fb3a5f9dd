"""The paper's generation table: no macros, the baseline's and ours, at equal training time.

Models are trained and selected on the train split, and measured against the val split.
"""

from collections.abc import Sequence
from typing import Any

from absl import flags as absl_flags
from absl.flags import FlagValues

from experiments.common import harness, libraries
from experiments.common.experiment import Experiment, Settings, grid
from experiments.common.libraries import IN_LAYOUT, KINDS
from experiments.common.tables import Row, summarise
from experiments.common.trainings import Setup, trained
from shapemod_jax.models import generation
from shapemod_jax.models.folder import load_model
from shapemod_jax.settings import assignments

_TINY = (
    "--set width=8 --set head_widths=8 --set latent=4 --set batch=4 --set muon=false "
    "--set arranges=false"
)
MINIATURE = "--libraries 'no macros' --cpu_seconds 0 --samples 8 " + _TINY
SPLIT_CPU = False

_REAL = "real val shapes"
_COLUMNS = (
    *("steps", "fall %", "failed", "fool", "fool_accuracy", "frechet", "one_nn", "coverage"),
    *("parts", "rooted", "stable", "jumbled", "distinct", "copies", "geometry_distance"),
)


def define(flags: FlagValues) -> None:
    harness.define_subset(flags, "libraries", (*KINDS, IN_LAYOUT), "The rows to run.")
    text = "For each model's steps, without compiling."
    absl_flags.DEFINE_integer("cpu_seconds", 60, text, 0, flag_values=flags)
    text = "The most training shapes of a category."
    absl_flags.DEFINE_integer("shapes", 10_000, text, 40, flag_values=flags)
    text = "From each model."
    absl_flags.DEFINE_integer("samples", 1000, text, 2, flag_values=flags)
    libraries.define_models(flags)
    harness.define_settings(flags, "the models; `steps` takes the place of --cpu_seconds")
    harness.define_seeds(flags)


def measure(
    experiment: Experiment,
    *,
    category: str,
    library: str,
    seed: int,
    shapes: int,
    seconds: int,
    rivals: Sequence[str],
    samples: int,
    preset: str,
    discovery: str,
    changes: Settings,
    **varied: Any,
) -> Row:
    evaluator = libraries.evaluator(experiment, category, shapes, preset, library == IN_LAYOUT)
    if library == _REAL:
        return evaluator.real().figures()
    changed = tuple(sorted({**changes, **varied}.items()))
    setup = Setup("generate", category, library, discovery, shapes, preset, seconds, changed)
    folder, figures = trained(experiment, setup, seed, rivals)
    sampled = generation.sample(load_model(folder), samples, seed=seed)
    return {**figures, **evaluator.measure(sampled).figures()}


def run(experiment: Experiment, flags: FlagValues) -> None:
    varied = harness.varied(flags, generation.PRESETS[flags.preset])
    seeds, cells = harness.seeds(flags), []
    for category in flags.categories:
        cells += grid(category=[category], library=flags.libraries, **varied, seed=seeds)
        cells += grid(category=[category], library=[_REAL], seed=[0])
    rows = experiment.sweep(
        measure,
        cells,
        preset=flags.preset,
        discovery=flags.discovery,
        shapes=flags.shapes,
        seconds=flags.cpu_seconds,
        rivals=flags.libraries,
        samples=flags.samples,
        changes=assignments(flags.set),
    )
    rows = [{key: row.get(key) for key in (*cells[0], *_COLUMNS)} for row in rows]
    experiment.publish(summarise(rows, by=["category", "library", *varied]))


if __name__ == "__main__":
    harness.launch(__file__)
