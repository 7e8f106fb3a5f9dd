"""Brings programs into the library that a model reads and writes."""

from collections.abc import Sequence

from shapemod_jax.errors import InputError
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program, expand
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.pipeline.refactoring import MAX_DRIFT, refactor_prepared
from shapemod_jax.shapes.language import ShapeLanguage


def written_in(library: Library, programs: Sequence[Program]) -> list[Program]:
    """Refactors programs with a library, except those that call its macros already."""
    return written_within(MAX_DRIFT, library, programs)[0]


def written_within(
    max_drift: float, library: Library, programs: Sequence[Program]
) -> tuple[list[Program], int]:
    """`written_in` under a bound on drift, and how many shapes would have drifted past it."""
    language = library.language
    if not isinstance(language, ShapeLanguage):
        raise InputError("only programs in ShapeAssembly or Layout can be modelled")
    if not library.macros and all(program.library.language == language for program in programs):
        return [expand(program) for program in programs], 0

    def is_ready(program: Program) -> bool:
        called = {call.function for sub in program.subprograms for call in sub.calls}
        return program.library == library and not called <= language.by_name.keys()

    ready = list(map(is_ready, programs))
    others = [program for program, done in zip(programs, ready, strict=True) if not done]
    if not others:
        return list(programs), 0
    refactoring = refactor_prepared(prepare(others, None, library.language), library, max_drift)
    refactored = iter(refactoring.programs)
    written = [p if done else next(refactored) for p, done in zip(programs, ready, strict=True)]
    return written, refactoring.held
