"""Flags that several commands share, and the reading of what they name."""

from __future__ import annotations

from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from shapemod_jax.cli import console
from shapemod_jax.errors import InputError


def define_programs(flags: FlagValues, *, otherwise: str | None = None) -> None:
    """Adds `--programs`, which is required unless `otherwise` says what stands in for it."""
    text = "A program file, or a folder or zip of them. May be repeated."
    text += f" Without it: {otherwise}." if otherwise else " Required."
    absl_flags.DEFINE_multi_string("programs", None, text, flag_values=flags)
    if not otherwise:
        require(flags, "programs")
    text = "Leave out programs that cannot be read, with a warning, and do not stop."
    absl_flags.DEFINE_bool("skip_bad", False, text, flag_values=flags)


def define_library(flags: FlagValues, text: str, *, required: bool = False) -> None:
    text += " A library.txt, or the authors' notation as .py or .json."
    absl_flags.DEFINE_string("library", None, text + " Required." * required, flag_values=flags)
    if required:
        require(flags, "library")


def define_out(flags: FlagValues, text: str) -> None:
    absl_flags.DEFINE_string("out", None, f"{text} Required.", flag_values=flags)
    require(flags, "out")
    text = "Replace what --out already holds under the same names."
    absl_flags.DEFINE_bool("overwrite", False, text, flag_values=flags)


def define_seed(flags: FlagValues) -> None:
    text = "The same seed gives the same result."
    absl_flags.DEFINE_integer("seed", 0, text, 0, 2**31 - 1, flag_values=flags)


def require(flags: FlagValues, name: str) -> None:
    absl_flags.register_validator(name, bool, "is required", flag_values=flags)


def library(flags: FlagValues) -> sm.Library:
    """The library that `--library` names, or the one without macros."""
    from shapemod_jax.assembly.commands import NO_MACROS

    return sm.read_library(flags.library) if flags.library else NO_MACROS


def programs(flags: FlagValues, library: sm.Library) -> list[sm.Program]:
    """The programs that `--programs` names."""

    def skip(error: InputError) -> None:
        console.note(f"Skipped {error}")

    return sm.read_programs(flags.programs, library, on_error=skip if flags.skip_bad else None)
