"""A reconstruction, and how it is measured against its scan."""

from typing import NamedTuple

import numpy as np

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.clouds import Cloud
from shapemod_jax.geometry.distances import POINTS, closeness
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.geometry.scans import Findings, Scan
from shapemod_jax.inference.simplifying import is_rooted
from shapemod_jax.language.program import Program
from shapemod_jax.shapes.execution import execute

_POOR = 0.7  # Of the F-score that a perfect fit to so many points would get.


class Reconstruction(NamedTuple):
    """A program for a cloud. It is measured in its own frame, where the diagonal is 2."""

    program: Program
    boxes: Boxes  # Its leaves, in the frame and the units of the cloud as it was given.
    cloud: Cloud  # The object's points, without floor or outliers, in the program's frame.
    chamfer: float
    f_score: float
    rooted: bool
    poor: bool  # Much of the cloud is far from the shape, or much of the shape from the cloud.
    findings: Findings = Findings()  # What was removed from the scan or added, and any doubt of up.
    perfect_f_score: float = 100.0  # Of the shape against as many points drawn from itself.


def measure(program: Program, scan: Scan) -> Reconstruction:
    """Executes a program that is in a scan's frame, and compares it with the points that were seen.

    Mirrored points earn no score. They only keep a fit to a partial scan from being called poor.
    """
    (shape,) = execute([program])
    rng, whole = np.random.default_rng(0), scan.whole
    surface = sample_surface(shape, POINTS, rng)
    seen = closeness(surface, scan.cloud.points)
    completed = closeness(surface, whole) if len(scan.unseen) else seen
    perfect = closeness(surface, sample_surface(shape, len(whole), rng))
    return Reconstruction(
        program=program,
        boxes=scan.cloud.frame.restore(shape),
        cloud=scan.cloud,
        chamfer=seen.chamfer,
        f_score=seen.f_score,
        rooted=is_rooted(shape),
        poor=completed.f_score < _POOR * perfect.f_score,
        findings=scan.findings,
        perfect_f_score=perfect.f_score,
    )
