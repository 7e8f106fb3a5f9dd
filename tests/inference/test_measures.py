import re

import jax
import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import shapemod_jax as sm
from shapemod_jax.geometry import chamfer, contact
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.connection import looseness
from shapemod_jax.geometry.distances import closeness
from shapemod_jax.geometry.sampling import sample_surface
from tests.inference.conftest import chair, scan


def upright(centres, sizes):
    axes = np.tile(np.eye(3), (len(centres), 1, 1))
    return Boxes(*(np.array(field, np.float32) for field in (centres, sizes, axes)))


def test_points_fall_on_a_tilted_box_by_area():
    axes = Rotation.from_rotvec([0.3, 0.9, -0.4]).as_matrix()
    box = Boxes(np.array([[1.0, 2, 3]]), np.array([[1.0, 2, 4]]), axes[None])
    local = (sample_surface(box, 20_000, np.random.default_rng(0)) - [1, 2, 3]) @ axes
    on_face = np.isclose(np.abs(local), [0.5, 1, 2], atol=1e-5)
    assert on_face.any(axis=1).all()
    np.testing.assert_allclose(on_face.mean(axis=0), np.array([8, 4, 2]) / 14, atol=0.01)
    np.testing.assert_allclose(local.mean(axis=0), 0, atol=0.03)


def test_buried_faces_can_be_left_out():
    # Two unit cubes face to face, and a small one inside the first: outside, one 2 x 1 x 1 box.
    boxes = upright([[-0.5, 0, 0], [0.5, 0, 0], [-0.5, 0, 0]], [[1] * 3, [1] * 3, [0.5] * 3])

    def outside(**options):
        points = sample_surface(boxes, 5000, np.random.default_rng(0), **options)
        assert points.shape == (5000, 3)
        return np.isclose(np.abs(points), [1, 0.5, 0.5]).any(axis=1).mean()

    assert outside(buried=False) == 1
    assert outside() == pytest.approx(10 / 13.5, abs=0.02)


def test_closeness_against_brute_force():
    first, second = np.split(np.random.default_rng(0).random((700, 3)) / 4, [300])
    there, back = (cdist(first, second).min(axis=axis) for axis in (1, 0))
    precision, recall = np.mean(there < 0.03), np.mean(back < 0.03)
    expected = 500 * (there.mean() + back.mean()), 200 / (1 / precision + 1 / recall)
    assert closeness(first, second) == pytest.approx(expected)
    assert closeness(first, first) == (0, 100)
    assert closeness(first, first + 1).f_score == 0


def test_the_estimate_follows_the_chamfer_distance(lounge_points):
    estimate, target = jax.jit(chamfer.estimate), chamfer.target(lounge_points)
    for program in (chair(), chair(width=1.2, legs=0.4, depth=1.0)):
        boxes, leaves = contact.pad(sm.execute([program])[0], 8)
        boxes.size[~leaves] = 5  # Padding must not count.
        measured = closeness(scan(program), lounge_points).chamfer
        assert 1000 * estimate(boxes, leaves, target) == pytest.approx(measured, rel=0.1)


def test_looseness_is_the_length_of_the_shortest_links():
    # A column of unit cubes, in any order, with a tenth cube of padding.
    gaps = np.random.default_rng(0).uniform(0.02, 0.3, 8)
    heights = np.random.default_rng(1).permutation(np.cumsum([0, *(1 + gaps)]))
    boxes = upright([[0, y, 0] for y in (*heights, -9)], np.ones((10, 3)))
    links = minimum_spanning_tree(np.abs(heights[:, None] - heights[None]) - 1 + np.eye(9)).data
    value, gradient = jax.jit(jax.value_and_grad(looseness))(boxes, np.arange(10) < 9)
    assert value == pytest.approx((links - 0.01).sum(), abs=1e-4)
    pulls = np.zeros(10)
    pulls[[heights.argmin(), heights.argmax()]] = -1, 1
    np.testing.assert_allclose(gradient.centre[:, 1], pulls, atol=1e-5)


def test_parts_that_each_stand_on_the_ground_are_not_loose():
    boxes = upright([[0, 0, 0], [3, 0, 0], [3, 1, 0]], np.ones((3, 3)))
    assert jax.jit(looseness)(boxes, np.ones(3, bool)) == 0


def test_on_an_accelerator_the_chamfer_gradient_is_the_same_and_scatters_no_samples(monkeypatch):
    rng = np.random.default_rng(0)
    centres, sizes = rng.uniform(0.1, 0.6, (2, 5, 3)).astype(np.float32)
    boxes = Boxes(centres, sizes, np.tile(np.eye(3, dtype=np.float32), (5, 1, 1)))
    arguments = boxes, np.arange(5) < 4, chamfer.target(rng.random((500, 3)))

    def gradient_and_scatters():
        lowered = jax.jit(jax.grad(lambda *given: chamfer.estimate(*given))).lower(*arguments)
        types = re.findall(r'(?s)"stablehlo\.scatter".*?\}\) : \((.*?)\) ->', lowered.as_text())
        return lowered.compile()(*arguments), sum("<1024x" in operands for operands in types)

    wanted, scatters = gradient_and_scatters()
    assert scatters > 0
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    found, scatters = gradient_and_scatters()
    assert scatters == 0
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
