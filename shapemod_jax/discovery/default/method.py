"""The default method's rounds.

Each round refits every macro with the rest of the library in place, seeds new ones where there is
slack, and picks the best library that it can from all of them. Three things shake it out of local
minima: macros are cheaper in some rounds, new ones are also seeded with a few of the library's
taken out, and the library is chosen again without some of its *members*, its macros: a *kick*.
"""

import abc
import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shapemod_jax import devices
from shapemod_jax.discovery.default import proposing
from shapemod_jax.discovery.default.choosing import Chooser
from shapemod_jax.discovery.default.proposing import Job, Proposer
from shapemod_jax.discovery.default.sampling import FLOATS
from shapemod_jax.discovery.loop import Problem, State
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Library, Macro
from shapemod_jax.scoring import bulk_matching
from shapemod_jax.scoring.lattice import folds
from shapemod_jax.scoring.matching import signature_of
from shapemod_jax.scoring.pool import Pool, SlackTable


@dataclass(frozen=True, kw_only=True)
class Rounds:
    """The settings that do not depend on how macros are proposed."""

    rounds: int = 12  # At most.
    least_gain: float = 0.003  # The share of the objective that a cycle of prices must gain.
    sample: int = 3000  # Sub-programs that all but the last rounds work on.
    last_rounds: int = 0  # These choose on the whole corpus, starting from the best library.
    prices: tuple[float, ...] = (0.6, 1.0)  # Of a macro by round, as shares of the true one.
    jobs: int = 22  # Signatures drawn a round. Each gets four new macros.
    refit: bool = True  # Improve each of the library's macros again in each round.
    kicks: int = 1  # Times a round that the choice is made again without some members.
    reserve: int = 60  # Candidates carried over to the next round.
    caution: float = 1.4  # How much dearer errors are while macros are fitted.


@dataclass(frozen=True, kw_only=True)
class Settings(Rounds):
    complexity: float = 0.08  # What a symbol in a macro's text must save in each use.
    drift: float = 0.026  # Above this median, the library's worst ties are undone at the end.


EFFORTS = (
    Settings(),
    Settings(rounds=16, least_gain=0, sample=6000, jobs=40, kicks=3, reserve=100),
    Settings(rounds=28, least_gain=0, sample=10000, jobs=60, kicks=4, reserve=150),
)


