import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.layout.refitting import refit
from shapemod_jax.layout.slopes import TO_CORNERS, linearise
from shapemod_jax.shapes import execution, packing, parameters
from shapemod_jax.shapes.drift import drift, outlines
from shapemod_jax.shapes.language import tabulate
from tests.layout.samples import CHAIR, random_program


def test_floats_that_were_disturbed_come_back():
    chair = sm.parse_program(CHAIR)
    floats = np.array(parameters.values(chair))
    [goal] = outlines([chair])
    # No side loses more than half of its length: the refit keeps a thin part thin, by design.
    for noise in np.random.default_rng(0).uniform(-0.02, 0.02, (5, len(floats))):
        noisy = parameters.with_values(chair, floats + noise)
        [(refitted, made)] = refit([noisy], [goal])
        before, after = outlines([noisy, refitted])
        assert drift(made, after).distance < 1e-6
        assert sm.parse_program(sm.format_program(refitted)) == refitted
        assert drift(goal, before).distance > 0.02 > 0.004 > drift(goal, after).distance
    assert refit([chair], [goal])[0][0] == chair


def test_the_worst_corner_is_least_and_not_the_mean():
    """Four of five parts are 0.2 high and one is 0.3: one height for all should be 0.25."""
    library = sm.parse_library("def comb(h):\n" + "Part()\nhold(bot, 0, h)\n" * 5)
    parts = "".join(f"Part()\nhold(bot, 0, {height})\n" for height in (0.2, 0.2, 0.2, 0.2, 0.3))
    goal = outlines([sm.parse_program(f"bbox = Bounds(1, 1, 1)\n{parts}")])
    comb = sm.parse_program("bbox = Bounds(1, 1, 1)\ncomb(0.22)", library=library)
    assert drift(*goal, refit([comb], goal)[0][1]).distance < 0.053


@pytest.mark.parametrize("scale", [1, 500])
def test_floats_that_do_the_same_are_no_obstacle(scale):
    library = sm.parse_library(
        "def post(a, b, c, d):\nPart()\nhold(bot, 0, a + b)\nlean(bot, c + d)"
    )
    bbox = f"bbox = Bounds({scale}, {scale}, {scale})\n"
    [goal] = outlines([sm.parse_program(f"{bbox}post(0.002, 0.002, 0.1, 0.1)", library=library)])
    start = sm.parse_program(f"{bbox}post(0.02, 0.01, 0.1, 0.12)", library=library)
    [(_, made)] = refit([start], [goal])
    assert drift(goal, made).distance < 0.5 * drift(goal, *outlines([start])).distance


def test_a_shape_that_is_too_large_is_left_as_it_is_among_others():
    def posts(count, height):
        text = f"bbox = Bounds(9, 1, 1)\nPart()\nhold(left, 0, 0.01)\nhold(bot, 0, {height})\n"
        return sm.parse_program(f"{text}row(X, {count}, 0)\nreflect(Y)\nreflect(Z)\nreflect(X)")

    programs = [posts(21, 0.2), posts(2, 0.2)]
    goals = outlines([posts(21, 0.22), posts(2, 0.22)])
    (large, _), (_, small) = refit(programs, goals)
    assert large == programs[0] and drift(goals[1], small).distance < 0.002


def test_the_closed_form_has_the_executors_corners_and_slopes():
    programs = [random_program(np.random.default_rng(seed)) for seed in range(12)]
    shapes = packing.join(list(map(tabulate, programs)))
    vectors, slopes = linearise(shapes)

    def corners(change):
        return execution.execute_joined(shapes._replace(floats=shapes.floats + change)).corners()

    np.testing.assert_allclose(TO_CORNERS @ vectors, corners(0), atol=1e-5)
    direction = np.random.default_rng(0).normal(size=shapes.floats.shape)
    found = TO_CORNERS @ np.einsum("lpfvi,lpf->lvi", slopes, direction[shapes.rows_on_paths])
    expected = (corners(1e-3 * direction) - corners(-1e-3 * direction)) / 2e-3
    np.testing.assert_allclose(found, expected, atol=3e-3)
