"""Reads programs and libraries from files, in whichever language and notation they are."""

from collections.abc import Callable, Iterable

from shapemod_jax import inputs
from shapemod_jax.assembly import dialects, notation
from shapemod_jax.assembly.commands import NO_MACROS, SHAPE_ASSEMBLY
from shapemod_jax.errors import InputError, located
from shapemod_jax.inputs import PathLike
from shapemod_jax.language import library_text, program_text, syntax
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program


def parse_program(text: str, name: str = "program", library: Library = NO_MACROS) -> Program:
    """Reads the text of a program that may call the library's macros."""
    if library.language == SHAPE_ASSEMBLY:
        return dialects.parse_program(text, name, library)
    return program_text.parse_program(text, name, library)


def parse_library(text: str, language: Language = SHAPE_ASSEMBLY) -> Library:
    """Reads the text of a library, in our form or in the authors' notation."""
    if language == SHAPE_ASSEMBLY and notation.is_notation(text):
        return notation.parse_notation(text)
    return library_text.parse_library(text, language)


def read_library(path: PathLike, language: Language = SHAPE_ASSEMBLY) -> Library:
    """Reads a `library.txt`, a `shapemod_dsl.py`, or the latter as JSON."""
    with located(path):
        return parse_library(inputs.read_text(path), language)


def read_programs(
    paths: PathLike | Iterable[PathLike],
    library: Library = NO_MACROS,
    *,
    on_error: Callable[[InputError], None] | None = None,
) -> list[Program]:
    """Reads the `.txt` programs in files, folders and zips.

    Args:
      paths: One path or several. A run folder will do: its `library.txt` is passed over.
      library: The language of the programs, and the macros that they may call.
      on_error: Called for each bad file, which is then left out. Without it, one error lists
        every bad file.
    """
    paths = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    files = inputs.find_files(paths, {".txt"})
    programs, errors = [], []
    for file, name in zip(files, inputs.distinct_names([file.path for file in files]), strict=True):
        try:
            with located(file.path):
                text = inputs.decode(file.read())
                if len(files) == 1 or syntax.marked_kind(text) in (None, "program"):
                    programs.append(parse_program(text, name, library))
        except InputError as error:
            errors.append(error)

    if len(files) == 1 and errors:
        raise errors[0]
    if errors and on_error is None:
        advice = f"{len(errors)} of {len(files)} files are bad; mend them or pass --skip_bad"
        raise InputError("\n".join([*map(str, errors), advice]))
    for fault in errors if on_error else ():
        on_error(fault)  # type: ignore[misc]
    if not programs:
        raise InputError("holds no program that can be read", file=", ".join(map(str, paths)))
    return programs