def compile_early(language: Language) -> None:
    """Compiles the kernels that no corpus shapes, while one is being prepared."""

    def compile_all() -> None:
        if not language.has_dimensions:
            proposing.compile_improver(language)
        for floats in (FLOATS // 2, FLOATS):
            bulk_matching.compile_for(floats, language)

    devices.in_background(compile_all)


class LocalSearch(abc.ABC):
    """Accepts macros by local search on a sample. A subclass proposes them."""

    def __init__(self, problem: Problem, settings: Rounds) -> None:
        self.problem, self.settings = problem, settings
        language, objective = problem.corpus.language, problem.corpus.objective
        # Slack is known in the folded lattice only. The loop still scores the others exactly.
        self._fixed = [m for m in problem.kept.callable if folds(signature_of(m), language)]
        cautious = dataclasses.replace(objective, error=objective.error * settings.caution)
        rng = np.random.default_rng([problem.seed, 0])
        self._sample = problem.sample(settings.sample, rng, cautious)
        empty = Pool(self._sample.corpus, [])
        self._wait_for_kernel = devices.in_background(lambda: empty.slacks([[]]))

    def rounds(self, state: State) -> int:
        """The search ends early after a cycle of prices that gained too little."""
        settings, cycle = self.settings, len(self.settings.prices)
        lowest = np.minimum.accumulate(state.objectives)
        for end in range(cycle, len(lowest), cycle):
            if lowest[end - cycle] - lowest[end] < settings.least_gain * lowest[end]:
                return min(end + settings.last_rounds, settings.rounds)
        return settings.rounds

    @abc.abstractmethod
    def propose(self, state: State, rng: np.random.Generator) -> list[Macro]: ...

    @property
    def _macro_price(self) -> float:
        return self._sample.corpus.objective.macro

    def accept(
        self, state: State, candidates: list[Macro], rng: np.random.Generator
    ) -> tuple[Library, list[Macro]]:
        settings, members, sample = self.settings, self._members(state), self._sample
        supported = self._supported(candidates)
        pool = list(dict.fromkeys([*members, *self._changeable(state.reserve), *supported]))
        if not pool:
            return self.problem.library([]), []
        share = settings.prices[state.round % len(settings.prices)]
        if self._is_last(state) or state.round + 1 == settings.rounds:
            share = 1.0
        price = share * self._macro_price

        chooser = Chooser(sample.corpus, pool, self._fixed, price)
        choice = chooser.descend(frozenset(range(len(members))))
        for _ in range(settings.kicks if share == 1 else 0):
            choice = chooser.kick(choice, rng)
        ranked = [pool[index] for index in chooser.ranking(choice)]
        count = len(choice)
        if self._is_last(state):
            ranked = list(dict.fromkeys([*members, *ranked[: 3 * count]]))
            chooser = Chooser(self.problem.corpus, ranked, self._fixed, price)
            choice = chooser.descend(frozenset(range(len(members))))
            ranked = list(dict.fromkeys([*(ranked[index] for index in sorted(choice)), *ranked]))
            count = len(choice)
        return self.problem.library(ranked[:count]), ranked[count : count + settings.reserve]

    def result(self, state: State) -> Library:
        return state.best

    def _supported(self, candidates: list[Macro]) -> list[Macro]:
        """Those that fit enough programs. If the sample leaves doubt, the corpus is asked."""
        sample, least = self._sample, self.problem.min_shapes
        share = len(sample.corpus.subprograms) / len(self.problem.corpus.subprograms)
        counts = map(sample.support, sample.corpus.matches(candidates))
        support = dict(zip(candidates, counts, strict=True))
        doubtful = [
            macro
            for macro, count in support.items()
            if share * least <= count < least and self._could_pay(macro, count)
        ]
        return [m for m in candidates if support[m] >= least] + self.problem.supported(doubtful)

    def _could_pay(self, macro: Macro, uses: int) -> bool:
        """Whether so many uses in the sample would save half a macro's price, at the very best."""
        corpus = self._sample.corpus
        price, commands = corpus.objective.price, corpus.language.by_name
        written_out = sum(price(commands[line.function].parameters) for line in macro.body)
        saving = uses * (written_out - price(macro.parameters)) / len(corpus.subprograms)
        return saving >= self._macro_price / 2

    def _slacks(self, members: list[Macro], gaps: list[list[int]]) -> list[SlackTable]:
        """The sample's slack without the members of each gap."""
        self._wait_for_kernel()
        corpus = self._sample.corpus
        pool = Pool(corpus, corpus.matches(members), corpus.matches(self._fixed))
        return pool.slacks([set(range(len(members))).difference(gap) for gap in gaps])

    def _is_last(self, state: State) -> bool:
        return state.round >= max(self.rounds(state) - self.settings.last_rounds, 1)

    def _members(self, state: State) -> list[Macro]:
        """The macros that a round starts from, and may change."""
        return self._changeable(state.best if self._is_last(state) else state.libraries[-1])

    def _changeable(self, library: Library) -> list[Macro]:
        """A library's macros that fold and are not the user's, without their names."""
        new = (macro for macro in library.callable if macro.name not in self.problem.kept.functions)
        folding = (macro for macro in new if folds(signature_of(macro), library.language))
        return list(dict.fromkeys(Macro("", macro.parameters, macro.body) for macro in folding))


class DefaultMethod(LocalSearch):
    """Proposes macros whose floats are fitted expressions."""

    settings: Settings

    @cached_property
    def _proposer(self) -> Proposer:
        cap, complexity = self.problem.max_parameters, self.settings.complexity
        return Proposer(self._sample.corpus, max_parameters=cap, complexity=complexity)

    def propose(self, state: State, rng: np.random.Generator) -> list[Macro]:
        proposer, members = self._proposer, self._members(state)
        improvable = [i for i, m in enumerate(members) if proposer.can_improve(signature_of(m))]
        refits = improvable if self.settings.refit else []
        removed = rng.permutation(len(members))[:3].tolist()
        *slacks, whole, broken = self._slacks(
            members, [*([index] for index in refits), [], removed]
        )
        jobs = [
            Job(signature_of(members[index]), slack, members[index])
            for index, slack in zip(refits, slacks, strict=True)
        ]
        if not self._is_last(state):
            for slack in (whole, broken):
                signatures = proposer.draw_signatures(slack, math.ceil(self.settings.jobs / 2), rng)
                jobs += [Job(signature, slack) for signature in signatures]
        return proposer.run(jobs, rng)
