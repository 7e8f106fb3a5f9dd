"""The paper's rounds: a proposal phase, then an integration phase."""

import dataclasses
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from shapemod_jax import limits
from shapemod_jax.discovery.factoring import cheapest_cover
from shapemod_jax.discovery.loop import Problem, State, fresh_names
from shapemod_jax.discovery.paper import abstracting, clusters
from shapemod_jax.discovery.paper.abstracting import Abstracted
from shapemod_jax.discovery.paper.candidates import Candidates
from shapemod_jax.discovery.paper.orders import Orders
from shapemod_jax.language.library import Library, Macro
from shapemod_jax.scoring.objective import Objective


@dataclass(frozen=True, kw_only=True)
class Settings:
    rounds: int = 5
    proposal_steps: int = 10_000
    cluster: int = 20  # Programs in a cluster.
    by_similarity: bool = True  # Or else clusters are uniform samples of the matching programs.
    only_valid: bool = True  # Apply the criteria for a valid macro.
    edits: int = 2  # That a generalisation may make.
    integration_steps: int = 20
    sample: int = 1000  # Sub-programs that integration scores.
    least_gain: float = 0.05
    greedy: bool = False  # Integration covers greedily, and does not search.
    order_margin: float = 1.0  # Orders that cost this much more than the best are dropped.
    listed: int = 4000  # Sub-programs that clusters are drawn from,
    orders: int = 48  # and the most orders that are listed for each.


class _Verdict(NamedTuple):
    objective: float
    shares: dict[str, float]  # Of all calls, for each macro.


_Judge = Callable[[Library], _Verdict]


class PaperMethod:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    @cached_property
    def _orders(self) -> Orders:
        rng = np.random.default_rng([self.problem.seed, 0])
        return Orders(
            self.problem.sample(self.settings.listed, rng).corpus, self.settings.orders, rng
        )

    def rounds(self, state: State) -> int:
        return self.settings.rounds

    def propose(self, state: State, rng: np.random.Generator) -> Candidates:
        settings, orders, library = self.settings, self._orders, state.libraries[-1]
        kept = np.ones(len(orders.subprogram), bool)
        for earlier in state.libraries[1:]:
            kept = orders.filter(kept, earlier, settings.order_margin)
        sampled = clusters.sample_clusters(
            orders,
            kept,
            settings.proposal_steps,
            settings.cluster,
            rng,
            by_similarity=settings.by_similarity,
        )
        rules = abstracting.Thresholds(orders.corpus.objective.tolerance)
        covered = clusters.cover_clusters(orders, library, list(sampled), rules.agreement)
        return Candidates(
            abstracting.abstract(covered, library, rules),
            library,
            edits=settings.edits,
            only_valid=settings.only_valid,
            max_parameters=self.problem.max_parameters,
        )

    def accept(
        self, state: State, candidates: Candidates, rng: np.random.Generator
    ) -> tuple[Library, list[Macro]]:
        library, judge = state.libraries[-1], self._judge(rng)
        ranking = _Ranking(candidates, self.problem.corpus.objective)
        names = fresh_names(*state.libraries)
        for _ in range(self.settings.integration_steps):
            if (top := ranking.pop(library)) is None:
                break
            macro = candidates.macro(candidates.macros[top], next(names))
            before, library = library, self._integrate(library, macro, judge)
            if library is before:
                ranking.postpone(candidates.relatives(top))
            else:
                candidates.cover(top)
        for macro in self._removable(library):
            library = self._better(library, _retire(library, [macro.name]), judge)
        return _without_idle_helpers(library, self.problem.kept), []

    def result(self, state: State) -> Library:
        return state.libraries[-1]

    def _integrate(self, library: Library, macro: Macro, judge: _Judge) -> Library:
        """Adds a macro, or puts it in place of those that it makes infrequent, or leaves it out."""
        grown = Library(library.language, (*library.macros, macro))
        flat, corpus = grown.flat[macro.name], self.problem.corpus
        if len(flat.body) > limits.MACRO_LINES or not self.problem.is_supported(
            *corpus.matches([flat])
        ):
            return library
        if self._better(library, grown, judge) is grown:
            return grown
        before, after = judge(library).shares, judge(grown).shares
        infrequent = [
            m.name for m in self._removable(library) if after[m.name] <= before[m.name] / 2
        ]
        if not infrequent or self._better(library, _retire(grown, infrequent), judge) is library:
            return library
        library = _retire(grown, infrequent)
        for name in list(infrequent):
            restored = _retire(grown, [other for other in infrequent if other != name])
            if (library := self._better(library, restored, judge)) is restored:
                infrequent.remove(name)
        return library

    def _better(self, present: Library, changed: Library, judge: _Judge) -> Library:
        gain = judge(present).objective - judge(changed).objective
        return changed if gain > self.settings.least_gain else present

    def _removable(self, library: Library) -> list[Macro]:
        return [m for m in library.public if m.name not in self.problem.kept.functions]

    def _judge(self, rng: np.random.Generator) -> _Judge:
        """Scores libraries on a new sample of the sub-programs."""
        corpus = self.problem.sample(self.settings.sample, rng).corpus
        orders = Orders(corpus, self.settings.orders, rng) if self.settings.greedy else None
        commands = len(corpus.commands)

        @cache
        def judge(library: Library) -> _Verdict:
            if orders:
                cost, uses = orders.greedy(library)
            else:
                [cover] = corpus.covers([corpus.matches(library.callable)])
                cost = cover.costs.mean()
                uses = np.bincount(cover.function, minlength=commands + len(library.public))
            shares = zip(library.public, uses[commands:] / max(uses.sum(), 1), strict=True)
            objective = cost + corpus.objective.macro * len(library.public)
            return _Verdict(objective, {macro.name: share for macro, share in shares})

        return judge


