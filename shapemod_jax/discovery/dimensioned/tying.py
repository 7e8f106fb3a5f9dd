"""Finds the macros of one structure that gain most, by tying its dimensions.

Each float is a parameter, is zero, or equals an earlier float that measures the same kind of
thing. Such relations stay true when a shape is resized, as `0.7 * thickness` would not.

A tie saves the price of a number, less the price of its error, and these savings add up. So a
macro's gain is the sum over windows of `max(0, margin + savings)`, where the margin is what a macro
with no ties would gain. That is raised one float at a time, from several starts at once.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.discovery.dimensioned.structures import Structure
from shapemod_jax.discovery.template import blank, macro_of
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Macro
from shapemod_jax.scoring.objective import Objective
from shapemod_jax.scoring.sorted_keys import first_of_each, ranks

PARAMETER, ZERO = -2, -1  # As a float's option. Any other is the float that it equals.
_NO_FIT = -1e3  # The saving of a tie that is beyond the tolerance.
_STARTS = 8
_SWEEPS = 2
_HEAD_START = 3.0  # Added to every margin in a first sweep, so that near misses count.
_OVER_THE_CAP = 0.7  # The share of its gain that a macro keeps for each parameter too many.
_FAR_FETCHED = 0.5  # The share of its saving that a tie loses across both parts and axes.


class Candidate(NamedTuple):
    gain: float
    options: tuple[int, ...]


def tie(
    structure: Structure,
    windows: Int[np.ndarray, " windows"],
    slack: Float[np.ndarray, " windows"],
    objective: Objective,
    cap: int,
    rng: np.random.Generator,
) -> list[Candidate]:
    """The distinct local optima on some of a structure's windows, given in order."""
    order, layers = _in_layers(structure.group[windows])
    floats, slack = structure.floats[windows[order]].T.copy(), slack[order]
    options = [_options(structure, slot) for slot in range(len(floats))]
    savings = [_savings(structure, floats, slot, o, objective) for slot, o in enumerate(options)]
    price = objective.call + objective.reference * structure.references
    margin = (slack - price - objective.number * len(floats)).astype(np.float32)
    may_be_parameter = ~np.array(structure.is_closed)
    spare = cap - structure.references

    # Each start is the macro that suits one window best.
    seeds = np.argsort(order)[rng.integers(len(windows), size=_STARTS)]
    picks = np.array([saving[:, seeds].argmax(axis=0) for saving in savings])
    open_slots = [slot for slot, allowed in enumerate(options) if len(allowed) > 1]
    for sweep in range(1 + _SWEEPS):
        picks = np.array(list(dict.fromkeys(map(tuple, picks.T.tolist())))).T  # Starts often meet.
        parameters = (picks[may_be_parameter] == 0).sum(axis=0)
        tables = savings if sweep else [np.maximum(s, -objective.number) for s in savings]
        total = margin + sum(table[pick] for table, pick in zip(tables, picks, strict=True))
        total += 0.0 if sweep else _HEAD_START
        before = picks.copy()
        for slot in open_slots:
            table, others = tables[slot], parameters - (picks[slot] == 0)
            total -= table[picks[slot]]
            gains = _gains(total[:, None] + table, layers)  # By start and option.
            gains[others >= spare, 0] *= _OVER_THE_CAP
            picks[slot] = gains.argmax(axis=1)
            total += table[picks[slot]]
            parameters = others + (picks[slot] == 0)
        if sweep and np.array_equal(picks, before):
            break

    gains = _gains(total, layers)
    found = {
        _resolved([option[pick] for option, pick in zip(options, chosen, strict=True)]): gain
        for gain, chosen in zip(gains.tolist(), picks.T, strict=True)
    }
    return [
        Candidate(gain, chosen)
        for chosen, gain in found.items()
        if chosen.count(PARAMETER) <= spare and _is_one_thing(structure, chosen)
    ]


