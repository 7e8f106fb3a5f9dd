"""The discovery loop that every method shares: propose macros, accept some, and go round."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from jaxtyping import Int

from shapemod_jax.language.library import Library, Macro
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.matches import Matches
from shapemod_jax.scoring.objective import Objective
from shapemod_jax.scoring.sorted_keys import first_of_each

Proposals = TypeVar("Proposals")


class Problem(NamedTuple):
    """What a method is given."""

    corpus: Corpus
    shapes: Int[np.ndarray, " subprograms"]  # Which program each sub-program is a part of.
    kept: Library  # The user's macros, which every library must begin with.
    max_parameters: int
    min_shapes: int  # A macro that fits fewer programs is a coincidence.
    seed: int

    def sample(
        self, count: int, rng: np.random.Generator, objective: Objective | None = None
    ) -> "Problem":
        """The same problem on at most `count` of the sub-programs, perhaps with other weights."""
        corpus, objective = self.corpus, objective or self.corpus.objective
        chosen = np.sort(rng.permutation(len(corpus.subprograms))[:count])
        if len(chosen) == len(corpus.subprograms):
            is_same = objective == corpus.objective
            return self if is_same else self._replace(corpus=corpus.priced(objective))
        subprograms = [corpus.subprograms[index] for index in chosen]
        smaller = Corpus(subprograms, corpus.language, objective)
        return self._replace(corpus=smaller, shapes=self.shapes[chosen])

    def support(self, matches: Matches) -> int:
        """How many programs a macro fits."""
        return len(first_of_each(self.shapes[self.corpus.lines.subprogram[matches.segment]]))

    def is_supported(self, matches: Matches) -> bool:
        return self.support(matches) >= self.min_shapes

    def supported(self, macros: Sequence[Macro]) -> list[Macro]:
        """Those of the macros that fit enough programs."""
        pairs = zip(macros, self.corpus.matches(macros), strict=True)
        return [macro for macro, matches in pairs if self.is_supported(matches)]

    def objective(self, library: Library) -> float:
        [costs] = self.corpus.costs([self.corpus.matches(library.callable)])
        return self.corpus.objective.total(len(library.public), costs)

    def library(self, macros: Sequence[Macro]) -> Library:
        """The kept macros and some nameless ones, numbered."""
        names = fresh_names(self.kept)
        named = (Macro(name, m.parameters, m.body) for m, name in zip(macros, names, strict=False))
        return Library(self.kept.language, (*self.kept.macros, *named))


class State(NamedTuple):
    """All that a round hands to the next, so that a run can go on from any round."""

    libraries: tuple[Library, ...]  # At the start, and after each round.
    objectives: tuple[float, ...]  # Theirs, on the whole corpus.
    reserve: Library  # Candidates that the method wants to see again.

    @property
    def round(self) -> int:
        return len(self.libraries) - 1

    @property
    def best(self) -> Library:
        return self.libraries[int(np.argmin(self.objectives))]


@runtime_checkable
class Method(Protocol[Proposals]):
    """A proposer and an acceptance rule. Both may depend only on the state and the generator."""

    def rounds(self, state: State) -> int:
        """How many rounds the run has, as far as can be told from those so far."""

    def propose(self, state: State, rng: np.random.Generator) -> Proposals:
        """Returns candidate macros, in a collection of the method's choice."""

    def accept(
        self, state: State, candidates: Proposals, rng: np.random.Generator
    ) -> tuple[Library, Sequence[Macro]]:
        """Returns the next library and the next reserve."""

    def result(self, state: State) -> Library:
        """The library to give the user, if the run stopped here."""


def begin(problem: Problem) -> State:
    return State((problem.kept,), (problem.objective(problem.kept),), problem.kept)


def run(problem: Problem, method: Method, state: State) -> Iterator[State]:
    """Yields the state after each of the remaining rounds."""
    while state.round < method.rounds(state):
        rng = np.random.default_rng([problem.seed, 1, state.round])
        library, reserve = method.accept(state, method.propose(state, rng), rng)
        state = State(
            (*state.libraries, library),
            (*state.objectives, problem.objective(library)),
            problem.library(reserve),
        )
        yield state


def fresh_names(*libraries: Library) -> Iterator[str]:
    """Numbered names that none of the libraries uses."""
    taken = {name for library in libraries for name in library.functions}
    return (name for number in itertools.count(1) if (name := f"macro_{number}") not in taken)
