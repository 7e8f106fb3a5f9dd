"""Programs and libraries as files, in whichever language and notation they are."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from shapemod_jax.assembly.language import NO_MACROS, SHAPE_ASSEMBLY
from shapemod_jax.errors import InputError, located, quoted
from shapemod_jax.files import inputs, outputs, provenance
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.language import library_text, program_text, syntax
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.language_text import parse_language
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program
from shapemod_jax.layout.language import LAYOUT
from shapemod_jax.progress import Progress, silent
from shapemod_jax.shapes.language import ShapeLanguage, language_of

LIBRARY_FILE = "library.txt"
SHAPE_LANGUAGES = (SHAPE_ASSEMBLY, LAYOUT)
_RECORDS = ("summary.json", "checkpoint.json", "model.json", "result.json")
Parsed = TypeVar("Parsed")


def parse_program(text: str, name: str = "program", library: Library = NO_MACROS) -> Program:
    """Reads the text of a program that may call the library's macros.

    A program in another shape language than the library's is read too, but can call none.
    """
    if not isinstance(library.language, ShapeLanguage):
        return program_text.parse_program(text, name, library)
    language = _written_in(text, library.language)
    if language != library.language:
        library = Library(language)
    return language.parse_program(text, name, library)


def parse_library(text: str, language: Language = SHAPE_ASSEMBLY) -> Library:
    """Reads the text of a library, in any shape language and notation, or in a given language."""
    if isinstance(language, ShapeLanguage):
        return _written_in(text, language).parse_library(text)
    return library_text.parse_library(text, language)


def read_library(path: PathLike, language: Language = SHAPE_ASSEMBLY) -> Library:
    """Reads a `library.txt` or a folder that has one, a `shapemod_dsl.py`, or that as JSON."""
    if Path(path, LIBRARY_FILE).is_file():
        path = Path(path, LIBRARY_FILE)
    with located(path):
        return provenance.attach(parse_library(inputs.read_text(path), language), path)


def read_libraries(
    path: PathLike,
    language: Language = SHAPE_ASSEMBLY,
    *,
    on_error: Callable[[InputError], None] | None = None,
    progress: Progress = silent,
) -> dict[str, Library]:
    """Reads a library file, or those in a folder or a zip, and returns them by path.

    The folder of a run, a model or an inference result stands for its `library.txt`.
    """
    files = inputs.find_files([path], {".txt", ".py", ".json"})
    paths = {file.path for file in files}
    marked = {p.parent for p in paths if p.name in _RECORDS}
    runs = {folder for folder in marked if folder / LIBRARY_FILE in paths}
    files = [f for f in files if f.path.name == LIBRARY_FILE or runs.isdisjoint(f.path.parents)]
    libraries = _read_each(files, lambda text, _: parse_library(text, language), on_error, progress)
    return {str(files[index].path): library for index, library in libraries.items()}


def find_library(programs: PathLike) -> Path | None:
    """The `library.txt` beside programs, as `infer` leaves it, or above a run's `programs`."""
    path = Path(programs).resolve()
    folder = path if path.is_dir() else path.parent
    folders = [folder, folder.parent] if folder.name == "programs" else [folder]
    found = (place / LIBRARY_FILE for place in folders)
    return next((file for file in found if file.is_file()), None)


def read_language(path: PathLike) -> Language:
    """Reads the description of a language."""
    with located(path):
        return parse_language(inputs.read_text(path))


def read_programs(
    paths: PathLike | Iterable[PathLike],
    library: Library = NO_MACROS,
    *,
    on_error: Callable[[InputError], None] | None = None,
    progress: Progress = silent,
) -> list[Program]:
    """Reads the `.txt` programs in files, folders and zips.

    Args:
      paths: One path or several. A run folder will do: its `library.txt` is passed over.
      library: The language of the programs, and the macros that they may call.
      on_error: Called for each bad file, which is then left out. Without it, one error lists
        every bad file.
      progress: Called with a line of text and the share of the files that is read.
    """
    paths = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    files = inputs.find_files(paths, {".txt"})
    names = inputs.distinct_names([file.path for file in files])

    def parse(text: str, index: int) -> Program | None:
        is_other = len(files) > 1 and syntax.marked_kind(text) not in (None, "program")
        return None if is_other else parse_program(text, names[index], library)

    programs = [
        program for program in _read_each(files, parse, on_error, progress).values() if program
    ]
    if not programs:
        raise InputError("holds no program that can be read", file=", ".join(map(str, paths)))
    return programs


def format_classic(program: Program) -> str:
    """Writes a shape without macros in the classic dialect, which the authors' tools run."""
    return language_of(program).format_classic(program)


@outputs.claiming("folder")
def write_programs(
    folder: PathLike, programs: Iterable[Program], *, classic: bool = False, overwrite: bool = False
) -> None:
    """Writes `NAME.txt` for each program: as it is, or without macros in the classic dialect."""
    write = format_classic if classic else program_text.format_program
    with outputs.write_folder(folder, overwrite=overwrite) as staged:
        for program in programs:
            name = f"{program.name}.txt"
            if not outputs.write_new(staged, name, write(program).encode()):
                raise InputError(f"a file cannot be named {quoted(program.name)}, or not twice")


def _written_in(text: str, expected: ShapeLanguage) -> ShapeLanguage:
    if expected.recognises(text):
        return expected
    return next((other for other in SHAPE_LANGUAGES if other.recognises(text)), expected)


def _read_each(
    files: Sequence[inputs.InputFile],
    parse: Callable[[str, int], Parsed],
    on_error: Callable[[InputError], None] | None,
    progress: Progress,
) -> dict[int, Parsed]:
    """Parses every file, by index, so that all the bad ones can be named at once."""
    parsed = {}
    errors: list[InputError] = []
    for index, file in enumerate(inputs.reporting(files, progress)):
        try:
            with located(file.path):
                parsed[index] = parse(inputs.decode(file.read()), index)
            if parsed[index] is not None:
                provenance.attach(parsed[index], file.path)
        except InputError as error:
            if len(files) == 1:
                raise
            (on_error or errors.append)(error)
    if errors:
        advice = f"{len(errors)} of {len(files)} files are bad; mend them or pass --skip_bad"
        raise InputError("\n".join([*map(str, errors), advice]))
    return parsed
