"""Get the authors' programs, splits and libraries, which are for non-commercial use only.

Writes OUT/programs/CATEGORY_SPLIT.zip, OUT/libraries/NAME.json and OUT/LICENSE.txt. Those zips are
the paper's split for inference, and OUT/programs/generation/ holds its split for generation.
"""

from pathlib import Path

from absl import flags as absl_flags
from absl.flags import FlagValues

from shapemod_jax.cli import console, options
from shapemod_jax.files import outputs

_WARNINGS_SHOWN = 20


def define(flags: FlagValues) -> None:
    text = (
        "A copy of the authors' repository: a zip, a folder, or the address of a zip. "
        "Without it: their commit on GitHub."
    )
    absl_flags.DEFINE_string("archive", None, text, flag_values=flags)
    absl_flags.register_validator("archive", lambda a: a != "", "is empty", flag_values=flags)
    options.define_out(flags, "The folder to write.")


def run(flags: FlagValues) -> None:
    from shapemod_jax.datasets.download import ARCHIVE, NOTICE, download

    outputs.check_free(flags.out, overwrite=flags.overwrite)
    console.say(NOTICE)
    with console.progress() as update:
        archive = flags.archive or ARCHIVE
        result = download(flags.out, archive=archive, overwrite=flags.overwrite, progress=update)
    for warning in result.warnings[:_WARNINGS_SHOWN]:
        console.note(warning)
    if more := len(result.warnings[_WARNINGS_SHOWN:]):
        console.note(f"... and {more:,} more warnings")
    rows = [(f"programs/{name}.zip", count) for name, count in result.programs.items()]
    console.table(["File", "Programs"], rows)
    console.say(f"Libraries: {', '.join(result.libraries) or 'none'}")
    first = Path(flags.out, "programs", f"{next(iter(result.programs))}.zip")
    console.say(f"Wrote {flags.out}. Try: shapemod discover --programs {first} --out run")
