"""Proposes macros where there is slack: new ones seeded from windows, and refits of old ones."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np

from shapemod_jax import devices
from shapemod_jax.discovery.default import sampling
from shapemod_jax.discovery.default.improving import Prices, Sweep, Task, improve_all
from shapemod_jax.discovery.default.sampling import CODES, FLOATS, WINDOWS, Sample, Sampler
from shapemod_jax.discovery.template import MacroTemplate, blank, macro_of, template_of
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Macro
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.lattice import folds
from shapemod_jax.scoring.matching import FREE, Tile
from shapemod_jax.scoring.objective import STANDARD
from shapemod_jax.scoring.pool import SlackTable
from shapemod_jax.scoring.sorted_keys import first_of_each
from shapemod_jax.scoring.windows import Signature, signature_types

_TEMPLATES = 4  # In each job. They share one sample of windows.
_LEAST_SUPPORT = 0.015  # The share of sub-programs that must have a signature, to try it.
_MOST_SIGNATURES = 200
_TIED_CHANCE = 0.8  # For each float over the cap, a guess that some expression will give it.
_USUAL_TASKS = 32  # In a round. No more are launched together, however many devices there are.
_KEEP = (0.95, 0.8, 0.4, 1e-3)  # By sweep: the cap on parameters is soft at first.


class Job(NamedTuple):
    """Improve templates of a signature under some slack. They may start from a macro to refit."""

    signature: Signature
    slack: SlackTable
    macro: Macro | None = None


class Proposer:
    def __init__(self, corpus: Corpus, *, max_parameters: int, complexity: float) -> None:
        self.corpus, self.max_parameters = corpus, max_parameters
        objective = corpus.objective
        weights = objective.call, objective.number, objective.error, objective.tolerance
        self._prices = _prices(*weights, max_parameters, complexity)
        self._sampler = cache(partial(Sampler, corpus))
        self._template = cache(
            partial(template_of, language=corpus.language, floats=FLOATS, codes=CODES)
        )
        self.signatures = self._common_signatures()

    def can_improve(self, signature: Signature) -> bool:
        floats, codes = signature_types(signature, self.corpus.language)
        fits = len(floats) <= FLOATS and len(codes) <= CODES
        return fits and folds(signature, self.corpus.language)

    def draw_signatures(
        self, slack: SlackTable, count: int, rng: np.random.Generator
    ) -> list[Signature]:
        """Draws signatures by how much there is to gain from them, and how likely that is."""
        samplers = [self._sampler(signature) for signature in self.signatures]
        weights = np.array([sampler.potential(slack) for sampler in samplers])
        floats = np.array([sampler.slots.floats for sampler in samplers])
        weights *= _TIED_CHANCE ** np.maximum(floats - self.max_parameters, 0)
        if not weights.any():
            return []
        repeat = bool(np.count_nonzero(weights) < count)
        drawn = rng.choice(len(weights), count, replace=repeat, p=weights / weights.sum())
        return [self.signatures[index] for index in drawn]

    def run(self, jobs: Sequence[Job], rng: np.random.Generator) -> list[Macro]:
        """Improves every job's templates in one pass over the devices."""
        # Jobs that run side by side should take as long as each other.
        jobs = sorted(jobs, key=lambda job: int(self._sampler(job.signature).slots.floats))
        signatures = []

        def tasks() -> Iterator[Task]:
            for job in jobs:
                if task := self._task(job, rng):
                    signatures.append(job.signature)
                    yield task

        improved = _improve(tasks(), self._prices)
        macros = (
            macro_of(template, signature, self.corpus.language)
            for signature, templates in zip(signatures, improved, strict=False)
            for template in self._distinct(templates)
        )
        return list(dict.fromkeys(macros))

    def _distinct(self, templates: MacroTemplate) -> Iterable[MacroTemplate]:
        """Those of a task's results that differ, and are within the cap on parameters."""
        found = {}
        for place in np.ndindex(templates.free.shape[:2]):
            free, expressions, constant, link = (array[place] for array in templates)
            expressions = np.where(free[:, None], 0, expressions)
            discrete = (constant == FREE) & (link == np.arange(CODES))
            if free.sum() + discrete.sum() <= self.max_parameters:
                template = MacroTemplate(free, expressions, constant, link)
                found[b"".join(array.tobytes() for array in template)] = template
        return found.values()

    def _common_signatures(self) -> list[Signature]:
        """Grows signatures a command at a time, for as long as enough sub-programs have them."""
        corpus = self.corpus
        least = max(_LEAST_SUPPORT * len(corpus.subprograms), 2)
        support: Counter[Signature] = Counter()
        frontier: list[Signature] = [()]
        while frontier:
            longer = ((*start, name) for start in frontier for name in corpus.language.by_name)
            found = {
                signature: len(first_of_each(corpus.windows(signature).segment))
                for signature in filter(self.can_improve, longer)
            }
            common = Counter(found).most_common(_MOST_SIGNATURES)
            frontier = [signature for signature, count in common if count >= least]
            support.update({signature: found[signature] for signature in frontier})
        return [signature for signature, _ in support.most_common(_MOST_SIGNATURES)]

    def _task(self, job: Job, rng: np.random.Generator) -> Task | None:
        """Starts each template from one window, but two of them from a macro to refit."""
        drawn = self._sampler(job.signature).draw(job.slack, _TEMPLATES, rng)
        if drawn is None:
            return None
        sample, seeds = drawn
        templates = [_exactly(sample, seed, self.corpus.language) for seed in seeds.tolist()]
        schedules = [_schedule(rng, afresh=True) for _ in seeds]
        if job.macro:
            templates[:2] = [self._template(job.macro)] * 2
            schedules[:2] = _schedule(rng, cautious=True), _schedule(rng)
        return Task(sample, devices.stack(templates), devices.stack(schedules))


