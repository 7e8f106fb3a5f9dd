"""Flags that several commands share, and the reading of what they name."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from shapemod_jax import settings
from shapemod_jax.cli import console, runtime
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.files import outputs

_MANY_FILES = 100


def define_programs(flags: FlagValues, *, otherwise: str | None = None) -> None:
    """Adds `--programs`, which is required unless `otherwise` says what stands in for it."""
    text = "A program file, or a folder or zip of them. May be repeated."
    text += f" Without it: {otherwise}." if otherwise else " Required."
    absl_flags.DEFINE_multi_string("programs", None, text, flag_values=flags)
    if not otherwise:
        require(flags, "programs")
    text = "Leave out files that cannot be read, with a warning, and do not stop."
    absl_flags.DEFINE_bool("skip_bad", False, text, flag_values=flags)


def define_library(flags: FlagValues, text: str, *, required: bool = False) -> None:
    text += " A library.txt, a folder that has one, or the authors' notation as .py or .json."
    if required:
        text += " Required."
    absl_flags.DEFINE_string("library", None, text, flag_values=flags)
    if required:
        require(flags, "library")


def define_out(flags: FlagValues, text: str) -> None:
    absl_flags.DEFINE_string("out", None, f"{text} Required.", flag_values=flags)
    require(flags, "out")
    text = "Replace the files of the same names in --out. An input is never replaced."
    absl_flags.DEFINE_bool("overwrite", False, text, flag_values=flags)


def define_seed(flags: FlagValues) -> None:
    text = "The same seed gives the same result."
    absl_flags.DEFINE_integer("seed", 0, text, 0, 2**31 - 1, flag_values=flags)


def define_max_drift(flags: FlagValues) -> None:
    text = "No corner of a shape, which is about 2 across, may move further. 'inf' lifts the bound."
    absl_flags.DEFINE_float("max_drift", 0.1, text, lower_bound=0, flag_values=flags)


def define_language(flags: FlagValues) -> None:
    text = "A TOML file that describes the programs' language, if it is not ShapeAssembly."
    absl_flags.DEFINE_string("language", None, text, flag_values=flags)


def define_objective(flags: FlagValues) -> None:
    text = "The objective's weights. 'editing' prices floats higher, to leave fewer."
    absl_flags.DEFINE_enum("preset", "standard", ["standard", "editing"], text, flag_values=flags)
    text = "NAME=VALUE for macro, call, reference, number, choice, boolean, error or tolerance."
    absl_flags.DEFINE_multi_string("weight", [], f"{text} May be repeated.", flag_values=flags)


def require(flags: FlagValues, name: str) -> None:
    absl_flags.register_validator(name, bool, "is required", flag_values=flags)


def library(flags: FlagValues) -> sm.Library:
    """The library that `--library` names, or the one without macros."""
    spoken = language(flags)
    found = sm.read_library(flags.library, spoken) if flags.library else sm.Library(spoken)
    runtime.check_same("the library", lambda: sm.format_library(found))
    return found


def language(flags: FlagValues) -> sm.Language:
    from shapemod_jax.assembly.language import SHAPE_ASSEMBLY

    given = "language" in flags and flags.language
    return sm.read_language(given) if given else SHAPE_ASSEMBLY


def objective(flags: FlagValues, language: sm.Language) -> sm.Objective:
    """The language's own weights, as `--preset` and `--weight` change them."""
    from shapemod_jax.pipeline.preparing import default_objective
    from shapemod_jax.scoring.objective import PRESETS

    weights = PRESETS[flags.preset] | settings.assignments(flags.weight)
    return settings.changed(default_objective(language), weights)


def programs(
    flags: FlagValues, library: sm.Library, *, to_execute: bool = False
) -> list[sm.Program]:
    """The programs that `--programs` names."""
    return read_programs(flags.programs, library, on_error=on_error(flags), to_execute=to_execute)


def read_programs(
    paths: str | Sequence[str],
    library: sm.Library,
    *,
    on_error: Callable[[InputError], None] | None = None,
    to_execute: bool = False,
) -> list[sm.Program]:
    """Reads programs, and shows progress if that takes long.

    If they are many and `to_execute`, their executor is compiled meanwhile.
    """
    from shapemod_jax.shapes.execution import compile_early

    files = itertools.count(1)
    with console.progress(after=2.0) as show:

        def progress(text: str, share: float) -> None:
            if next(files) == _MANY_FILES and to_execute:
                compile_early(library.language)
            show(text, share)

        found = sm.read_programs(paths, library, on_error=on_error, progress=progress)
    runtime.check_same("the programs", lambda: found)
    return found


def check_out(flags: FlagValues, programs: Sequence[sm.Program]) -> None:
    """Fails before the work if `--out` cannot take a file for each of the programs."""
    names = (f"{program.name}.txt" for program in programs)
    outputs.check_free(flags.out, overwrite=flags.overwrite, names=names)


def on_error(flags: FlagValues) -> Callable[[InputError], None] | None:
    """What to do about a bad file among several: warn with `--skip_bad`, or else stop."""
    return (lambda error: console.note(f"Skipped {error}")) if flags.skip_bad else None


def note_held(count: int, max_drift: float) -> None:
    if count:
        shapes = console.counted(count, "shape")
        cause = (
            "collapsed" if math.isinf(max_drift) else f"drifted past {max_drift:g} (--max_drift)"
        )
        console.note(f"Notice: {shapes} would have {cause}, and got more exact calls instead.")


def note_bounded(names: Sequence[str]) -> None:
    if names:
        listed = ", ".join(map(quoted, names[:3]))
        if len(names) > 3:
            listed += ", ..."
        console.note(
            f"Notice: {len(names):,} of the programs ({listed}) have too many orders to search "
            "them all. A bounded set was searched, so their costs are upper bounds."
        )
