"""Times every stage, beside a plain NumPy baseline, on a machine that must be otherwise idle.

Whole commands run as new processes with no compilation cache, unless a row says otherwise.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from absl import flags

import shapemod_jax as sm
from experiments import harness, kernels, workloads

STAGES = flags.DEFINE_list("stages", "commands,kernels,batch,discovery,growth", "The parts to run.")

_NAME = "benchmark"
_GROWTH = 10
_LAUNCH = Path(__file__).parents[1] / "launch.py"
Rows = list[dict[str, Any]]


def command(label: str, *arguments: object, cache: Path | None = None) -> dict[str, Any]:
    """Runs `shapemod` as a process, and returns its wall time and peak memory."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment |= (
        {"XDG_CACHE_HOME": str(cache)} if cache else {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    )
    line = [sys.executable, str(_LAUNCH), *map(str, arguments)]
    started = time.monotonic()
    process = subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, line)
    megabytes = usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)
    return {"what": label, "seconds": time.monotonic() - started, "peak MB": megabytes}


def train_zip(category: str) -> Path:
    return Path(harness.DATA.value, "programs", f"{category}_train.zip")


def commands(scratch: Path) -> Rows:
    sm.write_programs(scratch / "one", sm.furniture(1))
    execute = [
        "execute",
        "--programs",
        scratch / "one",
        "--out",
        scratch / "one.obj",
        "--overwrite",
    ]
    return [
        command("--help", "--help"),
        command("execute one file, first run", *execute, cache=scratch),
        command("execute one file, second run", *execute, cache=scratch),
        command("discover, built-in furniture", "discover", "--out", scratch / "demo"),
    ]


def batch(scratch: Path) -> Rows:
    for index, library in enumerate(workloads.overlapping_libraries(1000, 12, 200)):
        (scratch / f"{index:04}.txt").write_text(sm.format_library(library), encoding="utf-8")
    label = "score 1,000 libraries of 12 macros out of 200, chair"
    return [
        command(label, "score", "--programs", train_zip("chair"), "--library", scratch, "--csv")
    ]


def discovery(scratch: Path) -> Rows:
    return [
        command(f"discover, {c}", "discover", "--programs", train_zip(c), "--out", scratch / c)
        for c in harness.CHOSEN.value
    ]


def growth(scratch: Path) -> Rows:
    copies = workloads.jittered_copies(harness.programs("chair", "train"), _GROWTH)
    sm.write_programs(scratch / "many", copies, classic=True)
    archive = shutil.make_archive(str(scratch / "many"), "zip", scratch / "many")
    label = f"discover, chair x {_GROWTH}"
    return [command(label, "discover", "--programs", archive, "--out", scratch / "run")]


def main() -> None:
    processes: dict[str, Callable[[Path], Rows]] = {
        f.__name__: f for f in (commands, batch, discovery, growth)
    }

    def run(stage: str) -> Rows:
        with tempfile.TemporaryDirectory() as scratch:
            return processes[stage](Path(scratch))

    # Processes go first: a child's peak memory counts its parent's, which the kernels raise.
    rows = [
        row
        for stage in processes
        if stage in STAGES.value
        for row in harness.remembered(_NAME, stage, partial(run, stage))
    ]
    if rows:
        harness.publish(_NAME, rows, name="processes")
    if "kernels" in STAGES.value:
        harness.publish(
            _NAME, harness.remembered(_NAME, "kernels", kernels.measure), name="kernels"
        )
        harness.publish(_NAME, harness.remembered(_NAME, "rates", kernels.rates), name="rates")


if __name__ == "__main__":
    harness.launch(main)
