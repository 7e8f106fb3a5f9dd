"""What each level of `--effort` buys: its time on train, and its objective on val.

Times are of discovery within this process, where later runs find some kernels compiled.
"""

from typing import Any

from absl.flags import FlagValues

from experiments.common import harness
from experiments.common.discoveries import discovery, val_figures
from experiments.common.experiment import Experiment, grid
from experiments.common.tables import Row, summarise
from shapemod_jax.settings import assignments

MINIATURE = "--efforts 1"


def define(flags: FlagValues) -> None:
    harness.define_subset(flags, "efforts", ("1", "2", "3"), "The levels to run.")
    harness.define_seeds(flags)
    harness.define_settings(flags, "discovery, such as max_parameters")


def measure(
    experiment: Experiment, *, category: str, effort: int, seed: int, **changes: Any
) -> Row:
    library, cost = discovery(experiment, [category], effort=effort, seed=seed, **changes)
    ours = val_figures(experiment, category, library)
    published = val_figures(experiment, category, experiment.published(category))
    return {
        **cost,
        **{heading: ours[heading] for heading in ("objective", "macros", "median drift")},
        "% below published": 100 * (1 - ours["objective"] / published["objective"]),
    }


def run(experiment: Experiment, flags: FlagValues) -> None:
    axes = {"category": flags.categories, "effort": list(map(int, flags.efforts))}
    axes |= harness.varied(flags)
    cells = grid(**axes, seed=harness.seeds(flags))
    rows = experiment.sweep(measure, cells, **assignments(flags.set))
    experiment.publish(summarise(rows, by=list(axes)))


if __name__ == "__main__":
    harness.launch(__file__)
