"""Adds, swaps and drops macros on the exact objective. Slack says which moves are worth trying.

The devices score many libraries at once for little more than the price of one. So moves are tried
in batches, and all those that help and do not get in each other's way are made together.
"""

import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float

from shapemod_jax.language.library import Macro
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.pool import Pool

Choice = frozenset[int]  # A library, as indices into the candidates.
Move = frozenset[int]  # The candidates that enter or leave it, so that it becomes `choice ^ move`.

_ADDED = 16  # Of the candidates that slack ranks highest, how many are scored exactly,
_TRIED = 2  # and how many of one signature, or in one member's place.
_DOUBT = 0.93  # Slack can understate a gain, so a candidate is tried with this share of enough.
_LEAST_GAIN = 0.005
_INDEPENDENT = 0.7  # The share of its gain that a move must keep after the better ones.
_ALIKE = 0.7  # The share of their windows that near copies have in common.


class Chooser:
    """Local search among the libraries that some candidates can make up."""

    def __init__(
        self, corpus: Corpus, candidates: Sequence[Macro], fixed: Sequence[Macro], price: float
    ) -> None:
        """Every library also holds the `fixed` macros. Each of the others costs `price`."""
        self._matches, self._price = corpus.matches(candidates), price
        self._pool = Pool(corpus, self._matches, corpus.matches(fixed))
        self._costs: dict[Choice, float] = {}
        self._gains: dict[Choice, Float[np.ndarray, " candidates"]] = {}

    def descend(self, choice: Choice) -> Choice:
        """Moves until no move helps."""
        choice = self._grow(choice)
        while True:
            self._survey(_neighbours(choice))
            moves = [*self._additions(choice), *self._replacements(choice)]
            choice, before = self._make(choice, moves), choice
            if choice == before:
                return choice

    def kick(self, choice: Choice, rng: np.random.Generator) -> Choice:
        """Chooses again without two members and their near copies, and keeps the better choice."""
        gone = rng.permutation(sorted(choice))[:2].tolist()
        barred = frozenset(i for i in range(len(self._matches)) if self._resembles(i, gone))
        other = self.descend(self._grow(choice - set(gone), barred))
        return other if self._objective(other) < self._objective(choice) - _LEAST_GAIN else choice

    def ranking(self, choice: Choice) -> list[int]:
        """The members, then the others by the most that they gain, added or in a member's place."""
        variants = _neighbours(choice)
        self._survey(variants)
        promise = np.max([self._gains[v] - self._costs[v] for v in variants], axis=0)
        return list(dict.fromkeys([*sorted(choice), *np.argsort(-promise, kind="stable").tolist()]))

    def _grow(self, choice: Choice, barred: Choice = frozenset()) -> Choice:
        while True:
            self._survey([choice])
            choice, before = self._make(choice, self._additions(choice, barred)), choice
            if choice == before:
                return choice

    def _additions(self, choice: Choice, barred: Choice = frozenset()) -> list[Move]:
        """The best candidates are often copies of one, so each signature gets only a few turns."""
        turns: Counter[tuple[str, ...]] = Counter()
        moves = []
        for index in self._leaders(choice, self._price, choice | barred):
            turns[self._matches[index].signature] += 1
            if turns[self._matches[index].signature] <= _TRIED:
                moves.append(frozenset([index]))
        return moves[:_ADDED]

    def _replacements(self, choice: Choice) -> list[Move]:
        moves = []
        for member in sorted(choice):
            loss = self._costs[choice - {member}] - self._costs[choice]
            others = self._leaders(choice - {member}, max(loss, self._price), choice)
            moves += [frozenset([member, other]) for other in others[:_TRIED]]
            if loss < self._price:
                moves.append(frozenset([member]))
        return moves

    def _leaders(self, choice: Choice, enough: float, barred: Choice) -> list[int]:
        gains = self._gains[choice]
        hopeful = np.flatnonzero(gains > _DOUBT * enough)
        ranked = hopeful[np.argsort(-gains[hopeful], kind="stable")].tolist()
        return [index for index in ranked if index not in barred]

    def _make(self, choice: Choice, moves: Sequence[Move]) -> Choice:
        """Makes the best move, and those of the others that then gain about as much as alone."""
        self._score(choice ^ move for move in moves)
        gains = {move: self._objective(choice) - self._objective(choice ^ move) for move in moves}
        helpful: list[Move] = []
        for move in sorted(moves, key=lambda move: -gains[move]):
            if gains[move] > _LEAST_GAIN and all(map(move.isdisjoint, helpful)):
                helpful.append(move)

        chain = list(itertools.accumulate(helpful, operator.xor, initial=choice))
        self._score(chain)
        together = choice
        for move, (before, after) in zip(helpful, itertools.pairwise(chain), strict=True):
            if self._objective(before) - self._objective(after) >= _INDEPENDENT * gains[move]:
                together ^= move
        self._score([together])
        return min([*chain[:2], together], key=self._objective)

    def _objective(self, choice: Choice) -> float:
        return self._costs[choice] + self._price * len(choice)

    def _score(self, choices: Iterable[Choice]) -> None:
        if new := [choice for choice in dict.fromkeys(choices) if choice not in self._costs]:
            self._costs.update(zip(new, self._pool.costs(new).tolist(), strict=True))

    def _survey(self, choices: Iterable[Choice]) -> None:
        if new := [choice for choice in choices if choice not in self._gains]:
            for choice, cost, gains in zip(new, *self._pool.gains(new), strict=True):
                self._costs.setdefault(choice, cost)
                self._gains[choice] = gains

    def _resembles(self, index: int, others: Sequence[int]) -> bool:
        matches = self._matches[index]
        return any(
            np.isin(matches.window, other.window).sum()
            >= _ALIKE * max(len(matches.window), len(other.window))
            for other in map(self._matches.__getitem__, others)
            if other.signature == matches.signature
        )


def _neighbours(choice: Choice) -> list[Choice]:
    """A library, and the same without each of its members."""
    return [choice, *(choice - {member} for member in sorted(choice))]
