"""Optimises a program's free floats through the executor, for any loss on its leaves.

shape = devices.take(parameters.pack([program]), 0)
best = jax.jit(partial(minimise, loss))(shape, bounds(shape), steps=100)
fitted = parameters.with_values(program, best.floats)
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import limits, traces
from shapemod_jax.devices import AnyArray, choose
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.shapes import parameters
from shapemod_jax.shapes.language import LEAST_SIDE
from shapemod_jax.shapes.parameters import Parametric

_SIDE_SLACK, _SLACK = 0.5 * LEAST_SIDE, 0.02  # How far past its range a penalty lets a column go.


class Bounds(NamedTuple):
    """The range of each free float. One whose ends are equal is locked."""

    low: Float[AnyArray, "*batch floats"]
    high: Float[AnyArray, "*batch floats"]


@traces.storable
class Minimum(NamedTuple):
    floats: Float[Array, " floats"]
    loss: Float[Array, ""]


_Carry = tuple[Array, optax.OptState, Minimum]  # The floats, Adam's state, and the best so far.


def bounds(shape: Parametric, *, free: Bool[np.ndarray, " floats"] | None = None) -> Bounds:
    """The ranges that keep one shape's sides positive and its attachments on their boxes.

    They are found through the macros, from each argument that depends on one float only.
    Floats that are not `free` stay as written; the mask need not cover the padding.
    """
    slopes, written = np.asarray(shape.jacobian), np.asarray(shape.values)
    used = slopes != 0
    row, column, index = np.nonzero(used & (used.sum(axis=-1, keepdims=True) == 1))
    ends = (
        np.stack(shape.offset.language.columns[:2])[:, column]
        - np.asarray(shape.offset.floats)[row, column]
    )
    ends /= slopes[row, column, index]
    high = np.full(len(written), limits.MAGNITUDE, np.float32)
    low = -high
    np.maximum.at(low, index, ends.min(axis=0))
    np.minimum.at(high, index, ends.max(axis=0))

    locked = ~used.any(axis=(0, 1))
    if free is not None:
        locked[: len(free)] |= ~np.asarray(free, bool)
    low, high = np.minimum(low, written), np.maximum(high, written)
    return Bounds(np.where(locked, written, low), np.where(locked, written, high))


def minimise(
    loss: Callable[[Boxes], Float[Array, ""]],
    shape: Parametric,
    within: Bounds,
    *,
    steps: int | Int[AnyArray, ""],
    rate: float | Float[AnyArray, ""] = 0.02,
) -> Minimum:
    """Runs projected Adam from `shape.values`, and returns the best valid floats that it met.

    Pure: `jit` it, and `vmap` it over shapes. `steps` and `rate` may be traced, so one
    compilation serves any budget. The loss gets padded leaves; `shape.offset.leaves` masks them.
    """
    start = jnp.asarray(shape.values)
    columns = shape.offset.language.columns
    low, high, is_side = columns.low[None], columns.high[None], columns.is_side[None]

    def excess(floats: Array) -> Array:
        rows = shape.offset.floats + jnp.matmul(shape.jacobian, floats, precision="highest")
        return jax.nn.relu(low - rows) + jax.nn.relu(rows - high)

    # Bounds cannot hold an argument that a macro makes from several floats, such as
    # `bbox.h - h`. A penalty does, and asks no more of a program than it met at the start.
    tolerated = excess(start)
    written = shape.offset.floats + jnp.matmul(shape.jacobian, start, precision="highest")
    slack = jnp.where(is_side, jnp.clip(written / 2, 0.0, _SIDE_SLACK), _SLACK)

    def objective(floats: Array) -> tuple[Array, tuple[Array, Array]]:
        value = loss(parameters.run(shape, floats))
        beyond = jax.nn.relu(excess(floats) - tolerated)
        return value + beyond.sum(), (value, jnp.all(beyond <= slack))

    adam = optax.chain(optax.zero_nans(), optax.clip(1.0), optax.scale_by_adam(b1=0.8, b2=0.95))

    def step(index: Array, carry: _Carry) -> _Carry:
        floats, state, best = carry
        gradient, (value, valid) = jax.grad(objective, has_aux=True)(floats)
        # The executor jumps where a gap closes, so the last step need not be the best.
        best = choose(valid & (value < best.loss), Minimum(floats, value), best)
        direction, state = adam.update(gradient, state)
        decay = (1 + jnp.cos(jnp.pi * index / steps)) / 2
        return jnp.clip(floats - rate * decay * direction, *within), state, best

    first = (start, adam.init(start), Minimum(start, jnp.float32(jnp.inf)))
    return jax.lax.fori_loop(0, steps, step, first)[2]
