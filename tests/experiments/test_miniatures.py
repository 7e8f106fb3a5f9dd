"""Runs every script of `experiments/` once, small. `conftest.py` says how a script takes part."""

import importlib
import json
import shlex
import types

import pytest

from experiments.common import harness
from shapemod_jax.cli.commands import experiment as launcher
from shapemod_jax.cli.commands.experiment import scripts
from shapemod_jax.cli.main import main
from tests.experiments.conftest import FIXTURES
from tests.test_docs import blocks

# What some tables must say. Every table must have rows.
CHECKS = {
    "agreement": lambda rows: (rows[0]["differ"], rows[0]["gradients finite"]) == (0, True),
    "compression": lambda rows: rows[-1]["objective"] < rows[0]["objective"],
    "generation": lambda rows: [row["failed"] for row in rows] == [0, 0],
    "inference": lambda rows: rows[0]["chamfer"] < rows[1]["chamfer"],
    "perturbation": lambda rows: rows[0]["frechet"] < rows[-1]["frechet"],
    "sweep": lambda rows: [(r["frequent"], r["seeds"]) for r in rows] == [("0.5", 1)],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("experiments")


@pytest.mark.parametrize("name", scripts())
def test_a_script_runs_in_miniature(name, miniature_data, out, cut_short, request, capsys):
    script = importlib.import_module(f"experiments.{name}")
    assert hasattr(script, "MINIATURE"), "declare the flags of a small run, as MINIATURE"
    assert "harness.launch(__file__)" in scripts()[name].read_text(encoding="utf-8")
    if name == "generation":
        request.getfixturevalue("unoptimised")
    real = None
    if "{real}" in script.MINIATURE:
        real = (request.getfixturevalue("data") / "programs").parent
    flags = [flag.format(fixtures=FIXTURES, real=real) for flag in shlex.split(script.MINIATURE)]
    shared = [f"--data={miniature_data}", f"--out={out}", "--categories=chair"]
    assert main(["experiment", name, *shared, *flags]) == 0, capsys.readouterr().err

    tables = [json.loads(p.with_suffix(".json").read_text()) for p in (out / name).glob("*.md")]
    assert tables and all(table["rows"] for table in tables)
    if name in CHECKS:
        assert CHECKS[name](tables[0]["rows"]), tables[0]


def test_the_manuals_script(miniature_data, out, monkeypatch):
    script = types.ModuleType("parts")
    exec(*blocks("experiments.md", "python"), vars(script))
    monkeypatch.setattr(launcher, "subcommand", lambda name: harness.Script(script))
    flags = [f"--data={miniature_data}", f"--out={out}", "--categories=chair"]
    assert main(["experiment", "parts", *flags, *script.MINIATURE.split()]) == 0
    [row] = json.loads((out / "parts" / "results.json").read_text())["rows"]
    assert row["seeds"] == 2 and 4 < row["parts"]["mean"] < 15
