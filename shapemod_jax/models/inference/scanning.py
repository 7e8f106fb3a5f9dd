"""Makes a training cloud on the device, as a scanner might give it.

The host sends a shape's boxes, or some of the user's points, and the step does the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.geometry.boxes import Boxes, rotate
from shapemod_jax.geometry.sampling import SKIN, face_areas
from shapemod_jax.models.inference.rounding import Coordinates, draw_profiles, rounded
from shapemod_jax.models.inference.settings import InferenceSettings

_SPARE = 1.5  # Points drawn for each that is wanted, as the buried ones are dropped.
_ELEVATIONS = (0.1, 0.9)  # Radians above the horizon, from which a one-sided cloud is seen.
_FAR = 10.0  # The distance to its viewer, in the units of a shape whose diagonal is 2.
_UNDERSIDE = -0.7  # A face looks down if its normal's y is below this.

Points = Float[Array, "points 3"]


class Solids(NamedTuple):
    """Shapes, padded with boxes of no size."""

    boxes: Boxes
    unpadded: Int[AnyArray, "*shapes"]  # How many of the boxes are real.


def solids_of(shapes: Sequence[Boxes]) -> Solids:
    counts = np.array([len(shape.size) for shape in shapes], np.int32)
    capacity = devices.bucket(counts.max(), least=16)
    padded = Boxes(
        *(np.zeros((len(shapes), capacity, *a.shape[1:]), np.float32) for a in shapes[0])
    )
    for index, shape in enumerate(shapes):
        for field, values in zip(padded, shape, strict=True):
            field[index, : len(values)] = values
    return Solids(padded._replace(size=abs(padded.size)), counts)


def scan(source: Solids | Points, key: PRNGKeyArray, settings: InferenceSettings) -> Points:
    """One cloud, with noise and with points missing. Those that are left repeat to fill it.

    Args:
      source: One shape, or `settings.points` points in random order.
      key: Decides the points, how many are lost, and the noise.
      settings: The size of the cloud, and the most noise and loss, and how often a shape is
        rounded or seen in part.
    """
    surface_key, amount_key, noise_key = jax.random.split(key, 3)
    count = settings.points
    if isinstance(source, Solids):
        drawn, seen = _surface_points(source, surface_key, settings)
        points, available = _packed(drawn, seen, count), seen.sum()
    else:
        points, available = source, jnp.array(count)
    lost, noisiness = jax.random.uniform(amount_key, (2,))
    kept = jnp.minimum(jnp.round(count * (1 - lost * settings.dropout)), available)
    noise = noisiness * settings.noise * jax.random.normal(noise_key, (count, 3))
    return (points + noise)[jnp.arange(count) % jnp.maximum(kept, 1).astype(jnp.int32)]


def _packed(
    points: Coordinates, chosen: Bool[Array, " points"], count: int
) -> Float[Array, "count 3"]:
    """The first `count` of the chosen points. If there are too few, zeros follow."""
    slots = jnp.where(chosen, jnp.cumsum(chosen) - 1, count)
    packed = [jnp.zeros(count).at[slots].set(along, mode="drop") for along in points]
    return jnp.stack(packed, axis=1)


def _surface_points(
    solid: Solids, key: PRNGKeyArray, settings: InferenceSettings
) -> tuple[Coordinates, Bool[Array, " points"]]:
    """Points on a shape's faces, some to spare, and which of them are seen."""
    count, boxes = settings.points, jax.tree.map(jnp.asarray, solid.boxes)
    kind_key, view_key, profile_key = jax.random.split(jax.random.fold_in(key, 1), 3)
    shares = [settings.rounded, settings.buried, settings.from_above, settings.one_sided]
    is_rounded, keeps_buried, from_above, one_sided = jax.random.bernoulli(
        kind_key, jnp.array(shares, jnp.float32)
    )
    view = _draw_view(view_key)

    # Faces that look away are given no area, so that no point is drawn only to be dropped.
    normals = (boxes.axes.swapaxes(1, 2)[:, :, None] * jnp.array([[[[-1], [1]]]])).reshape(-1, 3)
    looks_away = one_sided & ((normals * view[None]).sum(axis=1) < 0)
    looks_down = from_above & (normals[:, 1] < _UNDERSIDE)
    areas = jnp.where(looks_away | looks_down, 0, face_areas(boxes).ravel())
    *spots, lots = jax.random.uniform(key, (round(_SPARE * count), 4)).T
    face = _faces_by_area(areas, solid.unpadded, lots)
    box, axis, side = face // 6, face % 6 // 2, face % 2
    local = [jnp.where(axis == k, side, spot) for k, spot in enumerate(spots)]
    if settings.rounded:
        profiles = draw_profiles(boxes, profile_key)
        profiles = jax.tree.map(lambda field: jnp.where(is_rounded, field, 0), profiles)
        local = rounded(local, devices.take(profiles, box))
    points = _to_world(boxes.select(box), local)

    outside = [along + SKIN * normal for along, normal in zip(points, normals[face].T, strict=True)]
    hidden = _is_blocked(solid, box, outside, view, jnp.where(one_sided, _FAR, 0))
    seen = ~hidden | (keeps_buried & ~one_sided)
    return points, seen


