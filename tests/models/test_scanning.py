"""What makes training clouds look like real ones. One compiled function draws them all."""

from functools import cache

import jax
import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.sampling import contains
from shapemod_jax.models.inference import rounding, scanning
from shapemod_jax.models.inference.settings import InferenceSettings

# A post, sunk a little into the underside of a top.
SHAPE = Boxes(
    np.array([[0, 0.5, 0], [0, -0.05, 0]], np.float32),
    np.array([[1, 0.2, 1], [0.2, 1, 0.2]], np.float32),
    np.array([np.eye(3)] * 2, np.float32),
)
SHARES = {"rounded": 0.4, "buried": 0.5, "from_above": 0.2, "one_sided": 0.3}


@cache
def clouds():
    settings = InferenceSettings(points=1024, noise=0, dropout=0, **SHARES)
    solid = jax.device_put(devices.take(scanning.solids_of([SHAPE]), 0))
    draw = jax.jit(jax.vmap(lambda key: scanning.scan(solid, key, settings)))
    return np.asarray(draw(jax.random.split(jax.random.key(0), 400)))


def is_plain(cloud):
    depths = np.abs(SHAPE.to_local(cloud[:, None]) - 0.5).max(axis=-1)
    return np.isclose(depths, 0.5, atol=1e-5).any(axis=1).all()


def sides_seen(cloud):
    top = cloud[cloud[:, 1] > 0.4]
    return sum(np.isclose(top[:, axis], end).any() for axis in (0, 2) for end in (-0.5, 0.5))


def test_each_kind_of_cloud_gets_its_share():
    plain = [cloud for cloud in clouds() if is_plain(cloud)]
    whole = [cloud for cloud in plain if sides_seen(cloud) == 4]
    shrunk = SHAPE._replace(size=SHAPE.size - 1e-3)
    found = {
        "rounded": 1 - len(plain) / len(clouds()),
        "buried": np.mean([contains(shrunk, cloud).any() for cloud in whole]),
        "from_above": np.mean([not np.isclose(c[:, 1], 0.4, atol=1e-7).any() for c in whole]),
        "one_sided": 1 - len(whole) / len(plain),
    }
    assert found == pytest.approx(SHARES, abs=0.09)


def test_no_part_leaves_its_box():
    assert contains(SHAPE._replace(size=SHAPE.size + 1e-4), clouds().reshape(-1, 3)).all()


def test_a_top_seen_from_one_place_above_hides_what_is_just_under_it():
    heights = np.concatenate([c[:, 1] for c in clouds() if is_plain(c) and sides_seen(c) <= 2])
    assert not ((heights > 0.365) & (heights < 0.399)).any()
    assert (heights < 0).any()


@pytest.mark.parametrize(("bevel", "norm"), [(0, 2), (1, 1)])
def test_a_rod_becomes_a_cone_or_a_pyramid(bevel, norm):
    around, height = np.random.default_rng(0).random((2, 50), np.float32)
    radii, taper = np.tile([[[1, 0, 1]], [[0, 0.5, 0]]], (1, 50, 1)).astype(np.float32)
    profiles = rounding.Profiles(radii, np.full(50, bevel, np.float32), taper)
    x, y, z = jax.jit(rounding.rounded)([np.ones_like(around), height, around], profiles)
    np.testing.assert_allclose(y, height, atol=1e-6)
    distances = np.linalg.norm([x - 0.5, z - 0.5], norm, axis=0)
    np.testing.assert_allclose(distances, 0.25 + 0.25 * height, atol=1e-5)


def test_a_share_is_at_most_one():
    with pytest.raises(sm.InputError, match="shares: at most 1"):
        InferenceSettings(rounded=50)
