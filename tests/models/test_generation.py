"""The real entry points, on one small model."""

import json

import jax
import numpy as np
import pytest
from flax import nnx

import shapemod_jax as sm
from shapemod_jax.cli.main import main
from shapemod_jax.geometry import contact
from shapemod_jax.models import folder, generation, updates
from shapemod_jax.models.prior import Prior
from shapemod_jax.models.vocabulary import Vocabulary
from tests.conftest import without_optimising
from tests.models.conftest import LIBRARY

SMALL = "steps=400 batch=16 width=32 head_widths=32 latent=4 muon=false validations=1"
TERMS = ("bbox", "children", "choices", "floats", "functions", "kinds", "kl", "sketches")


@pytest.fixture(scope="module")
def home(stools, tmp_path_factory):
    home = tmp_path_factory.mktemp("generation")
    (home / "programs").mkdir()
    for program in stools:
        (home / "programs" / f"{program.name}.txt").write_text(sm.format_program(program))
    (home / "library.txt").write_text(sm.format_library(LIBRARY))
    paths = f"--programs={home}/programs", f"--library={home}/library.txt", f"--out={home}/model"
    settings = [f"--set={setting}" for setting in SMALL.split()]
    with without_optimising():
        assert main(["train", "--task=generate", *paths, *settings]) == 0
    return home


def run_sample(home, out, *flags):
    assert main(["sample", f"--model={home}/model", f"--out={out}", *flags]) == 0
    assert (out / "sheet.png").exists()
    return sm.read_programs(out, sm.read_library(home / "model" / "library.txt"))


def height(program):
    return program.subprograms[0].context[1]


def test_training_lowers_the_loss_and_shows_its_work(home):
    rows = [
        json.loads(line) for line in (home / "model" / "metrics.jsonl").read_text().splitlines()
    ]
    last = {name.removeprefix("validation/"): value for name, value in rows[-1].items()}
    assert sum(last[name] for name in TERMS) < rows[0]["train/loss"] / 5
    assert last["score"] == pytest.approx(last["bbox"] + last["sketches"] + last["kl"])
    written = {path.name for path in (home / "model").iterdir()}
    assert {"curves.png", "sheets", "tensorboard"} <= written


def test_samples_are_seeded_and_stand(home, tmp_path):
    programs = run_sample(home, tmp_path, "--count=30", "--seed=3")
    assert [program.name for program in programs] == [f"{n:02}" for n in range(30)]
    assert contact.assess(sm.execute(programs)).stable.mean() > 0.7
    model = folder.load_model(home / "model")
    assert list(map(height, generation.sample(model, 30, seed=3))) == list(map(height, programs))
    assert list(map(height, generation.sample(model, 30, seed=4))) != list(map(height, programs))


def test_reconstruction_and_interpolation(home, stools, tmp_path):
    ends = min(stools, key=height), max(stools, key=height)
    model = folder.load_model(home / "model")
    rebuilt = generation.reconstruct(model, ends)
    assert [len(shape.size) for shape in sm.execute(rebuilt)] == [5, 6]
    assert list(map(height, rebuilt)) == pytest.approx(list(map(height, ends)), abs=0.15)
    flags = [f"--interpolate={home}/programs/{end.name}.txt" for end in ends]
    first, middle, last = map(height, run_sample(home, tmp_path, "--count=3", *flags))
    assert first < middle < last
    assert [first, last] == pytest.approx(list(map(height, rebuilt)), abs=0.002)


def test_bad_requests_are_refused(home, tmp_path, capsys):
    assert main(["sample", f"--model={home}/programs", f"--out={tmp_path}"]) == 1
    assert "is not a model folder" in capsys.readouterr().err
    assert main(["sample", f"--model={home}/model", f"--out={tmp_path}", "--temperature=inf"]) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("preset", generation.PRESETS)
def test_the_step_lowers_for_accelerators(stools, preset):
    settings, vocabulary = generation.PRESETS[preset], Vocabulary.covering(stools)
    task = generation.Task(settings, vocabulary, stools, stools)
    model = nnx.eval_shape(lambda: generation.build_model(settings, vocabulary, nnx.Rngs(0)))
    graph, parameters, others = nnx.split(model, nnx.Param, ...)
    moments = jax.eval_shape(updates.optimiser(settings).init, parameters)
    step = updates.compile_step(task, graph, settings)
    state, drawn = updates.State(parameters, others, moments), updates.draw(task, settings, 0, 0)
    lowered = step.trace(state, drawn, 0.1).lower(lowering_platforms=("tpu", "cuda"))
    assert "callback" not in lowered.as_text()


def test_the_prior_draws_from_where_the_codes_are():
    rng = np.random.default_rng(0)
    means = rng.normal(np.repeat([[-3.0, 0], [3, 0]], [300, 100], axis=0), 0.3).astype(np.float32)
    prior = Prior(4, 2)
    prior.fit(means, np.full_like(means, 0.4**2))
    draws = prior.draw(4000, 0, 1.0)
    assert np.mean(draws[:, 0] > 0) == pytest.approx(0.25, abs=0.03)
    assert np.abs(draws[:, 0]).std() == pytest.approx(0.5, abs=0.05)
    assert len(np.unique(prior.draw(100, 0, 0.0), axis=0)) <= 4
