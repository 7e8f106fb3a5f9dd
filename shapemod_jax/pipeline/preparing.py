"""Prepares programs once, for every verb that then tries libraries on them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from shapemod_jax.errors import InputError
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.program import Program, expand
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.lines import as_written
from shapemod_jax.scoring.objective import STANDARD, Objective
from shapemod_jax.shapes.drift import outlines
from shapemod_jax.shapes.language import Outline, ShapeLanguage


@dataclass(frozen=True)
class Prepared:
    """Programs without macros, and the corpus of all their sub-programs, in the same order."""

    programs: list[Program]
    corpus: Corpus
    sources: list[Program]  # The same before any conversion to the corpus's language.
    known_goals: list[Outline] | None = None

    @property
    def is_converted(self) -> bool:
        return self.sources is not self.programs

    @cached_property
    def goals(self) -> list[Outline]:
        """Where the sources' leaves are, under the programs' names. Drift is measured from here."""
        return self.known_goals or outlines(self.programs)

    @cached_property
    def places(self) -> list[range]:
        """Where each program's sub-programs are in the corpus."""
        ends = list(itertools.accumulate(len(program.subprograms) for program in self.programs))
        return list(map(range, [0, *ends], ends))

    def sample(self, most: int) -> "Prepared":
        """Some shapes, evenly spaced, without preparing them again."""
        if len(self.programs) <= most:
            return self
        some, corpus = slice(None, None, -(-len(self.programs) // most)), self.corpus
        spelled = [corpus.subprograms[place] for places in self.places[some] for place in places]
        programs = self.programs[some]
        sources = self.sources[some] if self.is_converted else programs
        smaller = Corpus(spelled, corpus.language, corpus.objective)
        return Prepared(programs, smaller, sources, self.goals[some])

    @property
    def bounded(self) -> list[str]:
        """The programs that are too large for all their orders to be searched, by name."""
        names = [program.name for program in self.programs for _ in program.subprograms]
        return list(dict.fromkeys(names[subprogram] for subprogram in self.corpus.bounded))


def prepare(
    programs: Sequence[Program],
    objective: Objective | None = None,
    language: Language | None = None,
) -> Prepared:
    """Expands the programs' macros, and finds the other ways to write each block.

    Shapes are converted to `language`, if that is another than theirs.
    """
    written_in = common_language(programs)
    language = language or written_in
    objective = objective or default_objective(language)
    sources = [expand(program) for program in programs]
    if language != written_in:
        if not (isinstance(language, ShapeLanguage) and isinstance(written_in, ShapeLanguage)):
            raise InputError("the library is for another language than the programs")
        converted, spelled, goals = language.conversion(sources, objective.tolerance)
        return Prepared(converted, Corpus(spelled, language, objective), sources, goals)
    subprograms = [subprogram for program in sources for subprogram in program.subprograms]
    if isinstance(language, ShapeLanguage):
        spelled = language.respell(subprograms, objective.tolerance)
    else:
        spelled = [as_written(subprogram, language) for subprogram in subprograms]
    return Prepared(sources, Corpus(spelled, language, objective), sources)


def common_language(programs: Sequence[Program]) -> Language:
    if not programs:
        raise InputError("there are no programs")
    language = programs[0].library.language
    if any(program.library.language != language for program in programs):
        raise InputError("the programs are in more than one language")
    return language


def default_objective(language: Language) -> Objective:
    """A shape language's own weights, and for any other the paper's."""
    return language.objective if isinstance(language, ShapeLanguage) else STANDARD
