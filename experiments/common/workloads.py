"""Larger and fresh inputs for the benchmark, made by jittering real ones."""

import dataclasses
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import shapemod_jax as sm
from experiments.common.experiment import CATEGORIES, Experiment
from shapemod_jax.files import outputs
from shapemod_jax.language.library import Call, Macro
from shapemod_jax.language.linear import Linear

_FLOAT = re.compile(r"bbox = .*|(\d+\.\d+)")  # Its group is empty in the lines that stay.


def write_jittered_copies(original: Path, path: Path, times: int) -> None:
    """Writes a zip of copies of a zip's programs, each float but a bbox's changed by up to 1%."""
    rng, content = np.random.default_rng(0), io.BytesIO()
    with zipfile.ZipFile(original) as source, zipfile.ZipFile(content, "w") as archive:
        for name in sorted(name for name in source.namelist() if name.endswith(".txt")):
            text = source.read(name).decode().replace("%", "%%")
            floats = np.array([number for number in _FLOAT.findall(text) if number], float)
            blanks = _FLOAT.sub(lambda found: "%.4f" if found[1] else found[0], text)
            for copy, row in enumerate(floats * rng.uniform(0.99, 1.01, (times, len(floats)))):
                archive.writestr(f"{Path(name).stem}_{copy}.txt", blanks % tuple(row.tolist()))
    outputs.write_file(path, content.getvalue(), overwrite=True)


def unseen(macro: Macro, name: str, rng: np.random.Generator) -> Macro:
    """A macro that fits about as often as the given one, but is not equal to any other."""

    def jitter(value: Any) -> Any:
        is_tied = isinstance(value, Linear | float) and not (Linear() + value).bare
        return value + round(rng.uniform(0, 0.01), 6) if is_tied else value

    return dataclasses.replace(macro, name=name, body=tuple(_mapped(jitter, c) for c in macro.body))


def unseen_library(library: sm.Library, rng: np.random.Generator) -> sm.Library:
    return sm.Library(library.language, tuple(unseen(m, m.name, rng) for m in library.callable))


def overlapping_libraries(
    experiment: Experiment, count: int, size: int, pool: int
) -> Iterator[sm.Library]:
    """Libraries drawn from one pool of variants of the published macros."""
    rng = np.random.default_rng(0)
    published = [experiment.published(name) for name in (*CATEGORIES, "cross_cat")]
    originals = itertools.cycle(macro for library in published for macro in library.callable)
    macros = [unseen(next(originals), f"macro_{index}", rng) for index in range(pool)]
    for _ in range(count):
        drawn = rng.choice(pool, size, replace=False)
        yield sm.Library(published[0].language, tuple(macros[index] for index in drawn))


def _mapped(function: Any, call: Call) -> Call:
    return call._replace(arguments=tuple(map(function, call.arguments)))
