"""Gives boxes the forms of real parts: round and tapered legs, cushions, rounded corners.

Each box is taken as a cross-section that is drawn out along one axis, its *spine*: the long axis
of a rod, or the thin axis of a slab. A part never leaves its box, so the program stays its answer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from shapemod_jax.geometry.boxes import Boxes

_TINY = 1e-6
_TAPER = 0.6  # The most of its width that an upright rod loses towards its foot.
_ELLIPTICAL = 0.08  # The share of the shapes whose level slabs, such as seats, are round.
_BEVELLED = 0.2  # And of those whose edges are cut flat, not rounded.
_SOFTEST = 0.12  # The largest radius of a slab's edges, in a shape whose diagonal is 2.

# The x, y and z of some points. Kept apart, they let a CPU work on many points at once.
Coordinates = list[Float[Array, " points"]]


class Profiles(NamedTuple):
    """How parts differ from their boxes. Lengths are in half sides, and zeros leave a box."""

    radii: Float[Array, "parts 3"]  # Of the edges, along each axis. At 0, its two faces stay flat.
    bevel: Float[Array, " parts"]  # 0 for round edges, 1 for flat ones.
    taper: Float[Array, "parts 3"]  # The share of the width lost, along the spine, signed.


def draw_profiles(boxes: Boxes, key: PRNGKeyArray) -> Profiles:
    """One style for a shape's rods and one for its slabs, so that like parts stay alike."""
    rod, taper, corner, edge, elliptical, bevelled = jax.random.uniform(key, (6,))
    halves = jnp.maximum(boxes.size / 2, _TINY)
    least, most = halves.min(axis=1, keepdims=True), halves.max(axis=1, keepdims=True)
    middle = halves.sum(axis=1, keepdims=True) - least - most
    is_rod = most / middle > middle / least
    spine = jax.nn.one_hot(jnp.where(is_rod[:, 0], halves.argmax(1), halves.argmin(1)), 3)
    rise = (spine * boxes.axes[:, 1]).sum(axis=1, keepdims=True)  # The spine's y.
    is_upright = abs(rise) > 0.8

    rod_radii = jnp.minimum(2 * rod, 1) * (1 - spine)  # Half of all rods are cylinders.
    edges = jnp.minimum(jnp.maximum(1.5 * edge - 0.5, 0) * _SOFTEST, least)
    corners = jnp.maximum(0.6 * corner**2 * middle, edges)
    corners = jnp.where(is_upright & (elliptical < _ELLIPTICAL), halves, corners)
    slab_radii = jnp.where(spine > 0, edges, corners) / halves
    narrowing = _TAPER * jnp.maximum(2 * taper - 1, 0)
    return Profiles(
        radii=jnp.where(is_rod, rod_radii, slab_radii),
        bevel=jnp.full(len(halves), bevelled < _BEVELLED, jnp.float32),
        taper=jnp.where(is_rod & is_upright, narrowing * jnp.sign(rise) * spine, 0),
    )


def rounded(local: Coordinates, profiles: Profiles) -> Coordinates:
    """Moves points on the faces of the unit cube to the surfaces of their parts, one to each."""
    radii, tapers = profiles.radii.T, profiles.taper.T
    places = [2 * along - 1 for along in local]
    # Beyond the core, a box's edge is a square's corner. It is drawn in to a circle or a diamond.
    beyond = [
        jnp.maximum(abs(place) - 1 + radius, 0) for place, radius in zip(places, radii, strict=True)
    ]
    x, y, z = (far / jnp.maximum(radius, _TINY) for far, radius in zip(beyond, radii, strict=True))
    length = jnp.where(profiles.bevel > 0, x + y + z, jnp.sqrt(x**2 + y**2 + z**2))
    drawn_in = 1 - jnp.maximum(jnp.maximum(x, y), z) / jnp.maximum(length, _TINY)
    lost = sum(abs(taper) - taper * place for taper, place in zip(tapers, places, strict=True)) / 2
    moved = []
    for along, place, far, taper in zip(local, places, beyond, tapers, strict=True):
        cut = jnp.sign(place) * far * drawn_in
        moved.append(along - (cut + jnp.where(taper == 0, lost * (place - cut), 0)) / 2)
    return moved
