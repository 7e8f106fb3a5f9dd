"""How close two point clouds are: the paper's Chamfer distance and F-score."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

POINTS = 10_000  # A side. Both measures depend on it: sparser clouds are further apart.
THRESHOLD = 0.03  # Of the F-score, for shapes whose diagonal is about 2.


class Closeness(NamedTuple):
    """Two samplings of one surface do not coincide, so even they are not at 0 and 100."""

    chamfer: float  # The mean distance to the other cloud, over both directions, times 1,000.
    f_score: float  # The harmonic mean of the percentages within `THRESHOLD` of the other cloud.


def closeness(first: Float[np.ndarray, "n 3"], second: Float[np.ndarray, "m 3"]) -> Closeness:
    """Measures both from one search for nearest neighbours."""
    there, back = nearest_distances(first, second), nearest_distances(second, first)
    precision, recall = np.mean(there < THRESHOLD), np.mean(back < THRESHOLD)
    f_score = 2 * precision * recall / (precision + recall) if precision else 0.0
    return Closeness(float(500 * (there.mean() + back.mean())), float(100 * f_score))


def nearest_distances(
    points: Float[np.ndarray, "n 3"], others: Float[np.ndarray, "m 3"]
) -> Float[np.ndarray, " n"]:
    """How far each point is from the nearest of the others."""
    # Midpoint splits build faster than medians, and search no slower on surfaces.
    return KDTree(others, balanced_tree=False).query(points)[0]
