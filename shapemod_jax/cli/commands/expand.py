"""Rewrite programs without macros, in the classic dialect that the authors' tools run.

Writes OUT/NAME.txt for each program.
"""

from absl.flags import FlagValues

import shapemod_jax as sm
from shapemod_jax import outputs
from shapemod_jax.cli import console, options


def define(flags: FlagValues) -> None:
    options.define_programs(flags)
    options.define_library(flags, "The macros that the programs call.")
    options.define_out(flags, "The folder to write.")


def run(flags: FlagValues) -> None:
    outputs.check_free(flags.out, overwrite=flags.overwrite)
    programs = options.programs(flags, options.library(flags))
    with outputs.write_folder(flags.out, overwrite=flags.overwrite) as folder:
        for program in programs:
            (folder / f"{program.name}.txt").write_bytes(sm.format_classic(program).encode())
    console.say(f"Expanded {len(programs):,} programs into {flags.out}")
