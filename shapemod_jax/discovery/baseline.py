"""The paper's baseline: one pass that makes a macro of every frequent sequence of commands."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from shapemod_jax import limits
from shapemod_jax.discovery.loop import Problem, State
from shapemod_jax.discovery.template import blank, macro_of
from shapemod_jax.language.grammar import COUNT_SCALE, Kind
from shapemod_jax.language.library import Library, Macro
from shapemod_jax.scoring.lines import CONTEXT, tabulate
from shapemod_jax.scoring.matching import FREE
from shapemod_jax.scoring.windows import Signature, signature_types, window_codes, window_floats

_LONGEST = 16  # Lines. No sequence of half that length is frequent in the real data.


@dataclass(frozen=True, kw_only=True)
class Settings:
    rounds: int = 1
    frequent: float = 0.1  # The share of sub-programs that a sequence must be in.
    constant: float = 0.9  # The share of its uses that must agree on a constant.


class BaselineMethod:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        corpus = problem.corpus
        written = [
            s._replace(spellings=[ways[:1] for ways in s.spellings]) for s in corpus.subprograms
        ]
        self._lines = tabulate(written, corpus.language)

    def rounds(self, state: State) -> int:
        return 1

    def propose(self, state: State, rng: np.random.Generator) -> list[Macro]:
        subprogram = self._lines.subprogram[self._lines.segment]
        names = [call.function for call in self._lines.calls]
        least = self.settings.frequent * len(self.problem.corpus.subprograms)
        macros = []
        starts: Sequence[int] = range(len(names))
        for length in range(1, _LONGEST + 1):
            found = defaultdict(list)
            for start in starts:
                if (
                    start + length <= len(names)
                    and subprogram[start] == subprogram[start + length - 1]
                ):
                    found[tuple(names[start : start + length])].append(start)
            frequent = {s: at for s, at in found.items() if len(set(subprogram[at])) > least}
            for signature, firsts in frequent.items():
                macros.append(self._abstract(signature, np.add.outer(firsts, range(length))))
            starts = [start for firsts in frequent.values() for start in firsts]
        return macros

    def accept(
        self, state: State, candidates: list[Macro], rng: np.random.Generator
    ) -> tuple[Library, list[Macro]]:
        """Takes every candidate that saves something, whatever it does to the objective."""
        corpus = self.problem.corpus
        price, commands = corpus.objective.price, corpus.language.by_name
        accepted = [
            macro
            for macro, matches in zip(candidates, corpus.matches(candidates), strict=True)
            if price(macro.parameters)
            < sum(price(commands[c.function].parameters) for c in macro.body)
            and len(macro.parameters) <= limits.MACRO_PARAMETERS
            and self.problem.is_supported(matches)
        ]
        return self.problem.library(accepted), []

    def result(self, state: State) -> Library:
        return state.libraries[-1]

    def _abstract(self, signature: Signature, rows: Int[np.ndarray, "windows length"]) -> Macro:
        language, objective = self.problem.corpus.language, self.problem.corpus.objective
        floats = window_floats(self._lines, rows, signature, language)
        codes = window_codes(self._lines, rows, signature, language)
        float_types, code_types = signature_types(signature, language)
        template = blank(len(float_types), len(code_types), language)
        for slot, (type, values) in enumerate(zip(float_types, floats.T, strict=True)):
            is_count = type.kind is Kind.COUNT
            mean = values.mean()
            mean = round(mean / COUNT_SCALE) * COUNT_SCALE if is_count else mean.round(3)
            near = np.abs(values - mean) <= (1e-6 if is_count else objective.tolerance)
            is_invalid = type.positive and mean <= 0
            template.free[slot] = near.mean() < self.settings.constant or is_invalid
            template.expressions[slot, -1] = mean
        for slot, (type, values) in enumerate(zip(code_types, codes.T, strict=True)):
            distinct, counts = np.unique(values, return_counts=True)
            usual = distinct[counts.argmax()]
            agreed = counts.max() >= self.settings.constant * len(values)
            outside = type.kind is Kind.REFERENCE and usual > CONTEXT
            template.constant[slot] = usual if agreed and not outside else FREE
        return macro_of(template, signature, language)
