import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.geometry.clouds import normalise
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.importing import parts
from shapemod_jax.inference import settling
from shapemod_jax.inference.simplifying import Simplifier
from shapemod_jax.layout.language import LAYOUT
from tests.geometry.objects import TABLE, boxes, legs, surface_points
from tests.inference.conftest import WING, chair, chair_text, scan

LEGS = legs(0.53, 0.33, 0.7, 0.06)


def simplified(shape, truth=TABLE):
    cloud = normalise(surface_points(truth, 6000))
    centre, unit, _ = cloud.frame
    placed = shape._replace(centre=(shape.centre - centre) / unit, size=shape.size / unit)
    return cloud.frame.restore(Simplifier(cloud.points).simplify(placed))


def sizes(shape):
    return np.array(sorted(shape.size.round(3).tolist()))


def test_a_heap_of_pieces_becomes_one_top():
    heap = [(x, 0.725, 0, 0.5, 0.05, 0.8) for x in (-0.35, 0, 0.35)]
    layers = [(0, 0.745, z, 1.1, 0.01, 0.5) for z in (-0.14, 0.14)]
    found = simplified(boxes(*heap, *layers, *LEGS))
    np.testing.assert_allclose(sizes(found), sizes(TABLE), atol=0.02)


def test_parts_that_explain_nothing_are_dropped():
    rails = [(x, 0.3, 0, 0.04, 0.04, 0.6) for x in (-0.53, 0.53)]
    found = simplified(boxes((0, 0.725, 0, 1.2, 0.05, 0.8), *LEGS, *rails))
    np.testing.assert_allclose(sizes(found), sizes(TABLE), atol=0.02)


def test_true_parts_stay_though_they_are_thin_and_close():
    slats = [(x, 0.725, 0, 0.2, 0.05, 0.8) for x in (-0.5, -0.17, 0.17, 0.5)]
    rails = [(0, 0.67, z, 1.0, 0.06, 0.03) for z in (-0.33, 0.33)]
    bench = boxes(*slats, *rails, *LEGS)
    np.testing.assert_allclose(sizes(simplified(bench, bench)), sizes(bench), atol=0.02)


def test_an_unseen_part_stays_if_it_holds_the_rest_up():
    top, base = (0, 0.725, 0, 1.2, 0.05, 0.8), (0, 0.025, 0, 0.6, 0.05, 0.6)
    found = simplified(boxes(top, base, (0, 0.375, 0, 0.05, 0.65, 0.05)), boxes(top, base))
    assert len(found.size) == 3


def test_fit_simplifies_only_when_asked():
    program, points = sm.parse_program(chair_text() + WING), scan(chair())
    kept, simple = (
        sm.fit(program, points, effort=0.2, turn=False, simplify=on) for on in (False, True)
    )
    assert (len(kept.boxes.size), len(simple.boxes.size)) == (7, 6)
    assert simple.f_score == pytest.approx(simple.perfect_f_score, abs=2)
    assert simple.rooted


def test_a_simplified_layout_program_keeps_its_parts_and_their_names():
    [winged] = LAYOUT.convert([sm.parse_program(chair_text() + WING)])
    [leaves], [wanted] = sm.execute([winged]), sm.execute([chair()])
    written = settling._written(settling._Fitted(winged, leaves), wanted)
    [found] = sm.execute([sm.parse_program(sm.format_program(written), library=written.library)])
    assert parts.distances(found, wanted, 1).min(axis=0).max() < 1e-3
    before, after = (LAYOUT.tabulate(program).leaf_names() for program in (winged, written))
    assert len(after) == 6
    assert all(names in before for names in after)


def test_the_last_choice_puts_a_price_on_what_is_missed():
    slab = boxes((0, 0, 0, 1.4, 0.2, 1.4))
    simplifier = Simplifier(sample_surface(slab, 10_000, np.random.default_rng(0)))
    around = slab._replace(size=slab.size + 0.1)
    prices = [simplifier.final_cost(shape) - simplifier.cost(shape) for shape in (slab, around)]
    assert prices == pytest.approx([0, 0.01], abs=1e-3)
