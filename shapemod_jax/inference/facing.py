"""Turns an upright scan to face as its candidates do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from shapemod_jax.geometry.normals import Points
from shapemod_jax.geometry.scans import Scan
from shapemod_jax.inference.retrieval import Candidate, Gallery

_CLEARLY = 0.85  # A turned cloud must come this much nearer to its candidates to stay turned.
_DOUBT = 1.15  # A few candidates rule out a facing that is this much further than the best.


class Facing(NamedTuple):
    """A scan, as it was given or after some quarter turns."""

    scan: Scan
    handicap: float  # Multiplies its distance to a candidate.


def facings(scan: Scan, *, turn: bool) -> list[Facing]:
    """The scan as it is, and with `turn`, facing the three other ways."""
    turned = [Facing(scan.turned(quarters), 1.0) for quarters in range(1, 4 if turn else 1)]
    return [Facing(scan, _CLEARLY), *turned]


def likely(facings: Sequence[Facing], scouts: Sequence[Gallery]) -> list[Facing]:
    """The facings that are worth a full search, judged by a few candidates. Mostly, it is one."""
    distances = [
        handicap * min(gallery.nearest(scan.whole, 1)[0].distance for gallery in scouts)
        for scan, handicap in facings
    ]
    most = _DOUBT * min(distances)
    return [each for each, distance in zip(facings, distances, strict=True) if distance <= most]


def best(
    facings: Sequence[Facing], propose: Callable[[Points], list[Candidate]]
) -> tuple[Scan, list[Candidate]]:
    """The facing whose first candidate is nearest, and its candidates."""
    found = [(facing, propose(facing.scan.whole)) for facing in facings]
    facing, candidates = min(found, key=lambda pair: pair[0].handicap * pair[1][0].distance)
    return facing.scan, candidates
