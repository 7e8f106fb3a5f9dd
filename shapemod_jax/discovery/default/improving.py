"""Improves macro templates on the device, by coordinate ascent over their slots.

In a window that a template fits, with least-squares residuals `r`, a call saves the *margin*

    slack - price of the call - error weight * sum(|r|).

The template's *gain* is the sum of its positive margins, over one window of each group. A *sweep*
visits each slot in turn, frees it, and gives it whatever then gains most: a parameter, a constant,
or an expression of the slots before it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.discovery.default import projection
from shapemod_jax.discovery.default.expressions import near_misses, shortlist, symbols
from shapemod_jax.discovery.default.projection import Duals, Slot
from shapemod_jax.discovery.default.sampling import CODES, FLOATS, GROUPS, Sample, Slots
from shapemod_jax.discovery.template import MacroTemplate
from shapemod_jax.scoring.matching import COUNT_TOLERANCE, FREE, Tile, code_mismatches, sum_rows

_LEAST_SIZE = 0.004  # That an expression may give to a slot that must be positive.
_MISS = 2.0  # When choosing a group's nearest window, the price of a slot that does not fit.


class Sweep(NamedTuple):
    """The settings of a sweep. A schedule has an entry for each of its sweeps."""

    cluster: Int[AnyArray, "*sweeps"]  # If above 0: start afresh, on this many nearest windows.
    bonus: Float[AnyArray, "*sweeps"]  # Added to slack. In a cluster, it is every margin.
    keep: Float[AnyArray, "*sweeps"]  # The share of its gain left to a macro that is over the cap.


class Task(NamedTuple):
    """Templates of one signature, stacked, and a schedule for each."""

    sample: Sample
    templates: MacroTemplate
    schedules: Sweep


class Prices(NamedTuple):
    call: Float[AnyArray, ""]
    number: Float[AnyArray, ""]
    error: Float[AnyArray, ""]
    tolerance: Float[AnyArray, ""]
    cap: Float[AnyArray, ""]  # On a macro's parameters.
    complexity: Float[AnyArray, ""]  # Of a symbol in a macro's text, in each use.


class _Target(NamedTuple):
    """What one sweep fits a template to: a window of each group."""

    slots: Slots
    tile: Tile
    slack: Float[Array, " groups"]  # Minus infinity where the window does not count.
    sweep: Sweep
    prices: Prices

    @property
    def tolerances(self) -> Float[Array, " floats"]:
        return jnp.where(self.slots.is_count, COUNT_TOLERANCE, self.prices.tolerance + 1e-5)

    def errors(self, residuals: Float[Array, "floats groups"]) -> Float[Array, " groups"]:
        """The sum of absolute residuals; infinite if one is past its tolerance."""
        size = jnp.abs(residuals)
        return jnp.where(size <= self.tolerances[:, None], size, jnp.inf).sum(axis=0)

    def margins(
        self, template: MacroTemplate, errors: Float[Array, " groups"]
    ) -> Float[Array, " groups"]:
        discrete = jnp.where(_code_parameters(template), self.slots.code_price, 0).sum()
        price = self.prices.call + self.prices.number * template.free.sum() + discrete
        margins = self.slack - price - self.prices.error * errors
        return jnp.where((self.sweep.cluster > 0) & (margins > -jnp.inf), self.sweep.bonus, margins)

    def discount(self, template: MacroTemplate) -> Float[Array, ""]:
        """What a template's gain is multiplied by: 1, unless it has too many parameters."""
        parameters = _code_parameters(template).sum() + template.free.sum()
        return jnp.where(parameters > self.prices.cap, self.sweep.keep, 1)


def improve_all(task: Task, prices: Prices) -> MacroTemplate:
    """Takes each of a task's templates through its schedule.

    Returns it as each sweep but the first left it. The optimistic ones often suit another library.
    """

    def sweep(template: MacroTemplate, settings: Sweep) -> tuple[MacroTemplate, MacroTemplate]:
        template = _sweep(template, settings, task.sample, prices)
        return template, template

    # Thresholds follow the products, and accelerators round them to fewer bits by default.
    with jax.default_matmul_precision("highest"):
        _, improved = jax.vmap(partial(jax.lax.scan, sweep))(task.templates, task.schedules)
    return jax.tree.map(lambda by_sweep: by_sweep[:, 1:], improved)