def _faces_by_area(
    areas: Float[Array, " faces"], boxes: Int[AnyArray, ""], lots: Float[Array, " points"]
) -> Int[Array, " points"]:
    """The face on which each lot, from 0 to 1, falls. Counting beats a binary search here."""
    ends = jnp.cumsum(areas).reshape(-1, 6)
    places = lots * ends[-1, -1]

    def add_box(index: Array, passed: Array) -> Array:
        return passed + sum((end < places).astype(jnp.int32) for end in ends[index])

    passed = jax.lax.fori_loop(0, boxes, add_box, jnp.zeros(len(lots), jnp.int32))
    return jnp.minimum(passed, 6 * boxes - 1)


def _to_world(boxes: Boxes, local: Coordinates) -> Coordinates:
    """`Boxes.to_world`, a coordinate at a time."""
    x, y, z = ((along - 0.5) * size for along, size in zip(local, boxes.size.T, strict=True))
    rows = zip(boxes.centre.T, boxes.axes.transpose(1, 2, 0), strict=True)
    return [centre + (row[0] * x + row[1] * y + row[2] * z) for centre, row in rows]


def _draw_view(key: PRNGKeyArray) -> Float[Array, "3"]:
    """The direction to a viewer, who stands on any side and looks down a little."""
    low, high = jnp.array([[0, _ELEVATIONS[0]], [2 * np.pi, _ELEVATIONS[1]]])
    around, above = jax.random.uniform(key, (2,), minval=low, maxval=high)
    return jnp.stack([jnp.sin(around), jnp.tan(above), jnp.cos(around)]) * jnp.cos(above)


def _is_blocked(
    solid: Solids,
    sources: Int[Array, " points"],
    points: Coordinates,
    view: Float[Array, "3"],
    reach: Float[Array, ""],
) -> Bool[Array, " points"]:
    """Whether a box is met on going `reach` from each point along `view`: at 0, if it is in one.

    The box that a point was drawn from, its source, does not count: a rounded part lies within it.
    A box is three slabs, and a ray meets it if it enters the last before it leaves the first.
    The boxes are gone through in a loop, so that padding to the largest shape costs nothing.
    """

    def add_box(index: Array, blocked: Array) -> Array:
        centre, size, axes = solid.boxes.select(index)
        heading = rotate(axes.T, view)
        pace = 1 / jnp.where(abs(heading) < 1e-6, 1e-6, heading)
        x, y, z = (along - origin for along, origin in zip(points, centre, strict=True))
        enters, leaves = jnp.zeros_like(x), jnp.full_like(x, reach)
        for k, axis in enumerate(axes.T):
            place = axis[0] * x + axis[1] * y + axis[2] * z
            middle, half = -place * pace[k], size[k] / 2 * abs(pace[k])
            enters, leaves = jnp.maximum(enters, middle - half), jnp.minimum(leaves, middle + half)
        return blocked | ((enters <= leaves) & (sources != index))

    return jax.lax.fori_loop(0, solid.unpadded, add_box, jnp.zeros(len(sources), bool))
