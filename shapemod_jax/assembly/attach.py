"""What `attach` does to one cuboid: translate it, stretch and turn it, or grow it.

Under `vmap` every case is computed and one is chosen, so each replaces unsafe inputs before a
division or a root. Otherwise a case that is not chosen would still put NaNs in the gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax.devices import choose
from shapemod_jax.geometry.boxes import Boxes, rotate

Vector = Float[Array, "3"]

_NEAR = 1e-4  # Points closer than this are the same point.
_STEPS = 9  # An aligned cuboid looks for a gap on a lattice of 10 x 10 x 10 points.
_TIE = 1e-7  # Gaps that differ by less are equal, so that rounding does not pick among them.
_FLUSH = 1e-6  # A corner this near to a face, in local coordinates, is inside.
_SMALL_GAP = 0.05  # As a share of the longest side of either box.
_UPRIGHT = 1e-6  # A box that is turned by less is upright.
_TICKS = np.arange(_STEPS + 1, dtype=np.float32) / _STEPS
_LATTICE = np.indices((_STEPS + 1,) * 3, np.float32).reshape(3, -1) / _STEPS


class Attachment(NamedTuple):
    """Brings a point of the cuboid to a point of a target, both in local coordinates."""

    here: Vector
    target: Boxes
    there: Vector
    on_bbox: Bool[Array, ""]

    @property
    def goal(self) -> Vector:
        return self.target.to_world(self.there)


def place(
    size: Vector, aligned: Bool[Array, ""], count: Array, first: Attachment, second: Attachment
) -> Boxes:
    """Makes a cuboid and applies the first `count` of its two attachments."""
    centre = jnp.where(count > 0, first.goal - (first.here - 0.5) * size, 0.0)
    box = Boxes(centre, size, jnp.eye(3))
    grown = _grow(box, second, is_used=aligned & (count > 1))
    adjusted = choose(aligned, grown, _stretch_and_turn(box, first, second))
    return choose(count > 1, adjusted, box)


def _stretch_and_turn(box: Boxes, first: Attachment, second: Attachment) -> Boxes:
    """Reaches the second goal while the first attachment stays where it is."""
    span = second.here - first.here
    reach = second.goal - first.goal
    size = box.size + _stretch(box.size, span, jnp.sum(reach**2))
    axes = _rotation(span * size, reach)
    turned = Boxes(first.goal - rotate(axes, (first.here - 0.5) * size), size, axes)
    arrived = jnp.sum((box.to_world(second.here) - second.goal) ** 2) < _NEAR**2
    return choose(arrived, box, turned)


def _stretch(size: Vector, span: Vector, squared_reach: Array) -> Vector:
    """The least change of one side, or else of all three, that makes the span long enough."""
    sides = jnp.array([[0, 1, 0], [0, 0, 1], [1, 0, 0], [1, 1, 1]], jnp.float32)
    a = jnp.sum(sides * (span**2)[None], axis=1)
    b = jnp.sum(sides * (2 * span**2 * size)[None], axis=1)
    c = jnp.sum((span * size) ** 2) - squared_reach
    discriminant = b**2 - 4 * a * c
    solvable = discriminant > 0
    root = jnp.sqrt(jnp.where(solvable, discriminant, 1.0))
    change = jnp.where(solvable, (root - b) / (2 * a + 1e-8), 0.0)
    best = jnp.argmin(jnp.where(solvable[:3], jnp.abs(change[:3]), jnp.inf))
    chosen = jnp.arange(4) == jnp.where(solvable[:3].any(), best, 3)
    return jnp.sum(sides * jnp.where(chosen, change, 0.0)[:, None], axis=0)


def _rotation(source: Vector, goal: Vector) -> Float[Array, "3 3"]:
    """The smallest rotation that points one vector along another."""
    still = (
        (jnp.sum((source - goal) ** 2) < _NEAR**2)
        | (jnp.sum(source**2) < 1e-16)
        | (jnp.sum(goal**2) < 1e-16)
    )
    up = jnp.array([0.0, 1.0, 0.0])
    start, end = (_unit(jnp.where(still, up, vector)) for vector in (source, goal))
    # Two reflections: across the plane normal to `start`, then to the halfway direction. Opposite
    # vectors have no halfway direction, and any that is square to them gives a half turn.
    across = jnp.cross(start, jnp.where(jnp.abs(start[1]) < 0.9, up, jnp.roll(up, 1)))
    opposed = jnp.sum((start + end) ** 2) < 1e-10
    halfway = _unit(jnp.where(opposed, across, start + end))
    return (
        jnp.eye(3)
        - 2 * jnp.outer(start, start)
        - 2 * jnp.outer(halfway, halfway)
        + 4 * jnp.sum(halfway * start) * jnp.outer(halfway, start)
    )


def _unit(vector: Vector) -> Vector:
    return vector * jax.lax.rsqrt(jnp.sum(vector**2))


def _grow(box: Boxes, attachment: Attachment, *, is_used: Bool[Array, ""]) -> Boxes:
    """Closes an upright box's gap to the target, if there is one, without turning."""
    target = attachment.target
    low, high = _reachable(attachment)
    here = _nearest_lattice_point(*jax.lax.stop_gradient((box, target, low, high)), is_used)
    point = box.to_world(here)
    gap = target.to_world(_snap(target.to_local(point), low, high)) - point

    growth = jnp.maximum(gap / (2 * here - 1), 0.0)
    grown = Boxes(box.centre + (here - 0.5) * growth, box.size + growth, box.axes)
    touching = ~attachment.on_bbox & (_has_corner_in(box, target) | _has_corner_in(target, box))
    longest = jnp.maximum(box.size.max(), target.size.max())
    return choose(touching | (jnp.sum(gap**2) < (_SMALL_GAP * longest) ** 2), box, grown)


