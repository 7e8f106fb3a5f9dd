import json

import jax
import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax import devices
from shapemod_jax.cli.main import main
from shapemod_jax.geometry.clouds import normalise
from shapemod_jax.geometry.distances import nearest_distances
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.models.inference import scanning
from shapemod_jax.models.inference.settings import InferenceSettings
from shapemod_jax.models.inference.task import PRESETS, Task
from shapemod_jax.models.vocabulary import Vocabulary
from tests.inference.conftest import chair, scan
from tests.models.conftest import upright

CHAIRS = [chair(f"c{n}", legs=0.3 + n / 10, back=1.2 - n / 10) for n in range(8)]
TINY = (
    "steps=100 batch=4 validations=1 learning_rate=0.01 muon=false width=16 head_widths=16 "
    "points=64 glimpse_widths=16 rounded=0"
)
PLAIN = InferenceSettings()  # Clouds of boxes, as `sample_surface` gives them, with noise.


def task(programs, **options):
    return Task(PLAIN, Vocabulary.covering(programs), programs, programs, **options)


def clouds_of(work, seed, count):
    sources, _ = work.batch(np.random.default_rng(seed), count)
    return np.asarray(jax.jit(work.clouds)(sources, jax.random.key(seed)))


def test_the_device_samples_the_surface_that_the_host_does():
    """A post stands sunk in a slab. A shape of more boxes makes this one padded."""
    shape = upright(((0, 0, 0), (1, 0.4, 0.6)), ((0.2, 0.4, 0), (0.3, 0.8, 0.2)))
    turn = np.array([[0.8, 0, 0.6], [0, 1, 0], [-0.6, 0, 0.8]], np.float32)
    shape = shape._replace(centre=shape.centre @ turn.T, axes=turn @ shape.axes)
    solid = devices.take(scanning.solids_of([shape, shape.select([0] * 20)]), 0)
    settings = PLAIN.changed({"points": 20_000, "noise": 0, "dropout": 0})
    ours = jax.jit(scanning.scan, static_argnums=2)(solid, jax.random.key(0), settings)
    theirs = sample_surface(shape, 200_000, np.random.default_rng(0), buried=False)
    edges = [
        [-0.6, -0.49, 0.06, 0.34, 0.6],
        [-0.3, -0.19, 0.19, 0.21, 0.9],
        [-0.4, -0.09, 0.09, 0.4],
    ]
    found, wanted = (
        np.histogramdd(np.asarray(p) @ turn, edges)[0] / len(p) for p in (ours, theirs)
    )
    np.testing.assert_allclose(found, wanted, atol=0.006)
    assert found[2, 2, 1] == found[2, 1, 1] == 0  # Under the post, and its sunk part.


def test_the_host_sends_no_points_for_the_papers_clouds():
    work = Task(PRESETS["paper"], Vocabulary.covering(CHAIRS), CHAIRS, CHAIRS[:1])
    sources, _ = work.batch(np.random.default_rng(0), 32)
    clouds = jax.eval_shape(work.clouds, sources, jax.random.key(0))
    assert clouds.shape == (32, 10_000, 3)
    assert sum(array.size for array in jax.tree.leaves(sources)) < clouds.size / 100


def test_clouds_are_fresh_noisy_and_thinned_and_depend_on_the_seed_alone():
    work = task(CHAIRS[:1])
    first, again, other = (clouds_of(work, seed, 4) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert 0.75 * 512 <= min(len(np.unique(cloud, axis=0)) for cloud in first) < 512
    distances = nearest_distances(first.reshape(-1, 3), normalise(scan(CHAIRS[0])).points)
    assert distances.mean() < 0.02


def test_the_users_clouds_are_matched_by_name(tmp_path):
    directions = np.random.default_rng(0).normal(size=(2000, 3))
    np.save(tmp_path / "c0.npy", 50 * directions / np.linalg.norm(directions, axis=1)[:, None])
    clouds = clouds_of(task(CHAIRS[:1], clouds=tmp_path), 0, 2)
    np.testing.assert_allclose(np.linalg.norm(clouds, axis=-1), 3**-0.5, atol=0.05)
    with pytest.raises(sm.InputError, match="no cloud for 1 of the programs, such as 'c1'"):
        task(CHAIRS[:2], clouds=tmp_path)


def test_train_in_layout_and_then_infer(tmp_path, monkeypatch, unoptimised):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chairs").mkdir()
    for program in CHAIRS:
        (tmp_path / "chairs" / f"{program.name}.txt").write_text(sm.format_program(program))
    (tmp_path / "library.txt").write_text(sm.format_library(sm.Library(sm.LAYOUT)))
    settings = ["--library=library.txt", *(f"--set={setting}" for setting in TINY.split())]
    assert main(["train", "--task=infer", "--programs=chairs", "--out=model", *settings]) == 0
    logged = map(json.loads, (tmp_path / "model/metrics.jsonl").read_text().splitlines())
    losses = [row["train/loss"] for row in logged if "train/loss" in row]
    assert losses[-1] < 0.8 * losses[0]

    np.save("scan.npy", scan(CHAIRS[3], 2000))
    infer = ["infer", "--cloud=scan.npy", "--model=model", "--effort=0", "--noturn"]
    assert main([*infer, "--out=a"]) == main([*infer, "--out=b"]) == 0
    first, again = (sm.read_programs(name, sm.Library(sm.LAYOUT)) for name in "ab")
    assert first == again and "Bounds(" in sm.format_program(first[0])
