import jax
import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax import devices
from shapemod_jax.geometry import chamfer
from shapemod_jax.geometry.clouds import normalise
from shapemod_jax.geometry.scans import Scan
from shapemod_jax.inference import facing, refining
from shapemod_jax.inference.reconstruction import fit, infer
from shapemod_jax.inference.retrieval import Candidate, Gallery
from shapemod_jax.layout.language import LAYOUT
from shapemod_jax.shapes import fitting, parameters
from tests.inference.conftest import chair, scan, stool


def shape_of(program):
    return devices.take(parameters.pack([program]), 0)


def test_bounds_are_found_through_macros_and_can_lock_floats():
    shape = shape_of(stool())
    low, high = (ends[:7] for ends in fitting.bounds(shape))
    np.testing.assert_allclose(low, [0.01, 0.01, 0.01, 0.01, 0.01, 0.5, 0], atol=1e-6)
    np.testing.assert_allclose(high[5:], [1.5, 0])

    locked = fitting.bounds(shape, free=np.arange(6) != 3)
    assert np.flatnonzero(locked.low[:6] == locked.high[:6]).tolist() == [3]


@pytest.mark.parametrize("in_layout", [False, True])
def test_a_stretch_scales_the_shape_along_each_axis(in_layout):
    program = LAYOUT.convert([chair()])[0] if in_layout else chair()
    stretch = np.array([1.5, 0.5, 1.2])
    before, after = sm.execute([program, refining.stretched(Candidate(program, stretch, 0.0))])
    np.testing.assert_allclose(after.corners(), before.corners() * stretch, atol=2e-3)


def test_retrieval_finds_the_shape_whatever_its_proportions():
    programs = [stool(), chair("low", legs=0.3, back=1.2), chair("high"), chair("fat", post=0.3)]
    cloud = normalise(scan(programs[2]) * [1.3, 1, 0.9])
    best, *others = Gallery(programs).nearest(cloud.points, 3)
    assert best.program.name == "high"
    assert best.distance < others[0].distance <= others[1].distance
    np.testing.assert_allclose(best.stretch / best.stretch[1], [1.3, 1, 0.9], atol=0.01)


def test_fit_recovers_a_chair_and_keeps_its_structure(lounge_points):
    stretched, fitted = (fit(chair(), lounge_points, effort=e, turn=False) for e in (0, 0.5))
    assert stretched.f_score < 75
    assert fitted.f_score > 95
    assert fitted.rooted and not fitted.poor
    assert fitted.boxes.size[-2] == pytest.approx([1.2, 0.22, 1.0], abs=0.03)
    extent = np.ptp(fitted.cloud.points, axis=0)
    assert fitted.program.subprograms[0].context == pytest.approx(extent, rel=0.04)
    structures = [parameters.symbolic(p).subprograms for p in (chair(), fitted.program)]
    assert structures[0] == structures[1]


def test_a_part_is_not_pulled_loose():
    text = """
        bbox = Cuboid(1, 1.4, 1, True)
        base = Cuboid(1, {}, 1, True)
        attach(bbox, 0.5, 0, 0.5, 0.5, 1, 0.5)
        lid = Cuboid(1, 0.2, 1, True)
        attach(bbox, 0.5, 1, 0.5, 0.5, 0, 0.5)
    """
    hovering = scan(sm.parse_program(text.format(1.05)))
    assert fit(sm.parse_program(text.format(1.2)), hovering, effort=0.3, turn=False).rooted


def test_a_side_that_a_macro_derives_stays_positive():
    # A solid block has no legs, so the cloud pulls `bbox.h - thickness` towards zero and beyond.
    block = scan(sm.parse_program("bbox = Cuboid(1, 1, 1, True)\nc = Cuboid(1, 0.05, 1, True)"))
    result = fit(stool(), block, effort=0.5, turn=False)
    reread = sm.parse_program(sm.format_program(result.program), library=stool().library)
    assert sm.execute([reread])[0].size.min() > 0
    assert result.f_score > 90


def test_a_sparse_cloud_is_not_called_a_poor_fit():
    result = infer(scan(chair(), 200), programs=[chair()], effort=0, turn=False)
    assert result.f_score < 50
    assert not result.poor


def test_retrieved_programs_are_rewritten_with_the_library():
    library = stool().library
    plain = sm.parse_program(sm.format_classic(stool()), library=library)
    result = infer(scan(plain, 500), programs=[plain], library=library, effort=0, turn=False)
    assert [call.function for call in result.program.subprograms[0].calls] == ["stool"]


def test_a_program_too_large_to_fit_is_refused(lounge_points):
    row = "c{0} = Cuboid(0.1, 0.1, 0.1, True)\ntranslate(X, 250, 0.5)\n"
    program = sm.parse_program("bbox = Cuboid(1, 1, 1, True)\n" + row.format(0) + row.format(1))
    with pytest.raises(sm.InputError, match="more than the limit of 384"):
        fit(program, lounge_points)


def test_the_fitting_step_lowers_for_accelerators(lounge_points):
    shape, cloud = shape_of(stool()), chamfer.target(lounge_points)
    traced = jax.jit(refining._fit).trace((shape, fitting.bounds(shape)), cloud, 1, 0.1)
    assert "callback" not in traced.lower(lowering_platforms=("tpu", "cuda")).as_text()


@pytest.mark.parametrize("quarters", range(4))
def test_one_scout_leaves_only_the_true_facing_to_search(quarters):
    front = Scan(normalise(scan(chair(width=1.1, back=0.8), 2000)))
    scouts = Gallery([chair(), stool(), stool()]).sample(1)
    assert len(scouts.programs) == 1
    (found,) = facing.likely(facing.facings(front.turned(quarters), turn=True), [scouts])
    np.testing.assert_allclose(found.scan.whole, front.whole, atol=1e-6)
