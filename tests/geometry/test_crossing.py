import itertools

import jax
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from shapemod_jax.geometry import crossing
from shapemod_jax.geometry.boxes import Boxes

COUNT = 10


def scattered():
    """Boxes at any angle, then some that are parallel, of which the last two are the same."""
    rng = np.random.default_rng(0)
    axes = Rotation.from_rotvec(rng.normal(size=(COUNT, 3))).as_matrix()
    axes[-4:] = np.eye(3)
    arrays = rng.uniform(-0.4, 0.4, (COUNT, 3)), rng.uniform(0.05, 1, (COUNT, 3)), axes
    boxes = Boxes(*(array.astype(np.float32) for array in arrays))
    return boxes.select(np.minimum(np.arange(COUNT), COUNT - 2))


def test_depth_is_that_of_the_origin_in_the_minkowski_difference():
    boxes = scattered()
    depths, corners = np.asarray(jax.jit(crossing.depths)(boxes)), boxes.corners()
    for a, b in itertools.permutations(range(COUNT), 2):
        hull = ConvexHull((corners[a][:, None] - corners[b][None]).reshape(-1, 3))
        assert depths[a, b] == pytest.approx(-hull.equations[:, 3].max(), abs=1e-4)
    assert depths.min() < -0.1
    assert depths.max() > crossing.CROSSING
    assert not depths.diagonal().any()


def test_overhang_is_that_of_the_furthest_corner():
    boxes = scattered()
    bboxes = boxes._replace(size=3 * boxes.size).select(np.arange(COUNT) - 1)
    widened = bboxes.select((slice(None), None))
    beyond = (np.abs(widened.to_local(boxes.corners()) - 0.5) - 0.5) * widened.size
    found = jax.jit(crossing.overhang)(boxes, bboxes)
    np.testing.assert_allclose(found, beyond.max(axis=(1, 2)), atol=1e-5)
    assert found.min() < 0 < found.max()


def test_gradients_are_finite_for_parallel_and_equal_boxes():
    def penalty(boxes):
        return (
            crossing.depths(boxes).sum()
            + crossing.overhang(boxes, boxes.select(slice(-1, None))).sum()
        )

    for gradient in jax.jit(jax.grad(penalty))(scattered()):
        assert np.isfinite(gradient).all()
        assert np.any(gradient)
