"""The expressions that a float slot can take, and a cheap screen that leaves a few of them."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.discovery.template import MacroTemplate, latest

_PARAMETERS = 10  # The latest parameters, which an expression can choose from.
_CONSTANT_GRID, _MULTIPLE_GRID = 0.01, 0.05
_NEAR_MISS = 0.125  # From a weight of 1, and twice the distance from a constant of 0, 0.5 or 1.
_WITNESSES = 16  # Windows that several hundred expressions are screened on,
_SHORTLIST = 13  # and how many pass, besides the present one and two nudges of it.


def shortlist(
    template: MacroTemplate,
    slot: Int[Array, ""],
    is_count: Bool[AnyArray, " floats"],
    values: Float[Array, "values windows"],
    gaining: Bool[Array, " windows"],
    tolerance: Float[AnyArray, ""],
) -> Float[Array, "expressions values"]:
    """The expressions that come nearest to a slot in some of the windows that a macro gains from.

    They are 0, a term or half of one, `1 - term / 2`, a sum or difference of two terms, and
    `a * term`, `1 + a * term` or `term + a` with `a` fitted. A count can only be a constant.
    """
    # The witnesses are gaining windows, taken in rotation so that each slot sees different ones.
    turn = (jnp.arange(len(gaining)) + 2 * slot) % len(gaining)
    chosen = jax.lax.top_k(jnp.where(gaining, 1.0 + turn, 0.0), _WITNESSES)[1]
    witnesses, is_real = values[:, chosen], gaining[chosen]
    target, present = witnesses[slot], template.expressions[slot]

    terms = _terms(template.free & ~is_count & (jnp.arange(len(is_count)) < slot), len(values))
    term_values = terms @ witnesses
    close = is_real & (jnp.abs(target - present @ witnesses) < 2 * tolerance)
    barred = ~terms.any(axis=1) | (is_count[slot] & (jnp.arange(len(terms)) > 0))
    share = is_real / jnp.maximum(is_real.sum(), 1)

    def rank(weights: Float[AnyArray, "rows terms"], length: ArrayLike) -> Float[Array, " rows"]:
        misses = jnp.abs(target[None] - weights @ term_values).clip(max=2 * tolerance)
        return misses @ share + 0.01 * tolerance * length + jnp.abs(weights) @ (100.0 * barred)

    # The fixed weights are ranked apart, so that one product serves every template of a batch.
    fixed, fitted = _fixed_weights(len(terms)), _fitted_weights(term_values, target, close)
    ranks = jnp.append(rank(fixed, np.count_nonzero(fixed[:, 1:], axis=1)), rank(fitted, 2))
    best = jnp.concatenate([fixed, fitted])[jax.lax.top_k(-ranks, _SHORTLIST)[1]] @ terms
    nudges = np.array([[0], [-_CONSTANT_GRID], [_CONSTANT_GRID]], np.float32) * terms[:1]
    return jnp.concatenate([present[None] + nudges, best])


def symbols(expressions: Float[Array, "expressions values"]) -> Float[Array, " expressions"]:
    """How much there is to read: a symbol a term, and one for a weight or an uneven constant."""
    weights, constant = jnp.abs(expressions[:, :-1]), expressions[:, -1]
    terms = jnp.where(weights < 1e-5, 0.0, jnp.where(jnp.abs(weights - 1) < 1e-5, 1, 2)).sum(axis=1)
    uneven = jnp.abs(2 * constant - jnp.round(2 * constant)) > 1e-5
    return terms + uneven + ((terms > 0) & (jnp.abs(constant) > 1e-5))


def near_misses(expressions: Float[Array, "expressions values"]) -> Bool[Array, " expressions"]:
    """Marks such expressions as `bbox.h - 0.05` and `0.95 * bbox.h`.

    They slide the band of tolerance so that it takes in more programs, which the objective
    rewards. But they spoil every program in which the plain relation was exact.
    """
    weights, constant = jnp.abs(expressions[:, :-1]), expressions[:, -1]
    offsets = jnp.column_stack([weights - 1, 2 * constant - jnp.round(2 * constant)])
    is_off = (jnp.abs(offsets) > 1e-4) & (jnp.abs(offsets) < _NEAR_MISS)
    return is_off.any(axis=1) & (weights > 1e-5).any(axis=1)


def _terms(usable: Bool[AnyArray, " floats"], values: int) -> Float[Array, "terms values"]:
    """Picks out 1, the context and the latest usable slots. Rows that are left over are zero."""
    floats = len(usable)
    known = np.eye(values, dtype=np.float32)[: floats - 1 : -1]
    parameters = jnp.pad(latest(usable, _PARAMETERS), ((0, 0), (0, values - floats)))
    return jnp.concatenate([known, parameters])


def _fixed_weights(count: int) -> Float[np.ndarray, "expressions terms"]:
    one, *others = terms = list(np.eye(count, dtype=np.float32))
    rows = [0 * one, *terms, *(term / 2 for term in terms), *(one - term / 2 for term in others)]
    rows += [a + b for a, b in itertools.combinations(others, 2)]
    rows += [a - b for a, b in itertools.permutations(terms, 2)]
    return np.array(rows)


def _fitted_weights(
    terms: Float[Array, "terms witnesses"],
    target: Float[Array, " witnesses"],
    close: Bool[Array, " witnesses"],
) -> Float[Array, "expressions terms"]:
    """Least squares on the close witnesses refines a weight; a lone witness finds another mode."""
    chosen = jnp.concatenate([close[None], np.eye(2, _WITNESSES, dtype=np.float32)])
    chosen /= jnp.maximum(chosen.sum(axis=1, keepdims=True), 1)
    products = jnp.stack([terms * terms, terms * target[None], terms])
    squares, cross, mean = jnp.einsum("cw,ptw->pct", chosen, products)
    squares = jnp.maximum(squares, 1e-6)

    def snapped(weight: Array, grid: np.ndarray | float) -> Array:
        return (jnp.round(jnp.clip(weight, -1e3, 1e3) / grid) * grid)[..., None]

    grid = np.array([[_CONSTANT_GRID] + [_MULTIPLE_GRID] * (len(terms) - 1)], np.float32)
    each = np.eye(len(terms), dtype=np.float32)[None]
    one = each[:, :1]
    multiples = snapped(cross / squares, grid) * each
    from_one = one + snapped((cross - mean) / squares, grid) * each
    shifted = each + snapped(cross[:, :1] - mean, _CONSTANT_GRID) * one
    return jnp.concatenate([*multiples, *from_one[:2, 1:], *shifted[:2, 1:]])