def _reachable(attachment: Attachment) -> tuple[Vector, Vector]:
    """The part of the target to grow towards, as local bounds: all of it, or one bbox face."""
    there = attachment.there
    margin = jnp.minimum(there, 1 - there)
    axis = jnp.where(margin[1] <= 0.1, 1, jnp.argmin(margin))
    pinned = attachment.on_bbox & (jnp.arange(3) == axis)
    side = (there > 0.5).astype(there.dtype)
    return jnp.where(pinned, side, 0.0), jnp.where(pinned, side, 1.0)


def _snap(local: Array, low: Array, high: Array) -> Array:
    return jnp.clip(jnp.round(local * _STEPS) / _STEPS, low, high)


def _nearest_lattice_point(
    box: Boxes, target: Boxes, low: Vector, high: Vector, is_used: Bool[Array, ""]
) -> Vector:
    """The first of an upright box's lattice points that is nearest to one of the target's."""
    is_tilted = jnp.abs(target.axes - jnp.eye(3)).max() > _UPRIGHT

    def search(state: tuple[Array, Vector]) -> tuple[Array, Vector]:
        # Were the search not tied to the loop's state, XLA would move it out of the loop.
        _, tied = jax.lax.optimization_barrier((state, (box, target, low, high)))
        return jnp.bool_(False), _search_lattice(*tied)

    # Few targets are tilted, and searching all of the lattice costs more than all else. Under
    # `vmap` a `cond` runs both branches, but a loop runs only if some item of the batch needs it.
    first = is_used & is_tilted, _search_axes(box, target, low, high)
    return jax.lax.while_loop(lambda state: state[0], search, first)[1]


def _search_axes(box: Boxes, target: Boxes, low: Vector, high: Vector) -> Vector:
    """Between two upright boxes, each axis can be searched alone: 30 points for 1,000."""
    origin = target.to_local(box.to_world(jnp.zeros(3)))
    local = origin[:, None] + (box.size / target.size)[:, None] * _TICKS[None]
    squared = ((local - _snap(local, low[:, None], high[:, None])) * target.size[:, None]) ** 2
    least = squared.min(axis=1, keepdims=True)
    slack = _TIE * (2 * jnp.sqrt(least.sum()) + _TIE)
    return jnp.where(squared - least <= slack, _TICKS[None], 1.0).min(axis=1)


def _search_lattice(box: Boxes, target: Boxes, low: Vector, high: Vector) -> Vector:
    # In the target's frame its nearest point is a round and a clamp, axis by axis. The thousand
    # points run along the last axis, where the CPU vectorises.
    origin = target.to_local(box.to_world(jnp.zeros(3)))
    steps = target.axes * box.size[:, None] / target.size[None, :]
    squared = jnp.zeros(_LATTICE.shape[1])
    for k in range(3):
        local = origin[k] + sum(steps[j, k] * _LATTICE[j] for j in range(3))
        squared += ((local - _snap(local, low[k], high[k])) * target.size[k]) ** 2
    tied = squared <= (jnp.sqrt(squared.min()) + _TIE) ** 2
    # A minimum over floats is several times faster than `argmax` on a CPU.
    order = jnp.arange(len(squared), dtype=jnp.float32)
    first = jnp.where(tied, order, order[-1]).min().astype(jnp.int32)
    return jnp.asarray(_LATTICE)[:, first]


def _has_corner_in(box: Boxes, other: Boxes) -> Bool[Array, ""]:
    local = jax.vmap(other.to_local)(box.corners())
    return jnp.all((local >= -_FLUSH) & (local <= 1 + _FLUSH), axis=1).any()
