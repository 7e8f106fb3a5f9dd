"""Times every stage, on a machine that must be otherwise idle, and beside another checkout.

Whole commands run as new processes with no compilation cache, unless a row says otherwise. Each
row is stored as it ends, so a run can be stopped, or made in pieces with `--stages`,
`--categories` and `--copies`. After a change to the code, give a new `--out`.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from experiments.common import harness, kernels, processes, workloads
from experiments.common.experiment import Experiment, Settings
from experiments.common.tables import Row

MINIATURE = "--stages kernels"

STAGES = ("commands", "batch", "discovery", "layout", "demo", "growth", "throughput", "kernels")
HERE = "this checkout"
_NEW_LIBRARIES = 16

Rows = list[Row]


class Discovery(NamedTuple):
    """A row of the comparison. The other checkout always works in ShapeAssembly."""

    category: str  # Or "built-in".
    copies: int = 1
    layout: bool = False

    @property
    def label(self) -> str:
        times = f" x {self.copies}" if self.copies > 1 else ""
        return f"discover{' --layout' if self.layout else ''}, {self.category}{times}"


def root(checkout: str) -> Path:
    return Path(__file__).parents[1] if checkout == HERE else Path(checkout)


def train_zip(experiment: Experiment, category: str, copies: int = 1) -> Path:
    """A train split, or so many jittered copies of it, which are made once and kept."""
    original = experiment.data / "programs" / f"{category}_train.zip"
    if copies == 1:
        return original
    path = experiment.workspace("benchmark", category=category, copies=copies).with_suffix(".zip")
    if not path.exists():
        workloads.write_jittered_copies(original, path, copies)
    return path


def discovery(
    experiment: Experiment, checkout: str, scratch: Path, category: str, copies: int, layout: bool
) -> Row:
    arguments: list[object] = ["discover", "--out", scratch / "run"]
    if category != "built-in":
        arguments += ["--programs", train_zip(experiment, category, copies)]
    if layout:
        arguments.append("--layout")
    row = processes.command(root(checkout), *arguments)
    if category != "built-in" and not layout:
        library = sm.read_library(scratch / "run")
        row["val objective"] = sm.score(experiment.programs(category, "val"), [library])[
            0
        ].objective
    return row


def throughput(experiment: Experiment, checkout: str, scratch: Path) -> Row:
    published, rng = experiment.published("chair"), np.random.default_rng(0)
    libraries = (workloads.unseen_library(published, rng) for _ in range(_NEW_LIBRARIES))
    script = root(HERE) / "experiments" / "common" / "throughput.py"
    files = [train_zip(experiment, "chair"), *_write(libraries, scratch)]
    return json.loads(processes.script(root(checkout), script, *files))


def commands(experiment: Experiment, checkout: str, scratch: Path) -> Row:
    sm.write_programs(scratch / "one", sm.furniture(1))
    execute = ["execute", "--programs", scratch / "one", "--out", scratch / "a.obj", "--overwrite"]
    return {
        "--help": processes.command(root(checkout), "--help"),
        "execute one file, first run": processes.command(root(checkout), *execute, cache=scratch),
        "execute one file, second run": processes.command(root(checkout), *execute, cache=scratch),
    }


def batch(experiment: Experiment, checkout: str, scratch: Path) -> Row:
    _write(workloads.overlapping_libraries(experiment, 1000, 12, 200), scratch)
    arguments = ["--programs", train_zip(experiment, "chair"), "--library", scratch, "--csv"]
    label = "score 1,000 libraries of 12 macros out of 200, chair"
    return {label: processes.command(root(checkout), "score", *arguments)}


def measure(experiment: Experiment, *, stage: str, checkout: str, options: list) -> Row:
    """A cell's figures, by the label of their row."""
    if stage == "kernels":
        return {"kernels": kernels.measure(experiment, options), "rates": kernels.rates(experiment)}
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if stage == "discovery":
            return {Discovery(*options).label: discovery(experiment, checkout, scratch, *options)}
        if stage == "throughput":
            rates = throughput(experiment, checkout, scratch)
            return {label: {"a second": round(rate)} for label, rate in rates.items()}
        return {"commands": commands, "batch": batch}[stage](experiment, checkout, scratch)


