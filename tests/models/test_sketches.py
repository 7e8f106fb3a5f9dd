import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import shapemod_jax as sm
from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.models import augmenting, sketches
from shapemod_jax.models.inference import glimpses
from shapemod_jax.models.inference.network import InferenceModel
from shapemod_jax.models.inference.task import PRESETS
from shapemod_jax.models.targets import targets_of
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.models.writing import Prompt, write
from shapemod_jax.shapes.language import tabulate


@pytest.mark.parametrize("layout", [False, True])
def test_a_true_sketch_in_its_frame_is_the_executed_part(val, layout):
    programs = val["chair"][:40]
    programs = sm.LAYOUT.convert(programs) if layout else programs
    targets = targets_of(programs)
    in_frames = jax.jit(jax.vmap(sketches.boxes_of))(targets.sketches[:, None], targets.frames)
    found = np.asarray(in_frames.corners())[:, 0]
    tilted = 0
    for program, leaves, rows in zip(programs, sm.execute(programs), targets.rows, strict=True):
        corners = leaves.corners()
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        normalised = (corners - (low + high) / 2) * 2 / np.linalg.norm(high - low)
        names = [path[-1] for path in tabulate(program).leaf_names()]
        for name in set(names):
            np.testing.assert_allclose(found[rows[name]], normalised[names.index(name)], atol=1e-3)
            tilted += np.abs(targets.sketches[rows[name], sketches.TILT]).max() > 0.02
    assert tilted > 10


def test_a_batch_reads_the_sketches_that_it_wrote_a_line_before(stools):
    trees = sm.TreeDataset(stools).batch([1, 2])
    roots = trees.used & (trees.positions.depth == 0) & (trees.owner == 0)
    read, written = (lines.sketches[roots, 0] for lines in trees.positions[:2])
    np.testing.assert_array_equal(read[1:], written[:-1])
    width, total, _ = stools[1].subprograms[0].context
    base = total - 0.7  # Under a seat of 0.1 and a back of 0.6.
    wanted = [0, (base - total) / 2 / total, 0, 1, base / total, 1, 0, 0, 0]
    np.testing.assert_allclose(written[0], wanted, atol=1e-4)
    scale = 2 / np.linalg.norm([width, total, width])
    below = trees.frame.size[trees.used & (trees.positions.depth == 1) & (trees.owner == 0)]
    np.testing.assert_allclose(below[0], np.array([width, base, width]) * scale, atol=1e-4)


def test_the_error_of_a_sketch_is_that_of_its_faces():
    bbox, truth = np.array([1.0, 2.0, 4.0]), np.array([0, 0, 0, 0.5, 0.5, 0.5, 0, 0, 0])
    shifted = truth + np.array([0.1, 0.1, 0, 0, 0, 0, 0, 0, 0])
    assert sketches.errors(truth, truth, bbox) == 0
    assert sketches.errors(shifted, truth, bbox) == pytest.approx(2 * 0.1 + 2 * 0.2)


def test_a_glimpse_counts_only_the_points_inside():
    points = np.random.default_rng(0).normal([0.3, -0.2, 0], 0.6, (2000, 3)).astype(np.float32)
    inside = points[np.abs(points).max(axis=1) < 1]
    features = np.asarray(jax.jit(glimpses.glimpse)(list(points.T)))
    profiles = (features[-1 - 3 * 48 : -1].reshape(3, 48) + 0.7) ** 2 / 48 * (len(inside) + 1)
    wanted = [np.histogram(inside[:, axis], 48, (-1, 1))[0] for axis in (1, 0, 2)]
    np.testing.assert_allclose(profiles, wanted, atol=1e-2)


def test_writing_with_glimpses_lowers_for_accelerators(stools):
    settings, count = PRESETS["cpu"], devices.mesh().size
    vocabulary = Vocabulary.covering(stools)
    model = nnx.eval_shape(lambda: InferenceModel(settings, vocabulary, nnx.Rngs(0)))
    frames = Boxes(jnp.zeros((count, 3)), jnp.ones((count, 3)), jnp.zeros((count, 3, 3)))
    whole, clouds = np.zeros(count, np.int32), jnp.zeros((count, 64, 3))
    prompts = Prompt(jnp.zeros((count, settings.width)), frames, whole, whole, clouds)
    traced = devices.sharded_vmap(write).trace(prompts, (model.decoder, model.eye, np.float32(1)))
    assert "callback" not in traced.lower(lowering_platforms=("tpu", "cuda")).as_text()


def test_a_stretched_batch_is_that_of_stretched_shapes(stools):
    dataset = sm.TreeDataset([sm.expand(stool) for stool in stools[:4]])
    trees = dataset.batch(range(4))
    found = augmenting.stretched(trees, 0.2, dataset.vocabulary, jax.random.key(0))
    np.testing.assert_allclose(*(np.linalg.norm(t.bbox, axis=1) for t in (found, trees)), rtol=1e-5)
    factors = np.asarray(found.bbox / trees.bbox)
    assert factors.std() > 0.05

    def scaled(program, factor):
        shape = sm.parametrise(program)
        axes = ["whd".find(name[-1]) for name in shape.names]  # -1 for what is no side.
        return shape.program(np.asarray(shape.floats) * np.append(factor, 1)[axes])

    wanted = sm.TreeDataset(list(map(scaled, map(sm.expand, stools), factors))).batch(range(4))
    for get in (lambda at: at.bbox, lambda at: at.written.numbers, lambda at: at.written.sketches):
        np.testing.assert_allclose(
            *(get(t.positions)[trees.used] for t in (found, wanted)), atol=2e-3
        )


def test_jitter_moves_what_is_read_and_not_what_is_to_be_written(stools):
    trees = sm.TreeDataset(stools).batch(range(32))
    before, after = trees.positions, augmenting.jittered(trees, 0.02, jax.random.key(0)).positions
    np.testing.assert_array_equal(after.written.sketches, before.written.sketches)
    for moved in (after.seen - before.seen, after.read.sketches - before.read.sketches):
        shifts = (moved[..., sketches.CENTRE] * before.bbox[:, None])[trees.used]
        assert shifts.std() == pytest.approx(0.02, rel=0.1)
