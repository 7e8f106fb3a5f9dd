"""A template's least-squares residual, kept up to date as slots are tied and freed.

A window's floats, its context and a 1 make a vector `x` of *values*. Tying slot `s` to the
expression `e` is the constraint `(unit[s] - e) @ x = 0`. With the constraints as the rows of `C`,
and `N` as its columns for the floats, the residual is `pinv(N) @ C @ x`. The columns of `pinv(N)`
are the *duals*. Greville's recursion updates them for one row more or less, with no solve.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.discovery.template import MacroTemplate

Duals = Float[Array, "floats floats"]
Slot = Int[Array, ""]


def residual_map(template: MacroTemplate, duals: Duals) -> Float[Array, "floats values"]:
    """Takes a window's values to its residuals."""
    return duals @ _constraints(template)


def resolve(template: MacroTemplate, floats: Int[AnyArray, ""]) -> tuple[MacroTemplate, Duals]:
    """Writes every expression over free slots only, as a reader sees it, and finds the duals.

    The slots from `floats` on are padding, whose values are 0 whether they are tied or not.
    """

    def substitute(slot: Slot, state: tuple[MacroTemplate, Duals]) -> tuple[MacroTemplate, Duals]:
        template, duals = state
        uses = jnp.outer(template.expressions[:, slot], _constraints(template)[slot])
        duals = tie(template, duals, slot)
        return template._replace(expressions=template.expressions - uses), duals

    duals = jnp.zeros((len(template.free),) * 2, jnp.float32)
    return jax.lax.fori_loop(0, floats, substitute, (template, duals))


def tie(template: MacroTemplate, duals: Duals, slot: Slot) -> Duals:
    """Adds a slot's constraint to duals that lack it. A free slot changes nothing."""
    normals = _constraints(template)[:, : len(duals)]
    overlap = normals[slot] @ duals
    direction = normals[slot] - overlap @ normals
    dual = direction / jnp.maximum(jnp.sum(direction**2), 1e-6)
    return (duals - jnp.outer(dual, overlap)).at[:, slot].set(dual)


def release(duals: Duals, slot: Slot) -> Duals:
    """Takes a slot's constraint out of the duals."""
    dual = duals[:, slot]
    shared = jnp.outer(dual, dual @ duals) / jnp.maximum(dual @ dual, 1e-6)
    return (duals - shared).at[:, slot].set(0)


def _constraints(template: MacroTemplate) -> Float[Array, "floats values"]:
    identity = jnp.eye(*template.expressions.shape)
    return jnp.where(template.free[:, None], 0.0, identity - template.expressions)
