"""Rewrite programs with a library's macros.

Writes OUT/NAME.txt for each program: the cheapest version over all valid orders and respellings.
Programs are converted first, if the library is in another shape language.
"""

import statistics

from absl.flags import FlagValues

import shapemod_jax as sm
from shapemod_jax.cli import console, options, runtime


def define(flags: FlagValues) -> None:
    options.define_programs(flags)
    options.define_library(flags, "The macros to use.", required=True)
    options.define_out(flags, "The folder to write.")
    options.define_max_drift(flags)
    options.define_language(flags)
    options.define_objective(flags)
    runtime.define_devices(flags)


@runtime.collector_paused()
def run(flags: FlagValues) -> None:
    from shapemod_jax import devices
    from shapemod_jax.pipeline.preparing import prepare
    from shapemod_jax.pipeline.refactoring import refactor_prepared

    library = options.library(flags)
    originals = options.programs(flags, library, to_execute=True)
    options.check_out(flags, originals)
    weights = options.objective(flags, library.language)
    prepared = prepare(originals, weights, library.language)
    result = refactor_prepared(prepared, library, flags.max_drift)
    programs, drifts = result.named(), result.drifts
    objective, unbounded, held = result.objective, result.unbounded, result.held
    if devices.is_writer():
        sm.write_programs(flags.out, programs, overwrite=flags.overwrite)
    options.note_bounded(prepared.bounded)
    console.say(f"Refactored {console.counted(len(programs), 'program')} into {flags.out}")
    console.say(f"Objective: {objective:.2f}")
    if drifts is not None:
        console.say(f"Drift: median {statistics.median(drifts):.4f}, at most {max(drifts):.4f}")
    options.note_held(held, flags.max_drift)
    if held:
        cost = objective - unbounded
        console.say(
            f"The bound on drift costs {cost:.2f}: without it the objective is {unbounded:.2f}"
        )
