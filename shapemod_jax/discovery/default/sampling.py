"""Draws the windows that templates are fitted to, from where there is most to gain.

A window's *floor* is about the least that a call which covers it could cost, so `slack - floor`
is about the most that it could save. Windows of one *group* (see `Corpus.groups`) compete, and
only the best of them is counted.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import Kind, Language
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.lines import CONTEXT
from shapemod_jax.scoring.matching import Tile, tile_of
from shapemod_jax.scoring.objective import Objective
from shapemod_jax.scoring.pool import SlackTable
from shapemod_jax.scoring.sorted_keys import first_of_each, ranks
from shapemod_jax.scoring.windows import Signature, signature_types, window_codes

FLOATS, CODES = 32, 16  # The most slots that a macro can have and still be improved.
GROUPS, WINDOWS = 192, 1536  # In a sample.

_WINDOWS_A_GROUP = 24
_FLOAT_SHARE = 0.45  # What a good macro is guessed to pay for a float slot, errors included.
_RESPELLING = 10.0  # Times a respelling's deviation, taken off a window's slack.


class Slots(NamedTuple):
    """What a signature's slots are, padded to `FLOATS` and `CODES`."""

    floats: Int[AnyArray, ""]
    codes: Int[AnyArray, ""]
    is_count: Bool[AnyArray, " floats"]
    is_positive: Bool[AnyArray, " floats"]
    is_reference: Bool[AnyArray, " codes"]
    code_type: Int[AnyArray, " codes"]
    code_price: Float[AnyArray, " codes"]


class Sample(NamedTuple):
    """Windows of one signature, padded to `WINDOWS` with a slack of minus infinity."""

    slots: Slots
    tile: Tile
    slack: Float[AnyArray, " windows"]
    group: Int[AnyArray, " windows"]


class Sampler:
    """All of one signature's windows, sorted by group."""

    def __init__(self, corpus: Corpus, signature: Signature) -> None:
        self._corpus, self._signature = corpus, signature
        self.slots = slots_of(signature, corpus.language, corpus.objective)
        self._rows = corpus.windows(signature).lines
        every = np.arange(len(self._rows))
        self._places, self._group = corpus.places(signature, every), corpus.groups(signature, every)
        self._floor = self._floors()

    def potential(self, table: SlackTable) -> float:
        """About the most that a macro could save: the sum over groups of `slack - floor`."""
        savings = table.at(self._places) - self._floor
        hopeful = savings > 0
        starts = first_of_each(self._group[hopeful])
        return float(np.maximum.reduceat(savings[hopeful], starts).sum())

    def draw(
        self, table: SlackTable, seeds: int, rng: np.random.Generator
    ) -> tuple[Sample, Int[np.ndarray, " seeds"]] | None:
        """A sample, and some of its windows to start templates from. None if nothing can gain."""
        lines, slack = self._corpus.lines, table.at(self._places)
        hopeful = np.flatnonzero(slack > self._floor)
        if len(hopeful) < 2:
            return None

        # Number the groups in a random order, and keep the first `GROUPS`.
        group = np.cumsum(ranks(self._group[hopeful]) == 0) - 1
        group = rng.permutation(group[-1] + 1)[group]
        hopeful, group = hopeful[group < GROUPS], group[group < GROUPS]

        # Respelling is free but moves parts, so of two macros the one that needs none should win.
        rows = self._rows[hopeful]
        slack = slack[hopeful] - _RESPELLING * lines.deviation[rows].max(axis=1).astype(np.float32)
        savings = slack - self._floor[hopeful]

        # Each group gives its best windows, after a jitter, until the sample is full.
        order = np.lexsort((2 * rng.random(len(group)) - savings, group))
        order = order[ranks(group[order]) < _WINDOWS_A_GROUP][:WINDOWS]
        rows, slack, savings, group = rows[order], slack[order], savings[order], group[order]

        # A group's chance of giving a seed does not grow with its number of windows.
        weights = savings.astype(float).clip(min=1e-3) / np.bincount(group)[group]
        chosen = rng.choice(len(rows), seeds, p=weights / weights.sum())
        tile = tile_of(lines, rows, self._signature, self._corpus.language, (FLOATS, CODES))
        return _pad(Sample(self.slots, tile, slack, group.astype(np.int32))), chosen

    def _floors(self) -> Float[np.ndarray, " windows"]:
        """A call pays for itself, for each outside object that it names, and for some floats."""
        lines, objective, slots = self._corpus.lines, self._corpus.objective, self.slots
        codes = window_codes(lines, self._rows, self._signature, self._corpus.language)
        named = np.sort(codes[:, slots.is_reference[: int(slots.codes)]].clip(min=CONTEXT), axis=1)
        outside = np.count_nonzero(np.diff(named, prepend=CONTEXT), axis=1)
        floats = _FLOAT_SHARE * int(slots.floats)
        floors = objective.call + objective.reference * outside + objective.number * floats
        if len(self._signature) > 1:
            # To stop just after opening a block leaves its sizes unexplained.
            last = self._rows[:, -1]
            floors[lines.opens[last] & (lines.remaining[last] > 0)] = np.inf
        return floors.astype(np.float32)


def _pad(sample: Sample) -> Sample:
    def padded(array: AnyArray, filling: float = 0) -> np.ndarray:
        whole = np.full((*array.shape[:-1], WINDOWS), filling, array.dtype)
        whole[..., : array.shape[-1]] = array
        return whole

    tile = Tile(*map(padded, sample.tile))
    return Sample(sample.slots, tile, padded(sample.slack, -np.inf), padded(sample.group))


def slots_of(signature: Signature, language: Language, objective: Objective) -> Slots:
    floats, codes = signature_types(signature, language)

    def padded(values: list, width: int, dtype: type) -> np.ndarray:
        return np.pad(np.array(values, dtype), (0, width - len(values)))

    return Slots(
        floats=np.array(len(floats), np.int32),
        codes=np.array(len(codes), np.int32),
        is_count=padded([type.kind is Kind.COUNT for type in floats], FLOATS, bool),
        is_positive=padded([type.positive for type in floats], FLOATS, bool),
        is_reference=padded([type.kind is Kind.REFERENCE for type in codes], CODES, bool),
        code_type=padded([codes.index(type) for type in codes], CODES, np.int32),
        code_price=padded([objective.weight(type.kind) for type in codes], CODES, np.float32),
    )
