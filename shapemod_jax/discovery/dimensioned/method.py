"""The default method's rounds, with a proposer that ties dimensions and fits no expressions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shapemod_jax.discovery.default import method as default
from shapemod_jax.discovery.dimensioned import tying
from shapemod_jax.discovery.dimensioned.structures import Structure, find_structures
from shapemod_jax.discovery.loop import State
from shapemod_jax.language.library import Macro
from shapemod_jax.scoring.pool import SlackTable
from shapemod_jax.scoring.sorted_keys import first_of_each

_SIGNATURES = 250  # The most common ones, which are split into structures.
_LEAST_SUPPORT = 0.005  # The share of sub-programs that must have a structure for it to be tried.
_FLOAT_SHARE = 0.35  # Of a structure's floats, how many a good macro is guessed to pay for.
_WINDOWS = 256  # That the macros of a structure are fitted to.
_LEAST_SAVING = 25  # In the whole corpus, a macro must save the price of this many numbers.
_PILES = 3  # The library is dealt into this many piles, and each is left out in turn.


@dataclass(frozen=True, kw_only=True)
class Settings(default.Rounds):
    rounds: int = 3
    sample: int = 4000
    prices: tuple[float, ...] = (1.0,)
    jobs: int = 80  # Structures that are fitted, and macros that are kept, under each slack.
    kicks: int = 0
    caution: float = 1.0


EFFORTS = (
    Settings(),
    Settings(rounds=6, least_gain=0, sample=8000, jobs=120, kicks=2, reserve=200),
    Settings(rounds=12, least_gain=0, sample=16000, jobs=200, kicks=4, reserve=400),
)


class DimensionedMethod(default.LocalSearch):
    @cached_property
    def _structures(self) -> list[Structure]:
        corpus = self._sample.corpus
        least = max(math.ceil(_LEAST_SUPPORT * len(corpus.subprograms)), 2)
        return find_structures(corpus, least=least, most=_SIGNATURES)

    @property
    def _macro_price(self) -> float:
        """Macros are cheap, so a small collection would get one for every accident."""
        corpus = self.problem.corpus
        least = _LEAST_SAVING * corpus.objective.number / len(corpus.subprograms)
        return max(corpus.objective.macro, least)

    def propose(self, state: State, rng: np.random.Generator) -> list[Macro]:
        """Macros for what the library leaves unexplained, and for what each pile of it covers."""
        members = self._members(state)
        if not members:
            [slack] = self._slacks(members, [[]])
            return self._best_macros(slack, (1 + _PILES) * self.settings.jobs, rng)
        dealt = rng.permutation(len(members)) % _PILES
        piles = [np.flatnonzero(dealt == pile).tolist() for pile in range(_PILES)]
        slacks = self._slacks(members, [[], *piles] if self.settings.refit else [[]])
        found = (self._best_macros(slack, self.settings.jobs, rng) for slack in slacks)
        return list(dict.fromkeys(macro for macros in found for macro in macros))

    def _best_macros(self, slack: SlackTable, count: int, rng: np.random.Generator) -> list[Macro]:
        """Fits the structures that promise most, and returns the macros that gain most."""
        corpus, cap = self._sample.corpus, self.problem.max_parameters
        promises = [self._promise(structure, slack) for structure in self._structures]
        found = []
        for index in np.argsort([-promise for promise, _ in promises], kind="stable")[:count]:
            structure, (_, hopeful) = self._structures[index], promises[index]
            if len(hopeful) < 2:
                break
            windows = np.sort(rng.permutation(hopeful)[:_WINDOWS])
            sampled, groups = (len(first_of_each(structure.group[w])) for w in (windows, hopeful))
            slacks = slack.at(structure.places[:, windows])
            for candidate in tying.tie(structure, windows, slacks, corpus.objective, cap, rng):
                found.append((candidate.gain * groups / sampled, structure, candidate))
        found.sort(key=lambda entry: -entry[0])
        return [tying.macro_for(s, candidate, corpus.language) for _, s, candidate in found[:count]]

    def _promise(self, structure: Structure, slack: SlackTable) -> tuple[float, np.ndarray]:
        """About the most that a macro of a structure could gain, and the windows to gain from."""
        objective = self._sample.corpus.objective
        floor = objective.call + objective.reference * structure.references
        floor += objective.number * _FLOAT_SHARE * len(structure.dimensions)
        above = slack.at(structure.places) - floor
        hopeful = np.flatnonzero(above > 0)
        starts = first_of_each(structure.group[hopeful])
        return float(np.maximum.reduceat(above[hopeful], starts).sum()), hopeful
