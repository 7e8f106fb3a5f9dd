"""Rewrites programs with a library's macros, within a bound on drift."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from shapemod_jax import limits
from shapemod_jax.errors import InputError
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.naming.parts import name_parts
from shapemod_jax.naming.roles import Roles, roles_in
from shapemod_jax.pipeline.preparing import Prepared, prepare
from shapemod_jax.scoring.objective import Objective
from shapemod_jax.scoring.rewriting import Rewriter, Rewriting
from shapemod_jax.shapes.drift import Drift, drift, outlines
from shapemod_jax.shapes.language import Outline, ShapeLanguage, language_of

MAX_DRIFT = 0.1  # A twentieth of a shape's diagonal.
_GENTLE_ROUNDS = 16  # After these, a shape that still drifts too far gets exact calls only.
_TOGETHER = 4096  # Shapes whose outlines are kept at one time.
_TIGHTEN = 0.85  # A round allows this share of the inexactness of a sub-program's worst call.


class Refactoring(NamedTuple):
    programs: list[Program]
    objective: float  # Of these programs.
    unbounded: float  # What the objective is with no bound on drift.
    drifts: Float[np.ndarray, " programs"] | None  # None for a language that makes no shapes.
    held_names: list[str]  # Of the shapes that would have drifted past the bound.
    goals: Sequence[Outline] = ()  # What the drift is measured from.

    @property
    def held(self) -> int:
        return len(self.held_names)

    def with_roles(self) -> tuple[list[Program], list[Roles]]:
        """The programs, with their parts named if their language does that, and what those are."""
        roles = roles_in(self.goals)
        if not self._names_parts:
            return self.programs, roles
        named = list(map(name_parts, self.programs, roles, self.goals))
        return [program for program, _ in named], [renamed for _, renamed in named]

    def named(self) -> list[Program]:
        """The programs of `with_roles`, for people to read."""
        return self.with_roles()[0] if self._names_parts else self.programs

    @property
    def _names_parts(self) -> bool:
        return bool(self.goals) and language_of(self.programs[0]).names_parts


def refactor(
    programs: Sequence[Program],
    library: Library,
    *,
    objective: Objective | None = None,
    max_drift: float | None = MAX_DRIFT,
    on_held: Callable[[list[str]], None] | None = None,
) -> list[Program]:
    """Returns the cheapest version of each program that the library allows.

    Args:
      programs: They are converted, if the library is in another shape language.
      library: The macros to use.
      objective: What is cheap. Without it, the language's own weights.
      max_drift: No corner of a shape moves further than this. `math.inf` or `None` lifts it.
      on_held: Called if that bound acts, with the names of the programs that got more exact calls
        than their cheapest.
    """
    prepared = prepare(programs, objective, library.language)
    refactoring = refactor_prepared(prepared, library, max_drift)
    if on_held and refactoring.held_names:
        on_held(refactoring.held_names)
    return refactoring.named()


def refactor_prepared(
    prepared: Prepared, library: Library, max_drift: float | None = MAX_DRIFT
) -> Refactoring:
    """Refactors prepared programs, and executes them to find their drift."""
    corpus, language = prepared.corpus, library.language
    max_drift = math.inf if max_drift is None else max_drift
    if language != corpus.language:
        raise InputError("the library is for another language than the programs")
    if not max_drift >= 0:
        raise InputError(f"max_drift must be 0 or more, found {max_drift}")

    rewriter = Rewriter(corpus, library.callable)
    rewriting = rewriter.rewrite()
    unbounded = corpus.objective.total(len(library.public), rewriting.costs)
    shapes = Versions(prepared, library)
    everything = range(len(prepared.programs))
    if not isinstance(language, ShapeLanguage):
        programs = [shapes.rebuilt(rewriting.calls, index) for index in everything]
        return Refactoring(programs, unbounded, unbounded, None, [])

    # With no bound, a part that has collapsed is still too far gone.
    bound = min(max_drift, limits.MAGNITUDE)
    caps = np.full(len(corpus.subprograms), np.inf)
    shapes.update(rewriting, caps, everything)
    far = [index for index in everything if shapes.drifts[index].distance > bound]
    held = [prepared.programs[index].name for index in far]
    for attempt in range(_GENTLE_ROUNDS + 1):
        if not far:
            break
        for index in far:
            suspects = shapes.suspects(index)
            blamed = suspects[rewriting.inexactness[suspects].argmax()]
            caps[blamed] = _TIGHTEN * rewriting.inexactness[blamed]
            if attempt == _GENTLE_ROUNDS:
                caps[prepared.places[index]] = 0
        rewriting = rewriter.rewrite(caps, [s for index in far for s in prepared.places[index]])
        shapes.update(rewriting, caps, far)
        far = [index for index in far if shapes.drifts[index].distance > bound]

    programs = [shapes.programs[index] for index in everything]
    distances = np.array([shapes.drifts[index].distance for index in everything])
    # Exact calls can still be too far off: conversion simplifies, and rounding can tip an
    # executor into another case. Such a shape gets no macros.
    sources = [prepared.sources[index] for index in far]
    goals = list(prepared.goals)
    plain, plain_goals = sources, [goals[index] for index in far]
    if far and prepared.is_converted:
        plain, _, plain_goals = language.conversion(sources, corpus.objective.tolerance, exact=True)
    for index, program, goal, made in zip(far, plain, plain_goals, outlines(plain), strict=True):
        programs[index] = dataclasses.replace(program, library=library)
        distances[index], goals[index] = drift(goal, made).distance, goal
    objective = corpus.objective.total(len(library.public), rewriting.costs)
    return Refactoring(programs, objective, unbounded, distances, held, goals)


class Versions:
    """The latest version of each program, and how far it has drifted from its source."""

    def __init__(self, prepared: Prepared, library: Library) -> None:
        self._prepared, self._library = prepared, library
        self.programs: dict[int, Program] = {}
        self.drifts: dict[int, Drift] = {}

    def suspects(self, index: int) -> list[int]:
        """The sub-programs that place a program's worst corner, from the root down."""
        names = (subprogram.name for subprogram in self._prepared.programs[index].subprograms)
        numbers = dict(zip(names, self._prepared.places[index], strict=True))
        return [numbers[name] for name in self.drifts[index].subprograms]

    def rebuilt(self, calls: Sequence[tuple[Call, ...]], index: int) -> Program:
        original = self._prepared.programs[index]
        pairs = zip(original.subprograms, self._prepared.places[index], strict=True)
        subprograms = tuple([SubProgram(sub.name, sub.header, calls[n]) for sub, n in pairs])
        return Program(original.name, subprograms, self._library)

    def update(
        self, rewriting: Rewriting, caps: Float[np.ndarray, " subprograms"], indices: Sequence[int]
    ) -> None:
        """Takes some programs from a rewriting that was held to `caps`, and executes them."""
        language = language_of(self._prepared.programs[0])
        tolerances = caps.clip(max=self._prepared.corpus.objective.tolerance).tolist()
        calls = list(rewriting.calls)
        for place in (place for index in indices for place in self._prepared.places[index]):
            calls[place] = language.shorten(calls[place], tolerances[place])
        programs = [self.rebuilt(calls, index) for index in indices]
        goals = [self._prepared.goals[index] for index in indices]
        for start in range(0, len(programs), _TOGETHER):
            some = slice(start, start + _TOGETHER)
            if language.refits:
                versions = language.refit(programs[some], goals[some])
            else:
                versions = list(zip(programs[some], outlines(programs[some]), strict=True))
            for index, goal, (program, made) in zip(
                indices[some], goals[some], versions, strict=True
            ):
                self.programs[index], self.drifts[index] = program, drift(goal, made)