def define(flags: FlagValues) -> None:
    harness.define_subset(flags, "stages", STAGES, "The parts to run.")
    text = "Another checkout of this project. Its figures and the ratios stand beside ours."
    absl_flags.DEFINE_string("against", None, text, flag_values=flags)
    text = "For the growth stage: how many times the chairs. May be repeated."
    absl_flags.DEFINE_multi_integer("copies", [10], text, 2, 150, flag_values=flags)


def run(experiment: Experiment, flags: FlagValues) -> None:
    other = str(Path(flags.against).resolve()) if flags.against else None
    if other and not (root(other) / "launch.py").is_file():
        raise sm.InputError("has no launch.py; --against takes a checkout", file=flags.against)
    pairs = list(_pairs(flags, other))
    # Each row follows the one that it is compared with, so both meet the machine in one state.
    cells = {json.dumps(cell): cell for pair in pairs for cell in reversed(pair) if cell}
    results = dict(zip(cells, experiment.sweep(measure, list(cells.values())), strict=True))

    def figures(cell: Settings) -> Row:
        return {key: value for key, value in results[json.dumps(cell)].items() if key not in cell}

    tables: dict[str, Rows] = {"processes": [], "throughput": []}
    for cell, other_cell in pairs:
        if cell["stage"] == "kernels":
            tables |= figures(cell)
            continue
        theirs = iter(figures(other_cell).values() if other_cell else [])
        table = tables["throughput" if cell["stage"] == "throughput" else "processes"]
        table += [_beside(label, row, next(theirs, {})) for label, row in figures(cell).items()]
    for name, rows in tables.items():
        if rows:
            experiment.publish(rows, name=name)


def _pairs(flags: FlagValues, other: str | None) -> Iterator[tuple[Settings, Settings | None]]:
    """The cells of this checkout, each with the one to compare it with."""
    discoveries = {
        "discovery": [Discovery(category) for category in flags.categories],
        "layout": [Discovery(category, layout=True) for category in flags.categories],
        "demo": [Discovery("built-in"), Discovery("built-in", layout=True)],
        "growth": [Discovery("chair", copies) for copies in flags.copies],
    }

    def cell(stage: str, checkout: str | None, options: list) -> Settings:
        return {"stage": stage, "checkout": checkout, "options": options}

    # Processes go first: a child's peak memory counts its parent's, which the kernels raise.
    for stage in (stage for stage in STAGES if stage in flags.stages):
        if stage == "kernels":
            yield cell(stage, HERE, flags.categories), None
        elif stage in discoveries:
            for row in discoveries[stage]:
                theirs = cell("discovery", other, list(row._replace(layout=False)))
                yield cell("discovery", HERE, list(row)), theirs if other else None
        else:
            yield cell(stage, HERE, []), cell(stage, other, []) if other else None


def _beside(label: str, ours: Row, theirs: Row) -> Row:
    row = {"what": label, **ours, **{f"other: {k}": v for k, v in theirs.items() if k in ours}}
    if "seconds" in theirs:
        row["times as fast"] = theirs["seconds"] / ours["seconds"]
    elif theirs:
        row["times as fast"] = ours["a second"] / theirs["a second"]
    return row


def _write(libraries: Iterator[sm.Library], folder: Path) -> list[Path]:
    paths = []
    for index, library in enumerate(libraries):
        paths.append(folder / f"{index:04}.txt")
        paths[-1].write_text(sm.format_library(library), encoding="utf-8")
    return paths


if __name__ == "__main__":
    harness.launch(__file__)