def _sweep(template: MacroTemplate, sweep: Sweep, sample: Sample, prices: Prices) -> MacroTemplate:
    """Chooses the windows to fit, then revisits every code slot, then every float slot."""
    slots = sample.slots
    template, duals = projection.resolve(template, slots.floats)
    target = _nearest_windows(template, duals, sweep, sample, prices)

    untied = (sweep.cluster > 0) & (jnp.arange(FLOATS) < slots.floats)
    template = template._replace(free=template.free | untied)
    duals = jnp.where(template.free[None], 0.0, duals)

    errors = target.errors(projection.residual_map(template, duals) @ target.tile.values)
    template = jax.lax.fori_loop(0, slots.codes, partial(_choose_code, target, errors), template)

    mismatched = code_mismatches(template.constant, template.link, target.tile.codes).any(axis=0)
    choose_float = partial(_choose_float, target, mismatched)
    template, _ = jax.lax.fori_loop(0, slots.floats, choose_float, (template, duals))
    return template


def _nearest_windows(
    template: MacroTemplate, duals: Duals, sweep: Sweep, sample: Sample, prices: Prices
) -> _Target:
    """Picks, in each group, the window that the template comes nearest to gaining from."""
    afresh = sweep.cluster > 0
    residuals = jnp.abs(projection.residual_map(template, duals) @ sample.tile.values)
    mismatches = code_mismatches(template.constant, template.link, sample.tile.codes)
    distance = sum_rows(prices.error * residuals + _MISS * (residuals > prices.tolerance))
    distance += sum_rows(2 * _MISS * mismatches)
    nearness = jnp.where(afresh & (sample.slack > -jnp.inf), 0, sample.slack) - distance

    nearest = jax.ops.segment_max(nearness, sample.group, GROUPS)
    index = jnp.where(nearness == nearest[sample.group], jnp.arange(len(nearness)), 0)
    chosen = jnp.maximum(jax.ops.segment_max(index, sample.group, GROUPS), 0)

    rank = jnp.sum(nearest[None, :] > nearest[:, None], axis=1)
    counted = (nearest > -jnp.inf) & (~afresh | (rank < sweep.cluster))
    slack = jnp.where(counted, sample.slack[chosen] + sweep.bonus, -jnp.inf)
    tile = Tile(sample.tile.values[:, chosen], sample.tile.codes[:, chosen])
    return _Target(sample.slots, tile, slack, sweep, prices)


def _choose_code(
    target: _Target, errors: Float[Array, " groups"], slot: Slot, template: MacroTemplate
) -> MacroTemplate:
    """Makes a code slot a parameter, a constant, or the same as an earlier parameter."""
    slots, codes = target.slots, target.tile.codes
    freed = template._replace(
        constant=_set(template.constant, slot, FREE), link=_set(template.link, slot, slot)
    )
    others = code_mismatches(template.constant, template.link, codes).at[slot].set(False)
    margins = target.margins(freed, jnp.where(others.any(axis=0), jnp.inf, errors))
    # A parameter cannot name an object that the call itself makes, whose code is negative.
    outside = codes[slot] >= 0
    free_gain = target.discount(freed) * jnp.where(outside, jnp.maximum(margins, 0), 0).sum()

    constants = jnp.append(jnp.arange(-3, 8), template.constant[slot])
    is_allowed = ~(slots.is_reference[slot] & (constants > 0))
    fits_constant = (codes[slot][None] == constants[:, None]) & is_allowed[:, None]
    linkable = _code_parameters(freed) & (slots.code_type == slots.code_type[slot])
    linkable &= jnp.arange(CODES) < slot
    fits_link = (codes[slot][None] == codes) & outside[None] & linkable[:, None]
    saved = jnp.maximum(margins + slots.code_price[slot], 0)
    gains = jnp.where(jnp.concatenate([fits_constant, fits_link]), saved[None], 0).sum(axis=1)

    best = jnp.argmax(gains)
    stays_free, is_link = free_gain >= gains[best], best >= len(constants)
    constant = jnp.where(stays_free | is_link, FREE, constants[best])
    link = jnp.where(~stays_free & is_link, best - len(constants), slot)
    return template._replace(
        constant=_set(template.constant, slot, constant), link=_set(template.link, slot, link)
    )


