"""Turns the best paths back into calls."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.language.grammar import Kind
from shapemod_jax.language.library import Call, Macro
from shapemod_jax.scoring import matching
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.matches import Matches
from shapemod_jax.scoring.objective import ROUNDING
from shapemod_jax.scoring.windows import signature_types, window_context, window_floats

# Arguments are written with few decimals, and with more where few would break the tolerance.
_DECIMALS = (4, 8)
_LEAST_POSITIVE = 1e-7


class _Uses(NamedTuple):
    """A function's matches that can be written down."""

    matches: Matches
    numbers: Float[np.ndarray, "matches parameters"]
    inexactness: Float[np.ndarray, " matches"]  # Its error, plus its respellings' deviation.


class Rewriting(NamedTuple):
    calls: list[tuple[Call, ...]]  # For each sub-program.
    costs: Float[np.ndarray, " subprograms"]
    inexactness: Float[np.ndarray, " subprograms"]  # Of the least exact call.


class Rewriter:
    """Finds each sub-program's best program that keeps every size and count above zero."""

    def __init__(self, corpus: Corpus, macros: Sequence[Macro]) -> None:
        self.corpus, self.macros = corpus, macros
        self._uses = [self._command_uses(matches) for matches in corpus.commands]
        self._uses += map(self._macro_uses, macros, corpus.matches(macros))

    def rewrite(
        self,
        caps: Float[np.ndarray, " subprograms"] | None = None,
        wanted: Sequence[int] | None = None,
    ) -> Rewriting:
        """Covers every sub-program, with no call more inexact than its sub-program's cap.

        Calls are written for the `wanted` sub-programs, or else for all.
        """
        corpus, lines = self.corpus, self.corpus.lines
        allowed = self._uses
        if caps is not None:
            allowed = [
                _where(uses, uses.inexactness <= caps[lines.subprogram[uses.matches.segment]])
                for uses in allowed
            ]
        commands = len(corpus.commands)
        matches = [uses.matches for uses in allowed]
        [cover] = corpus.covers([matches[commands:]], commands=matches[:commands])

        calls: dict[int, Call] = {}  # By their place in the cover.
        subprogram, inexactness = np.zeros(len(cover.match), int), np.zeros(len(cover.match))
        macros = [None] * commands + list(self.macros)
        for function, (macro, uses) in enumerate(zip(macros, allowed, strict=True)):
            places = np.flatnonzero(cover.function == function)
            picked = _where(uses, cover.match[places])
            subprogram[places] = lines.subprogram[picked.matches.segment]
            inexactness[places] = picked.inexactness
            if wanted is not None:
                is_wanted = np.isin(subprogram[places], wanted)
                places, picked = places[is_wanted], _where(picked, is_wanted)
            rows = corpus.rows(picked.matches)
            if macro:
                made = _calls(macro, lines.calls, rows, picked.numbers)
            else:
                made = [lines.calls[line] for line in rows[:, 0].tolist()]
            calls.update(zip(places.tolist(), made, strict=True))

        written: list[list[Call]] = [[] for _ in corpus.subprograms]
        owners = subprogram.tolist()
        for place in sorted(calls):
            written[owners[place]].append(calls[place])
        worst = np.zeros(len(corpus.subprograms))
        np.maximum.at(worst, subprogram, inexactness)
        return Rewriting(list(map(tuple, written)), cover.costs, worst)

    def _command_uses(self, matches: Matches) -> _Uses:
        return _Uses(matches, np.zeros((len(matches.window), 0)), self._deviation(matches))

    def _macro_uses(self, macro: Macro, matches: Matches) -> _Uses:
        lines, language = self.corpus.lines, self.corpus.language
        affine = matching.affine_of(macro, language)
        rows = self.corpus.rows(matches)
        floats = window_floats(lines, rows, affine.signature, language)
        context = window_context(lines, rows)
        fitted = matching.fit(affine, floats, context)
        whole = [p.type.kind is Kind.COUNT for p in macro.parameters if p.type.kind.numeric]
        positive = [type.positive for type in signature_types(affine.signature, language)[0]]
        tolerance = np.where(affine.counts, 1e-5, self.corpus.objective.tolerance + ROUNDING)

        numbers, sound = np.zeros_like(fitted), np.zeros(len(rows), bool)
        for decimals in _DECIMALS:
            rounded = np.where(whole, fitted.round(), fitted.round(decimals))
            numbers[~sound] = rounded[~sound]
            made = numbers @ affine.basis.T + context @ affine.offset.T
            residuals = np.abs(made - floats)
            sound = (residuals <= tolerance).all(axis=1)
            sound &= (made[:, positive] >= _LEAST_POSITIVE).all(axis=1)
        error = residuals.sum(axis=1)
        inexactness = np.where(error < ROUNDING, 0, error) + self._deviation(matches)
        return _where(_Uses(matches, numbers, inexactness), sound)

    def _deviation(self, matches: Matches) -> Float[np.ndarray, " matches"]:
        return self.corpus.lines.deviation[self.corpus.rows(matches)].max(axis=1)


def _where(uses: _Uses, kept: np.ndarray) -> _Uses:
    return _Uses(uses.matches.where(kept), uses.numbers[kept], uses.inexactness[kept])


def _calls(
    macro: Macro,
    lines: Sequence[Call],
    rows: Int[np.ndarray, "calls length"],
    numbers: Float[np.ndarray, "calls numbers"],
) -> list[Call]:
    """The calls to a macro that stand for some rows of lines, made a parameter at a time."""
    covered = [[lines[line] for line in column] for column in rows.T.tolist()]
    places = {
        formal: (line, slot)
        for line, call in enumerate(macro.body)
        for slot, formal in enumerate(call.arguments)
        if isinstance(formal, str)
    }
    fitted, arguments = iter(numbers.T), []
    for name, type in macro.parameters:
        if type.kind.numeric:
            arguments.append(
                next(fitted).astype(int if type.kind is Kind.COUNT else float).tolist()
            )
        else:
            line, slot = places[name]
            arguments.append([call.arguments[slot] for call in covered[line]])
    making = (calls for mine, calls in zip(macro.body, covered, strict=True) if mine.results)
    results = [[call.results[0] for call in calls] for calls in making]

    def by_call(columns: list[list]) -> Iterable[tuple]:
        return zip(*columns, strict=True) if columns else [()] * len(rows)

    return list(map(Call, itertools.repeat(macro.name), by_call(arguments), by_call(results)))
