"""Measure a set of programs: whether they stand, how real they look, and how new they are.

Novelty needs --training. 1-nearest-neighbour accuracy and coverage need --validation, whose shapes
get a row of their own. The Fréchet distance and % fool need both. The sets may be in different
languages. A file that cannot be read counts as a failed shape.
"""

import json

from absl import flags as absl_flags
from absl.flags import FlagValues

from shapemod_jax.cli import console, options, runtime
from shapemod_jax.errors import InputError
from shapemod_jax.files import outputs

_MOST_FAULTS = 10  # That are shown. All are counted.
_TABLES = (
    ("shapes", "failed", "parts", "rooted", "stable", "stable_in_drop", "drop_agreement"),
    ("jumbled", "crossing", "outside"),
    ("distinct", "copies", "geometry_distance", "program_distance"),
    ("frechet", "fool", "fool_accuracy", "one_nn", "coverage"),
)


def define(flags: FlagValues) -> None:
    text = "The programs to measure: a file, a folder or a zip. May be repeated. Required."
    absl_flags.DEFINE_multi_string("programs", None, text, flag_values=flags)
    options.require(flags, "programs")
    options.define_library(flags, "The macros that the programs call.")
    text = "The programs that the generator learnt from. May be repeated."
    absl_flags.DEFINE_multi_string("training", None, text, flag_values=flags)
    text = "Real programs that it never saw. May be repeated."
    absl_flags.DEFINE_multi_string("validation", None, text, flag_values=flags)
    text = "Also simulate a drop of each shape. Needs the physics extra."
    absl_flags.DEFINE_bool("drop", False, text, flag_values=flags)
    text = "Leave out novelty, and the measures that need a network."
    absl_flags.DEFINE_bool("quick", False, text, flag_values=flags)
    text = "Small networks, or the paper's PointNets, which need an accelerator."
    absl_flags.DEFINE_enum("preset", "cpu", ["cpu", "paper"], text, flag_values=flags)
    absl_flags.DEFINE_bool("json", False, "Print one JSON object a set.", flag_values=flags)
    text = "With --training: a file for each shape's nearest training shapes, as JSON lines."
    absl_flags.DEFINE_string("neighbours", None, text, flag_values=flags)
    absl_flags.DEFINE_bool("overwrite", False, "Replace that file.", flag_values=flags)
    options.define_seed(flags)
    runtime.define_devices(flags, split_cpu=False)


def run(flags: FlagValues) -> None:
    from shapemod_jax import devices
    from shapemod_jax.metrics.evaluation import Evaluator

    if flags.neighbours and not flags.training:
        raise InputError("--neighbours needs --training")
    if flags.neighbours and flags.quick:
        raise InputError("--quick does not look for the shapes that --neighbours writes")
    library = options.library(flags)
    faults: list[InputError] = []
    try:
        programs = options.read_programs(flags.programs, library, on_error=faults.append)
    finally:
        for fault in faults[:_MOST_FAULTS]:
            console.note(f"Failed: {fault}")
    real = [
        options.read_programs(p, library) if p else [] for p in (flags.training, flags.validation)
    ]
    if flags.neighbours:
        outputs.check_free(flags.neighbours, overwrite=flags.overwrite)
    with console.progress() as progress:
        evaluator = Evaluator(
            *real, drop=flags.drop, preset=flags.preset, seed=flags.seed, progress=progress
        )
        results = {
            "programs": evaluator.measure(programs, unreadable=len(faults), quick=flags.quick)
        }
        if flags.validation:
            results["real"] = evaluator.real(quick=flags.quick)
    for name, result in results.items():
        if result.copies is not None and result.program_distance is None:
            console.note(
                f"The set '{name}' and --training are not all in one language, so it has no "
                "program_distance, and its copies are by geometry alone."
            )

    if flags.neighbours and devices.is_writer():
        lines = (json.dumps(row._asdict()) + "\n" for row in sorted(results["programs"].neighbours))
        outputs.write_file(flags.neighbours, "".join(lines), overwrite=flags.overwrite)
    figures = {name: result.figures() for name, result in results.items()}
    if flags.json:
        for name, measured in figures.items():
            console.say(json.dumps({"set": name, **measured}))
    else:
        for table in _TABLES:
            if measures := [measure for measure in table if measure in figures["programs"]]:
                rows = [
                    [name, *(measured.get(m, "") for m in measures)]
                    for name, measured in figures.items()
                ]
                console.table(["set", *measures], rows)
                console.say("")
