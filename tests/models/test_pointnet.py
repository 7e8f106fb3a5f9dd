import jax
import numpy as np
import pytest
from flax import nnx
from scipy.spatial.distance import cdist

from shapemod_jax.errors import InputError
from shapemod_jax.models.inference.grouping import ball_query, farthest_points
from shapemod_jax.models.inference.pointnet import PointNet2
from shapemod_jax.models.inference.settings import InferenceSettings
from shapemod_jax.models.inference.task import PRESETS

POINTS = np.random.default_rng(0).random((96, 3), np.float32)


def plain_farthest(points, count):
    picks = [cdist(points, [points.mean(axis=0)]).argmax()]
    while len(picks) < count:
        picks.append(cdist(points, points[picks]).min(axis=1).argmax())
    return picks


def plain_ball(centre, points, radius, count):
    return np.flatnonzero(cdist([centre], points)[0] <= radius)[:count]


def plain_pointnet(net, rows):
    for layer, norm in zip(net.layers, net.norms, strict=True):
        standard = (rows @ layer.kernel[...] - norm.mean[...]) / np.sqrt(norm.var[...] + 1e-5)
        rows = np.maximum(standard * norm.scale[...] + norm.bias[...], 0)
    return rows.max(axis=0)


def test_farthest_points_against_brute_force_and_in_any_order():
    pick = jax.jit(farthest_points, static_argnums=1)
    expected = POINTS[plain_farthest(POINTS, 20)]
    for points in (POINTS, POINTS[::-1]):
        np.testing.assert_array_equal(points[pick(points, 20)], expected)


@pytest.mark.parametrize("radius", [0.01, 0.25, 2.0])
def test_ball_query_against_brute_force(radius):
    balls = jax.jit(ball_query, static_argnums=3)(POINTS[::5], POINTS, radius, 6)
    for centre, ball in zip(POINTS[::5], balls.tolist(), strict=True):
        members = plain_ball(centre, POINTS, radius, 6).tolist()
        assert ball == members + members[:1] * (6 - len(members))


def test_the_encoder_against_plain_loops():
    settings = InferenceSettings(points=96, centres=(16, 4), neighbours=(6, 5), positions=False)
    graph, blank = nnx.split(nnx.eval_shape(lambda: PointNet2(settings, nnx.Rngs(0))))
    rng = np.random.default_rng(1)

    def random(path, array):
        low = 0.5 if "var" in jax.tree_util.keystr(path) else -0.5
        return rng.uniform(low, low + 1, array.shape).astype(np.float32)

    encoder = nnx.merge(graph, jax.tree.map_with_path(random, blank))
    encoder.eval()

    points, features = POINTS, np.zeros((96, 0))
    levels = zip(encoder.levels, settings.centres, settings.radii, settings.neighbours, strict=True)
    for net, count, radius, neighbours in levels:
        centres, described = points[plain_farthest(points, count)], []
        for centre in centres:
            ball = plain_ball(centre, points, radius, neighbours)
            rows = np.hstack([(points[ball] - centre) / radius, features[ball]])
            described.append(plain_pointnet(net, rows))
        points, features = centres, np.array(described)
    whole = plain_pointnet(encoder.whole, np.hstack([points, features]))
    expected = whole @ encoder.code.kernel[...] + encoder.code.bias[...]

    # The other cloud of the batch must not matter.
    codes = jax.jit(PointNet2.__call__)(encoder, np.stack([POINTS, POINTS / 2]))
    np.testing.assert_allclose(codes[0], expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_encoder_lowers_for_accelerators(preset):
    settings = PRESETS[preset]
    graph, state = nnx.split(nnx.eval_shape(lambda: PointNet2(settings, nnx.Rngs(0))))
    encode = jax.jit(lambda state, points: nnx.merge(graph, state, copy=True)(points))
    clouds = jax.ShapeDtypeStruct((settings.batch, settings.points, 3), np.float32)
    lowered = encode.trace(state, clouds).lower(lowering_platforms=("tpu", "cuda"))
    assert lowered.out_info.shape == (settings.batch, settings.width)
    assert "callback" not in lowered.as_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"points": 8}, "more centres"), ({"radii": "0.2"}, "two values"), ({"dropout": 1}, "less")],
)
def test_settings_that_make_no_network_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        PRESETS["cpu"].changed(change)