def _choose_float(
    target: _Target,
    mismatched: Bool[Array, " groups"],
    slot: Slot,
    state: tuple[MacroTemplate, Duals],
) -> tuple[MacroTemplate, Duals]:
    """Makes a float slot a parameter, or ties it to the expression that gains most."""
    template, duals = state
    slots, prices = target.slots, target.prices
    freed = template._replace(free=_set(template.free, slot, True))
    duals = projection.release(duals, slot)
    residual_map = projection.residual_map(freed, duals)
    values = jnp.asarray(target.tile.values)
    fitted = (
        jnp.eye(len(values)) - jnp.pad(residual_map, ((0, len(values) - FLOATS), (0, 0)))
    ) @ values
    residuals = (values - fitted)[:FLOATS]
    margins = target.margins(freed, jnp.where(mismatched, jnp.inf, target.errors(residuals)))
    free_gain = target.discount(freed) * jnp.maximum(margins, 0).sum()

    could_gain = margins + prices.number > 0
    expressions = shortlist(template, slot, slots.is_count, fitted, could_gain, prices.tolerance)
    gains = _tied_gains(target, expressions, slot, residual_map, fitted, margins)

    best = jnp.argmax(gains)
    template = template._replace(
        free=_set(template.free, slot, free_gain >= gains[best]),
        expressions=_set(template.expressions, slot, expressions[best]),
    )
    return template, projection.tie(template, duals, slot)


def _tied_gains(
    target: _Target,
    expressions: Float[Array, "expressions values"],
    slot: Slot,
    residual_map: Float[Array, "floats values"],
    fitted: Float[Array, "values groups"],
    margins: Float[Array, " groups"],
) -> Float[Array, " expressions"]:
    """The gain with each expression in a slot, from the fit in which that slot is free.

    If a fitted window violates the new constraint by `v`, its residual grows by `v * direction`,
    where the direction depends only on the expression. So no expression needs a new fit.
    """
    prices = target.prices
    normals = jax.nn.one_hot(slot, FLOATS)[None] - expressions[:, :FLOATS]
    directions = normals - normals @ residual_map[:, :FLOATS]  # [expressions, floats]
    directions /= jnp.sum(normals * directions, axis=1, keepdims=True)
    error_rate = prices.error * jnp.abs(directions).sum(axis=1, keepdims=True)
    allowed = (target.tolerances[None] / jnp.abs(directions)).min(axis=1, keepdims=True)

    violations = fitted[slot][None] - expressions @ fitted  # [expressions, groups]
    tied_values = fitted[slot][None] - directions[:, slot, None] * violations
    least = jnp.where(target.slots.is_positive[slot], _LEAST_SIZE, -jnp.inf)
    fits = (jnp.abs(violations) <= allowed) & (tied_values > least)

    saving = prices.number - prices.complexity * symbols(expressions)
    tied_margins = margins[None] + saving[:, None] - error_rate * jnp.abs(violations)
    gains = jnp.where(fits & (tied_margins > 0), tied_margins, 0).sum(axis=1)
    return jnp.where(near_misses(expressions), 0, gains)


def _set(array: AnyArray, slot: Slot, value: ArrayLike) -> Array:
    return jnp.asarray(array).at[slot].set(value)


def _code_parameters(template: MacroTemplate) -> Bool[Array, " codes"]:
    """The code slots that bring in a parameter."""
    return (template.constant == FREE) & (template.link == jnp.arange(CODES))
