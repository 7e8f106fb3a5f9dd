"""Drops the parts of a fitted shape that explain nothing, and merges fragments into one part.

It edits boxes, not programs, so it serves every shape language. Each part has a price, and an
edit is made if it lowers the sum of the prices and the misfit to the cloud.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax import devices
from shapemod_jax.geometry import chamfer, contact
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.cleaning import spacing
from shapemod_jax.geometry.distances import THRESHOLD
from shapemod_jax.geometry.normals import Points
from shapemod_jax.geometry.sampling import face_areas, sample_surface

_PRICE = 3e-4  # Of a part: 0.3 of the Chamfer distance as it is reported.
_MISS = 0.01  # Of missing all the cloud: a point of F-score is 0.1 of that distance.
_POINTS = 3000
_SAMPLES = 3000  # Drawn from a box whose area is the cloud's.
_NEAR = 0.06  # Parts further apart than this are not merged.
_MARGIN = 0.02  # A part that stands out of a merged box by less is absorbed too.
_TWINS = 0.03  # How nearly two parts must mirror each other to be edited alike.
_FLIP = np.array([-1.0, 1, 1])


@dataclass(frozen=True, eq=False)
class _Part:
    box: Boxes  # One, with no leading axis.
    corners: Float[np.ndarray, "8 3"]
    distances: Float[np.ndarray, " points"]  # From the cloud to its surface.
    stray: float  # How far its surface is from the cloud, summed over its area.
    missing: float  # The share of its surface that is too far from the cloud for the F-score.


class _Edit(NamedTuple):
    removed: frozenset[_Part]
    added: tuple[_Part, ...] = ()

    def applied_to(self, parts: Sequence[_Part]) -> list[_Part]:
        return [*(part for part in parts if part not in self.removed), *self.added]


class Simplifier:
    """Judges and simplifies shapes for one normalised cloud."""

    def __init__(self, points: Points) -> None:
        self._points, self._target = points[:_POINTS], chamfer.target(points)
        radius = max(spacing(points), 0.01)
        self._area = len(points) * np.pi * radius**2 / 8
        self._slack = max(0.015, 0.4 * radius)  # A true surface is about this far from its points.
        self._measured: dict[bytes, _Part] = {}

    def cost(self, shape: Boxes) -> float:
        """The misfit and the prices.

        The misfit is a Chamfer distance, but for one thing: distances to the cloud are summed
        over the shape's area, not averaged. A mean would fall when good faces are doubled, which
        is how a fit comes to pile up fragments.
        """
        return self._cost(self._parts(shape))

    def final_cost(self, shape: Boxes) -> float:
        """`cost`, and a price on what the F-score would count as missed.

        Shapes of one cost can be ten points of F-score apart, so this chooses among finished ones.
        """
        parts = self._parts(shape)
        unexplained = np.mean(np.minimum.reduce([part.distances for part in parts]) > THRESHOLD)
        areas = face_areas(shape).sum(axis=1) + np.finfo(np.float32).tiny
        unsupported = np.average([part.missing for part in parts], weights=areas)
        return self._cost(parts) + _MISS * float(unexplained + unsupported) / 2

    def simplify(self, shape: Boxes) -> Boxes:
        """Makes every edit that pays, best first. A rooted shape stays rooted and symmetric."""
        parts, must_root = self._parts(shape), is_rooted(shape)
        while True:
            before, cost = len(parts), self._cost(parts)
            edits = [(self._cost(edit.applied_to(parts)), edit) for edit in self._edits(parts)]
            paying = sorted((pair for pair in edits if pair[0] < cost), key=lambda pair: pair[0])
            for _, edit in paying:
                edited = edit.applied_to(parts)
                if not edit.removed.issubset(parts) or self._cost(edited) >= cost:
                    continue
                if not must_root or is_rooted(_stacked(edited)):
                    parts, cost = edited, self._cost(edited)
            if len(parts) == before:
                return _stacked(parts)

    def _cost(self, parts: Sequence[_Part]) -> float:
        if not parts:
            return np.inf
        from_cloud = np.minimum.reduce([part.distances for part in parts]).mean()
        to_cloud = sum(part.stray for part in parts) / self._area
        return float((from_cloud + to_cloud) / 2 + _PRICE * len(parts))

    def _parts(self, shape: Boxes) -> list[_Part]:
        return [self._part(shape.select(index)) for index in range(len(shape.size))]

    def _part(self, box: Boxes) -> _Part:
        """A new part. Most boxes come up again and again, and are measured once."""
        key = b"".join(field.tobytes() for field in box)
        if key not in self._measured:
            self._measured[key] = self._measure(box)
        return replace(self._measured[key])

    def _measure(self, box: Boxes) -> _Part:
        area = float(face_areas(box).sum())
        count = int(np.clip(_SAMPLES * area / self._area, 32, _SAMPLES))
        samples = sample_surface(box.select(None), count, np.random.default_rng(0))
        gaps = np.linalg.norm(samples - chamfer.nearest_points(self._target, samples), axis=1)
        stray = area * np.maximum(gaps - self._slack, 0).mean()
        missing = np.mean(gaps > self._slack + THRESHOLD / 2)
        distances = np.sqrt(chamfer.squared_to_surface(box.select(None), self._points) + 0.01**2)
        return _Part(box, box.corners(), distances, float(stray), float(missing))

    def _edits(self, parts: Sequence[_Part]) -> Iterator[_Edit]:
        """Dropping each part, and merging each two neighbours. Mirror images go along."""
        twin = _twins(parts)
        nearest = np.argmin([part.distances for part in parts], axis=0)
        for part in parts:
            yield _Edit(frozenset({part, twin.get(part, part)}))

        tried: set[frozenset[_Part]] = set()
        for pair in itertools.combinations(parts, 2):
            if not _are_near(*pair):
                continue
            group = _with_absorbed(pair, parts)
            images = frozenset(twin[part] for part in group if part in twin)
            if images & group:
                group = _with_absorbed([p for p in parts if p in group | images], parts)
            if images & group or len(images) < len(group):
                images = frozenset()
            if group in tried:
                continue
            tried.update((group, images))
            members = [index for index, part in enumerate(parts) if part in group]
            explained = self._points[np.isin(nearest, members)]
            for box in _merged([parts[index] for index in members], explained):
                boxes = [box, _mirrored(box)] if images else [box]
                yield _Edit(group | images, tuple(map(self._part, boxes)))


def _merged(group: Sequence[_Part], explained: Points) -> Iterator[Boxes]:
    """Boxes to stand for a group: the one round it, and the one round the points it explains."""
    axes, low, high = _enclosure(group)
    yield Boxes(axes @ (low + high) / 2, high - low, axes)
    if len(explained) >= 20:
        low, high = np.clip(np.quantile(explained @ axes, [0.01, 0.99], axis=0), low, high)
        yield Boxes(axes @ (low + high) / 2, np.maximum(high - low, 0.01), axes)


def _enclosure(
    group: Sequence[_Part],
) -> tuple[Float[np.ndarray, "3 3"], Float[np.ndarray, "3"], Float[np.ndarray, "3"]]:
    """The axes, and the ends along them, of a tight box: upright, or turned as the largest part."""
    corners = np.concatenate([part.corners for part in group])
    largest = max(group, key=lambda part: face_areas(part.box).sum())
    axes = min(np.eye(3), largest.box.axes, key=lambda axes: np.ptp(corners @ axes, axis=0).prod())
    return axes, (corners @ axes).min(axis=0), (corners @ axes).max(axis=0)


def _with_absorbed(group: Sequence[_Part], parts: Sequence[_Part]) -> frozenset[_Part]:
    """A group, and the other parts that lie within the box round it."""
    axes, low, high = _enclosure(group)
    corners = np.array([part.corners for part in parts]) @ axes
    inside = ((corners > low - _MARGIN) & (corners < high + _MARGIN)).all(axis=(1, 2))
    return frozenset(itertools.compress(parts, inside))


def _are_near(first: _Part, second: _Part) -> bool:
    one, other = first.corners, second.corners
    gaps = np.maximum(one.min(axis=0) - other.max(axis=0), other.min(axis=0) - one.max(axis=0))
    return bool(gaps.max() < _NEAR)


def _twins(parts: Sequence[_Part]) -> dict[_Part, _Part]:
    """Each part's mirror image in x, where it has one. A part on the mirror is its own."""
    centres = np.array([part.box.centre for part in parts])
    extents = np.array([np.ptp(part.corners, axis=0) for part in parts])
    apart = np.abs(np.hstack([centres, extents])[:, None] - np.hstack([centres * _FLIP, extents]))
    nearest = apart.max(axis=2).argmin(axis=1)
    return {parts[i]: parts[j] for i, j in enumerate(nearest) if apart[i, j].max() < _TWINS}


def _mirrored(box: Boxes) -> Boxes:
    return Boxes(box.centre * _FLIP, box.size, _FLIP[:, None] * box.axes * _FLIP)


def _stacked(parts: Sequence[_Part]) -> Boxes:
    return Boxes(*map(np.array, zip(*(part.box for part in parts), strict=True)))


def is_rooted(shape: Boxes) -> bool:
    """As `contact.assess`, which would pad a lone shape to a whole batch."""
    padded = contact.pad(shape, devices.bucket(len(shape.size), least=16))
    return bool(devices.map_chunks(_rooted, devices.take(padded, None), chunk=1)[0])


def _rooted(shape: tuple[Boxes, Array]) -> Bool[Array, ""]:
    return contact.support(*shape).rooted
