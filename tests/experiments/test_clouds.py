import numpy as np
import pytest

from experiments.common.clouds import cases
from experiments.common.experiment import Experiment
from shapemod_jax.geometry.distances import closeness


@pytest.mark.parametrize("kind", ["boxes", "meshes"])
def test_a_cases_truth_is_other_points_of_the_same_surface(miniature_data, tmp_path, kind):
    case = cases(Experiment("clouds", miniature_data, tmp_path), kind, "chair")[0]
    assert np.linalg.norm(np.ptp(case.points, axis=0)) == pytest.approx(2)
    assert 3 < closeness(case.points, case.truth).chamfer < 20


def test_data_without_scans_has_no_cases_of_them(miniature_data, tmp_path):
    assert cases(Experiment("clouds", miniature_data, tmp_path), "scans", "chair") == []
