"""A real process on several virtual CPU devices, and kernels lowered for other platforms."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax import devices
from shapemod_jax.assembly import executor
from shapemod_jax.discovery.default import improving, proposing
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.scoring import bulk_matching, matching, pool, search
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import tabulate

LAUNCH = Path(__file__).parents[1] / "launch.py"
SETTINGS = {"rounds": 2, "jobs": 4}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A folder of programs, and what one device finds in it."""
    folder = tmp_path_factory.mktemp("programs")
    sm.write_programs(folder, sm.furniture(120, categories=["table"]))
    return folder, sm.discover(sm.read_programs(folder), settings=SETTINGS)


def start(*arguments):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_NUM_CPU_DEVICES"}
    command = [sys.executable, LAUNCH, *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=environment)


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=240) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), outputs
    return [output for output, _ in outputs]


def discover(folder, out, *flags):
    changes = [f"--set={name}={value}" for name, value in SETTINGS.items()]
    return start("discover", "--programs", folder, "--out", out, *changes, *flags)


def check_run(out, folder, expected):
    summary = json.loads((out / "summary.json").read_text())
    [rescored] = sm.score(sm.read_programs(folder), [sm.read_library(out)])
    assert summary["before"] == expected.before.figures()
    assert summary["after"] == pytest.approx(rescored.figures(), abs=1e-3)
    assert rescored.objective <= 1.02 * expected.after.objective


def test_four_devices_killed_and_resumed_match_one(alone, tmp_path):
    folder, expected = alone
    with discover(folder, tmp_path, "--cpu_devices=4") as first:
        assert any("Round 1" in line for line in first.stderr)
        first.kill()
    finish(discover(folder, tmp_path, "--cpu_devices=4"))
    check_run(tmp_path, folder, expected)


@pytest.fixture(scope="module")
def kernels(alone):
    programs, macro = alone[1].programs[:8], alone[1].library.callable[0]
    corpus = prepare(programs).corpus
    language, lattice = corpus.language, corpus.folded.lattice
    signature = matching.signature_of(macro)
    tile = matching.tile_of(corpus.lines, corpus.windows(signature).lines, signature, language)
    constraints = devices.stack(
        [matching.constraints_of(matching.affine_of(macro, language), 0.05)] * 2
    )
    packed, query = pool.Pool(corpus, corpus.matches([macro])).arguments([[0]])
    graph, matches, group = devices.take(jax.device_get(packed), 0)
    buffer = np.zeros(2 * tile.codes.shape[1], np.float32)

    def gains(selection, wanted, rated):
        found = search.survey(graph, matches, selection, lattice.sizes, wanted)
        return search.gains(found, matches, group, rated)

    return {
        "executor": (jax.vmap(executor.run), packing.pack(list(map(tabulate, programs)))),
        "matcher": (bulk_matching.append_errors, buffer, tile, constraints, np.arange(4)),
        "improver": (improving.improve_all, *proposing.empty_task(language)),
        "paths": (partial(search.paths, sizes=lattice.sizes), graph, matches, query.selection),
        "gains": (gains, query.selection, query.wants_room, query.rated),
    }


@pytest.mark.parametrize("platform", ["tpu", "cuda"])
@pytest.mark.parametrize("name", ["executor", "matcher", "improver", "paths", "gains"])
def test_kernels_lower_in_float32_with_no_callback(kernels, name, platform):
    function, *arguments = kernels[name]
    exported = jax.export.export(jax.jit(function), platforms=[platform])(*arguments)
    text = re.sub(r"(?m)^#loc.*", "", exported.mlir_module())  # These name the calling code.
    assert exported.platforms == (platform,)
    assert "f64" not in text
    assert "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)


def test_a_larger_memory_budget_changes_no_score(alone, monkeypatch):
    folder, expected = alone
    library = expected.library
    libraries = [sm.Library(library.language, library.callable[:n]) for n in range(18)]
    programs = sm.read_programs(folder)
    usual = sm.score(programs, libraries)
    monkeypatch.setattr(devices, "memory_budget", lambda: 64)
    for first, second in zip(usual, sm.score(programs, libraries), strict=True):
        np.testing.assert_allclose(first.costs, second.costs, atol=1e-4)
