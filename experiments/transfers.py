"""Counts what a discovery copies to the host, with an accelerator's settings on CPU devices.

A *fetch* is a wait for the devices. *Useful* bytes are the results without their padding. Run it
with `--cpu_devices 1`, 8 and 32 to see that neither grows with the devices.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from unittest import mock

import jax
from absl.flags import FlagValues
from jaxtyping import PyTree

import shapemod_jax as sm
from experiments.common import harness
from experiments.common.experiment import Experiment, Settings, grid
from experiments.common.tables import Row
from shapemod_jax import devices
from shapemod_jax.discovery.default import proposing
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.pool import Pool

MINIATURE = ""

_ACCELERATOR_BUDGET = 256
_NUMBER = 4  # Bytes.


def size(tree: PyTree) -> int:
    return _NUMBER * sum(leaf.size for leaf in jax.tree.leaves(tree))


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """Yields running counts of the fetches, of their bytes, and of the rounds' useful bytes."""
    counts: Counter[str] = Counter()

    def watch(owner: object, name: str, tally: Callable[..., dict[str, int]]) -> None:
        original = getattr(owner, name)

        def counted(*arguments: object) -> object:
            result = original(*arguments)
            counts.update(tally(result, *arguments))
            return result

        patches.enter_context(mock.patch.object(owner, name, counted))

    def useful(owner: object, name: str, measure: Callable[..., int]) -> None:
        watch(owner, name, lambda *arguments: {"useful": measure(*arguments)})

    with ExitStack() as patches:
        watch(jax, "device_get", lambda result, _: {"fetches": 1, "fetched": size(result)})
        useful(Corpus, "_job", lambda job, *_: _NUMBER * len(job.macros) * job.windows)
        useful(Corpus, "_by_subprogram", lambda costs, *_: size(costs))
        useful(Pool, "costs", lambda costs, *_: size(costs))
        useful(Pool, "gains", lambda results, *_: size(results))
        useful(Pool, "slacks", lambda tables, pool, _: 2 * _NUMBER * len(tables) * pool.steps)
        useful(proposing.Proposer, "_distinct", lambda _, __, templates: size(templates))
        yield counts


def count(programs: Sequence[sm.Program], settings: Settings) -> Row:
    """Those of the rounds, and of the whole run, which also reduces drift and refactors."""
    in_rounds: Counter[str] = Counter()

    def progress(text: str, _: float) -> None:
        nonlocal in_rounds
        if text.startswith("Round"):
            in_rounds = counts.copy()

    with (
        mock.patch.object(devices, "memory_budget", lambda: _ACCELERATOR_BUDGET),
        counting() as counts,
    ):
        sm.discover(programs, settings=settings, progress=progress)
    return {
        "rounds: fetches": in_rounds["fetches"],
        "rounds: fetched, MB": in_rounds["fetched"] / 1e6,
        "rounds: useful, MB": in_rounds["useful"] / 1e6,
        "run: fetches": counts["fetches"],
        "run: fetched, MB": counts["fetched"] / 1e6,
    }


def define(flags: FlagValues) -> None:
    flags.set_default("categories", "chair")


def measure(experiment: Experiment, *, category: str, device_count: int) -> Row:
    return count(experiment.programs(category, "train"), {})


def run(experiment: Experiment, flags: FlagValues) -> None:
    cells = grid(category=flags.categories, device_count=[jax.device_count()])
    experiment.publish(experiment.sweep(measure, cells))


if __name__ == "__main__":
    harness.launch(__file__)