class _Ranking:
    """Hands out candidates by frequency times gain."""

    def __init__(self, candidates: Candidates, objective: Objective) -> None:
        self.candidates, self.objective = candidates, objective
        self._weights: dict[tuple[str, ...], list[float]] = {}
        self._gains = np.array(list(map(self._first_gain, candidates.macros)))

    def pop(self, library: Library) -> int | None:
        """The best candidate. A gain is brought up to date only when its candidate leads."""
        frequencies = self.candidates.frequencies()
        scores, fresh = frequencies * self._gains, set()
        while scores.max(initial=0) > 0:
            top = int(scores.argmax())
            if top in fresh:
                self._gains[top] = 0
                return top
            self._gains[top] = self._gain(self.candidates.macros[top], library)
            scores[top] = frequencies[top] * self._gains[top]
            fresh.add(top)
        return None

    def postpone(self, candidates: Int[np.ndarray, " postponed"]) -> None:
        """Leaves candidates for the next round."""
        self._gains[candidates] = 0

    def _first_gain(self, candidate: Abstracted) -> float:
        """What a candidate saves over the calls that it is made of."""
        functions, arguments = candidate
        if functions not in self._weights:
            kinds = (type.kind for type in self.candidates.types(candidate))
            self._weights[functions] = list(map(self.objective.weight, kinds))
        tied = sum(itertools.compress(self._weights[functions], arguments))
        return tied + self.objective.call * (len(functions) - 1)

    def _gain(self, candidate: Abstracted, library: Library) -> float:
        macro = self.candidates.macro(candidate, "")
        lines = [line for call in macro.body for line in library.expand(call)]
        price, _ = cheapest_cover(lines, library, self.objective)
        return price - self.objective.price(macro.parameters)


def _retire(library: Library, names: Collection[str]) -> Library:
    """Makes macros helpers, since others may call them."""
    macros = (dataclasses.replace(m, helper=m.helper or m.name in names) for m in library.macros)
    return Library(library.language, tuple(macros))


def _without_idle_helpers(library: Library, kept: Library) -> Library:
    needed = set(kept.functions)
    for macro in reversed(library.macros):
        if not macro.helper or macro.name in needed:
            needed |= {macro.name, *(call.function for call in macro.body)}
    return Library(library.language, tuple(m for m in library.macros if m.name in needed))
