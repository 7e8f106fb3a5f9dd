"""Gives up a little compression for much less drift.

The objective prices all residuals alike, but one in a leg's height moves a shape far more than one
in where the leg is held. Only executing tells them apart.
"""

from typing import NamedTuple

import numpy as np

from shapemod_jax.discovery.ties import strained_ties, untie
from shapemod_jax.language.library import Call, Library
from shapemod_jax.pipeline.preparing import Prepared
from shapemod_jax.pipeline.refactoring import Versions
from shapemod_jax.scoring.rewriting import Rewriter

_SAMPLE = 800  # The most shapes in a trial.
_TRIALS = 14
_BARGAIN = 8.0  # Drift must fall by this many per cent for each one that the objective rises.


class _Trial(NamedTuple):
    library: Library
    objective: float
    calls: list[tuple[Call, ...]]  # Of each sub-program.
    drifts: np.ndarray


def reduce_drift(
    library: Library, prepared: Prepared, *, enough: float, kept: int, max_parameters: int
) -> Library:
    """Undoes ties while the programs' median drift is above `enough`, and that comes cheap.

    The macros must call commands only, except the first `kept`, which stay as they are.
    """
    prepared, language = prepared.sample(_SAMPLE), library.language
    objective = prepared.corpus.objective

    def typical(trial: _Trial) -> float:
        """Less noisy than the median, and as deaf to the few shapes that move far."""
        return float(trial.drifts.clip(max=objective.tolerance).mean())

    best, trials = _attempt(library, prepared), _TRIALS
    first = len(library.public) - (len(library.macros) - kept)  # Kept helpers are not callable.
    for tie in strained_ties(prepared.corpus, library.callable):
        if not trials or np.median(best.drifts) <= enough:
            break
        macros, index = list(best.library.macros), kept + tie.macro - first
        if index < kept or len(macros[index].parameters) >= max_parameters:
            continue
        macros[index] = untie(macros[index], tie.slot, language)
        trial, trials = _attempt(Library(language, tuple(macros)), prepared, best), trials - 1
        rise, fall = trial.objective / best.objective - 1, 1 - typical(trial) / typical(best)
        if fall > _BARGAIN * max(rise, 0):
            best = trial
    return best.library


def _attempt(library: Library, prepared: Prepared, before: _Trial | None = None) -> _Trial:
    """Executes only the shapes whose calls are new. A call to an untied macro is one longer."""
    corpus = prepared.corpus
    rewriting = Rewriter(corpus, library.callable).rewrite()
    changed = [
        index
        for index, places in enumerate(prepared.places)
        if before is None or any(rewriting.calls[n] != before.calls[n] for n in places)
    ]
    versions = Versions(prepared, library)
    versions.update(rewriting, np.full(len(rewriting.calls), np.inf), changed)
    drifts = before.drifts.copy() if before else np.zeros(len(prepared.programs))
    drifts[changed] = [versions.drifts[index].distance for index in changed]
    objective = corpus.objective.total(len(library.public), rewriting.costs)
    return _Trial(library, objective, rewriting.calls, drifts)
