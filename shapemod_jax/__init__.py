"""Discovers macros in shape programs. The names below are the whole public API.

They are imported on first use, so that the command line can print its help without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shapemod_jax.assembly.dialects import format_classic as format_classic
    from shapemod_jax.assembly.executor import execute as execute
    from shapemod_jax.assembly.furniture import furniture as furniture
    from shapemod_jax.discovering import discover as discover
    from shapemod_jax.discovery.objective import Objective as Objective
    from shapemod_jax.errors import InputError as InputError
    from shapemod_jax.exporting import export as export
    from shapemod_jax.geometry.boxes import Boxes as Boxes
    from shapemod_jax.language.grammar import Language as Language
    from shapemod_jax.language.library import Library as Library
    from shapemod_jax.language.library_text import format_library as format_library
    from shapemod_jax.language.program import Program as Program
    from shapemod_jax.language.program import expand as expand
    from shapemod_jax.language.program_text import format_program as format_program
    from shapemod_jax.loading import parse_library as parse_library
    from shapemod_jax.loading import parse_program as parse_program
    from shapemod_jax.loading import read_language as read_language
    from shapemod_jax.loading import read_libraries as read_libraries
    from shapemod_jax.loading import read_library as read_library
    from shapemod_jax.loading import read_programs as read_programs
    from shapemod_jax.loading import write_programs as write_programs
    from shapemod_jax.refactoring import refactor as refactor
    from shapemod_jax.runs import Discovery as Discovery
    from shapemod_jax.scoring import Score as Score
    from shapemod_jax.scoring import Scorer as Scorer
    from shapemod_jax.scoring import score as score

_HOMES = {
    "Boxes": "geometry.boxes",
    "Discovery": "runs",
    "InputError": "errors",
    "Language": "language.grammar",
    "Library": "language.library",
    "Objective": "discovery.objective",
    "Program": "language.program",
    "Score": "scoring",
    "Scorer": "scoring",
    "discover": "discovering",
    "execute": "assembly.executor",
    "expand": "language.program",
    "export": "exporting",
    "format_classic": "assembly.dialects",
    "format_library": "language.library_text",
    "format_program": "language.program_text",
    "furniture": "assembly.furniture",
    "parse_library": "loading",
    "parse_program": "loading",
    "read_language": "loading",
    "read_libraries": "loading",
    "read_library": "loading",
    "read_programs": "loading",
    "refactor": "refactoring",
    "score": "scoring",
    "write_programs": "loading",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
