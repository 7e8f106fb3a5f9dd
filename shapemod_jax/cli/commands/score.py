"""Score libraries exactly on a collection of programs.

Prints a row for each library: the objective, the macros, and the calls and arguments of a mean
shape. Files keep the order that they are given in; with a folder, rows are ranked, best first.
Programs that call macros are read with the first library.
"""

import json

from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from shapemod_jax.cli import console, options, runtime


def define(flags: FlagValues) -> None:
    options.define_programs(flags)
    text = "A library, or a folder or zip of them. May be repeated. Without it: no macros."
    absl_flags.DEFINE_multi_string("library", [], text, flag_values=flags)
    absl_flags.DEFINE_bool("json", False, "Print one JSON object a line.", flag_values=flags)
    absl_flags.DEFINE_bool("csv", False, "Print CSV.", flag_values=flags)
    absl_flags.mark_bool_flags_as_mutual_exclusive(["json", "csv"], flag_values=flags)
    options.define_language(flags)
    options.define_objective(flags)
    runtime.define_devices(flags)


def run(flags: FlagValues) -> None:
    language = options.language(flags)
    with console.progress(after=2.0) as progress:
        found = [
            sm.read_libraries(path, language, on_error=options.on_error(flags), progress=progress)
            for path in flags.library
        ]
    named = [pair for folder in found for pair in folder.items()]
    named = named or [("none", sm.Library(language))]
    runtime.check_same("the libraries", lambda: [sm.format_library(pair[1]) for pair in named])
    # Unless flags say otherwise, each library is judged by its own language's weights.
    is_weighted = flags.weight or flags.preset != "standard"
    objective = options.objective(flags, named[0][1].language) if is_weighted else None
    scorer = sm.Scorer(options.programs(flags, named[0][1], to_execute=True), objective=objective)
    with console.progress(after=2.0) as progress:
        scores = scorer.score([library for _, library in named], progress=progress)
    options.note_bounded(scorer.bounded)

    pairs = list(zip(named, scores, strict=True))
    if any(len(folder) > 1 for folder in found):
        pairs.sort(key=lambda pair: pair[1].objective)
    rows = [{"library": name, **score.figures()} for (name, _), score in pairs]
    if flags.json:
        console.say("\n".join(map(json.dumps, rows)))
    else:
        show = console.csv_table if flags.csv else console.table
        show(list(rows[0]), [list(row.values()) for row in rows])