def compile_improver(language: Language) -> None:
    task, prices = empty_task(language)
    _improve([task], prices)


def empty_task(language: Language) -> tuple[Task, Prices]:
    """Arguments with the shapes that the improver always has."""
    template, slack = blank(FLOATS, CODES, language), np.zeros(WINDOWS, np.float32)
    values = np.zeros((template.expressions.shape[1], WINDOWS), np.float32)
    tile = Tile(values, np.zeros((CODES, WINDOWS), np.int16))
    sample = Sample(sampling.slots_of((), language, STANDARD), tile, slack, slack.astype(np.int32))
    starts = devices.stack([(template, _schedule(np.random.default_rng(0)))] * _TEMPLATES)
    return Task(sample, *starts), _prices(*np.ones(len(Prices._fields)))


def _prices(*values: float) -> Prices:
    return Prices(*(np.array(value, np.float32) for value in values))


def _improve(tasks: Iterable[Task], prices: Prices) -> list[MacroTemplate]:
    """Each task's results, and then padding. The devices work while later tasks are drawn."""
    count = devices.mesh().size
    size = count * min(devices.scaled(1), math.ceil(_USUAL_TASKS / count))
    kernel, shared = devices.sharded_vmap(improve_all, hasty=True), devices.replicate((prices,))
    tasks, launched = iter(tasks), []
    while batch := list(itertools.islice(tasks, size)):
        padded = [batch[min(index, len(batch) - 1)] for index in range(size)]
        launched.append(kernel(devices.split(devices.stack(padded)), shared))
    return [devices.take(batch, row) for batch in jax.device_get(launched) for row in range(size)]


def _exactly(sample: Sample, window: int, language: Language) -> MacroTemplate:
    """The template that covers nothing but one window: all constants, but for outside objects."""
    template = blank(FLOATS, CODES, language)
    template.expressions[:, -1] = sample.tile.values[:FLOATS, window].round(2)
    codes = sample.tile.codes[:, window]
    is_outside = codes > 0 if language.context else codes >= 0
    template.constant[:] = np.where(sample.slots.is_reference & is_outside, FREE, codes)
    return template


def _schedule(rng: np.random.Generator, *, afresh: bool = False, cautious: bool = False) -> Sweep:
    """Optimistic about slack and lax about the cap at first, and exact at the end.

    A cautious schedule is exact throughout. One that starts afresh first fits a small cluster.
    """
    cluster = np.zeros(len(_KEEP), np.int32)
    bonus = np.array([rng.uniform(0, 6), rng.uniform(0, 3), 0, 0], np.float32)
    keep = np.array(_KEEP, np.float32)
    if cautious:
        bonus[:], keep[:] = 0, _KEEP[-1]
    if afresh:
        cluster[0], bonus[0], keep[0] = rng.integers(6, 40), rng.uniform(1, 5), 1
    return Sweep(cluster, bonus, keep)