def macro_for(structure: Structure, candidate: Candidate, language: Language) -> Macro:
    template = blank(len(candidate.options), len(structure.link), language)
    template.constant[:], template.link[:] = structure.constant, structure.link
    for slot, option in enumerate(candidate.options):
        template.free[slot] = option == PARAMETER
        if option >= 0:
            template.expressions[slot, option] = 1
    return macro_of(template, structure.signature, language)


def _in_layers(group: Int[np.ndarray, " windows"]) -> tuple[Int[np.ndarray, " windows"], list[int]]:
    """Orders windows in *layers*: the first of every group, then the second ones, and so on.

    The largest groups lead each layer. Returns the order, and the layers' lengths.
    """
    rank, sizes = ranks(group), np.diff(first_of_each(group), append=len(group))
    return np.lexsort((-np.repeat(sizes, sizes), rank)), np.bincount(rank).tolist()


def _gains(
    margins: Float[np.ndarray, "*trials windows"], layers: list[int]
) -> Float[np.ndarray, "*trials"]:
    """Sums each group's best margin, where it is positive. `reduceat` takes four times as long."""
    best, start = np.maximum(margins[..., : layers[0]], 0), layers[0]
    for length in layers[1:]:
        np.maximum(best[..., :length], margins[..., start : start + length], out=best[..., :length])
        start += length
    return best @ np.ones(layers[0], best.dtype)


def _options(structure: Structure, slot: int) -> list[int]:
    """What a float may be, a parameter first. Sides stay sliders, and so do counts."""
    kind, axis, _ = structure.dimensions[slot]
    if structure.is_closed[slot]:
        return [ZERO]
    if kind == "count":
        return [PARAMETER]
    alike = [
        earlier
        for earlier, other in enumerate(structure.dimensions[:slot])
        if other.kind == kind and (kind == "side" or other.axis == axis)
    ]
    return [PARAMETER, *alike] if kind == "side" else [PARAMETER, ZERO, *alike]


def _savings(
    structure: Structure,
    floats: Float[np.ndarray, "floats windows"],
    slot: int,
    options: list[int],
    objective: Objective,
) -> Float[np.ndarray, "options windows"]:
    """What each of a float's options saves in each window."""
    savings = np.zeros((len(options), floats.shape[1]), np.float32)
    if ZERO in options:
        error = np.abs(floats[slot])
        saved = objective.number - objective.error * error
        savings[options.index(ZERO)] = np.where(error <= objective.tolerance, saved, _NO_FIT)
    if earlier := [option for option in options if option >= 0]:
        axis, block = structure.dimensions[slot].axis, structure.block[slot]
        is_far = [
            structure.dimensions[o].axis != axis and structure.block[o] != block for o in earlier
        ]
        worth = objective.number * (1 - _FAR_FETCHED * np.array(is_far, np.float32))
        error = np.abs(floats[slot] - floats[earlier])
        saved = worth[:, None] - objective.error * error
        # Two tied floats share the error between them.
        savings[-len(earlier) :] = np.where(error <= 2 * objective.tolerance, saved, _NO_FIT)
    return savings


def _resolved(options: list[int]) -> tuple[int, ...]:
    """The same ties, each to a parameter or to zero."""
    for slot, option in enumerate(options):
        if option >= 0 and options[option] != PARAMETER:
            options[slot] = options[option]
    return tuple(options)


def _is_one_thing(structure: Structure, options: tuple[int, ...]) -> bool:
    """Whether a macro's parts all hang together, by their walls or by a shared dimension."""
    blocks = structure.block.tolist()
    pairs = {(blocks[slot], blocks[option]) for slot, option in enumerate(options) if option >= 0}
    pairs |= structure.joints
    reached = {0}
    for _ in range(blocks[-1]):
        reached |= {block for pair in pairs if reached.intersection(pair) for block in pair}
    return len(reached) > blocks[-1]
