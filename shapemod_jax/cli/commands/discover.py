"""Find macros that make a collection of programs short.

Writes library.txt, programs/NAME.txt, summary.json and report.html to OUT, and for ShapeAssembly
shapemod_dsl.py. While it runs, OUT/library.txt is the best library so far. If it is stopped, the
same command goes on from the last round.
"""

from pathlib import Path

from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from shapemod_jax import settings
from shapemod_jax.cli import console, options, runtime


def define(flags: FlagValues) -> None:
    options.define_programs(flags, otherwise="the built-in furniture")
    options.define_out(flags, "The run folder.")
    text = "Ours, the paper's Algorithm 1, or the paper's baseline."
    methods = ["default", "paper", "baseline"]
    absl_flags.DEFINE_enum("method", "default", methods, text, flag_values=flags)
    text = "1, 2 or 3: each level searches two to three times as long, for a better library."
    absl_flags.DEFINE_integer("effort", 1, text, 1, 3, flag_values=flags)
    text = "Convert the programs to Layout, whose macros suit editing, and discover there."
    absl_flags.DEFINE_bool("layout", False, text, flag_values=flags)
    options.define_seed(flags)
    options.define_library(flags, "Macros to keep, and to go on from.")
    options.define_language(flags)
    options.define_objective(flags)
    text = "The most parameters that a new macro may have."
    absl_flags.DEFINE_integer("max_parameters", 10, text, 0, 64, flag_values=flags)
    text = "The fewest programs that a new macro must fit. Without it: 20, or in Layout a "
    text += "twenty-fifth of a smaller collection."
    absl_flags.DEFINE_integer("min_shapes", None, text, 1, flag_values=flags)
    text = "NAME=VALUE for a setting of the method, such as rounds=30. May be repeated."
    absl_flags.DEFINE_multi_string("set", [], text, flag_values=flags)
    options.define_max_drift(flags)
    runtime.define_devices(flags)


def _furniture() -> list["sm.Program"]:
    from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
    from shapemod_jax.shapes.execution import compile_early

    compile_early(SHAPE_ASSEMBLY)
    return sm.furniture()


@runtime.collector_paused()
def run(flags: FlagValues) -> None:
    if flags.language and not flags.programs:
        raise sm.InputError("--language needs --programs; the built-in furniture is ShapeAssembly")
    library, out = options.library(flags), Path(flags.out)
    programs = options.programs(flags, library, to_execute=True) if flags.programs else _furniture()
    start = library if flags.library else sm.Library(programs[0].library.language)
    try:
        with console.progress() as progress:
            found = sm.discover(
                programs,
                out=out,
                method=flags.method,
                effort=flags.effort,
                seed=flags.seed,
                library=start,
                layout=flags.layout,
                max_drift=flags.max_drift,
                objective=options.objective(flags, sm.LAYOUT if flags.layout else start.language),
                max_parameters=flags.max_parameters,
                min_shapes=flags.min_shapes,
                settings=settings.assignments(flags.set),
                overwrite=flags.overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        if (out / "checkpoint.json").exists():
            again = "The same command, without --overwrite, goes on from here."
            console.note(f"The best library so far is {out / 'library.txt'}. {again}")
        raise

    options.note_bounded(found.bounded)
    options.note_held(found.held, flags.max_drift)
    before, after = found.before.figures(), found.after.figures()
    console.table(["", *before], [["before", *before.values()], ["after", *after.values()]])
    if not found.library.macros:
        console.say(
            f"The library is empty: no macro both fits {flags.min_shapes or 'enough'} programs "
            f"(--min_shapes) and pays for itself. There are {len(programs):,}."
        )
    console.say(f"Library: {out / 'library.txt'}\nReport:  {out / 'report.html'}")
