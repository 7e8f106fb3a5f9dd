"""A *match* is a window that a function fits. Matches are packed into chunks for the search."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.scoring.lattice import DONE, Lattice
from shapemod_jax.scoring.search import Selection, StepCosts
from shapemod_jax.scoring.sorted_keys import first_of_each
from shapemod_jax.scoring.windows import Signature

_LIBRARIES = 8  # That are searched side by side: a CPU's vector register.
_CHUNK = 256  # The most matches that are relaxed at once.
_STEPS_A_CHUNK = 128  # A small shard has smaller chunks, since each function pads its last.


class Matches(NamedTuple):
    """The windows that one function can cover, sorted by segment."""

    signature: Signature
    window: Int[np.ndarray, " matches"]
    segment: Int[np.ndarray, " matches"]
    error: Float[np.ndarray, " matches"]
    step_costs: StepCosts  # In the folded lattice, if the signature folds.
    # If they begin inside a block, how many of its lines follow their first.
    depth: Int[np.ndarray, " matches"] | None

    def where(self, kept: np.ndarray) -> "Matches":
        """Some of the matches, chosen by a mask or by their indices."""
        return Matches(self.signature, *devices.take(self[1:], kept))

    def on_steps(self, step: Int[np.ndarray, " matches"]) -> "Matches":
        """The same matches in an open lattice, where each takes a whole step."""
        rest = np.full_like(step, DONE)
        return self._replace(step_costs=StepCosts(step, rest, self.step_costs.price), depth=None)


@dataclass
class Capacity:
    """The length of a padded axis. It only grows, and by much, so that kernels are used again."""

    length: int = 0

    def fit(self, needed: int, *, usual: int = 0) -> int:
        if needed > self.length:
            self.length = devices.bucket(max(1.5 * needed, usual), least=64, growth=1.5)
        return self.length


class Runs(NamedTuple):
    """A function's matches, in *runs* on each shard that do not depend on each other."""

    order: Int[np.ndarray, " matches"] | slice  # Which match is at each place.
    step_costs: StepCosts  # In that order.
    depths: list[float]  # Of each run. Matches that open a block are infinitely deep.
    bounds: list[list[int]]  # For each run, where each shard's share of it starts, and its end.


def runs_of(matches: Matches, lattice: Lattice) -> Runs:
    cuts = lattice.shard.searchsorted(np.arange(devices.mesh().size + 1)).astype(np.int32)
    if matches.depth is None:
        bounds = [matches.segment.searchsorted(cuts).tolist()]
        return Runs(slice(None), matches.step_costs, [math.inf], bounds)
    order = np.argsort(matches.depth.astype(np.int16), kind="stable")
    depth, segment = matches.depth[order], matches.segment[order]
    starts = first_of_each(depth).tolist()
    spans = itertools.pairwise([*starts, len(order)])
    bounds = [(start + segment[start:end].searchsorted(cuts)).tolist() for start, end in spans]
    return Runs(order, devices.take(matches.step_costs, order), depth[starts].tolist(), bounds)


class Packing:
    """Where some functions' matches stand. Each chunk is one function's, on every shard.

    Matches that begin nearer to the end of a block come first, since the others build on them.
    """

    def __init__(self, functions: Sequence[Runs], lattice: Lattice) -> None:
        suited = devices.bucket(lattice.sizes.steps / _STEPS_A_CHUNK, least=64)
        self._functions, self.size = functions, min(suited, devices.scaled(_CHUNK))
        runs = sorted(
            (depth, index, bounds)
            for index, function in enumerate(functions)
            for depth, bounds in zip(function.depths, function.bounds, strict=True)
        )
        self._owners = [index for _, index, _ in runs]
        shards = devices.mesh().size
        self._bounds = np.array([bounds for _, _, bounds in runs], int).reshape(-1, shards + 1)
        self._chunks = -(-np.diff(self._bounds).max(axis=1) // self.size)
        self._starts = (np.cumsum(self._chunks) - self._chunks) * self.size
        self.function = np.repeat(np.array(self._owners, np.int32), self._chunks)

    def lay_out(
        self, values: Sequence[np.ndarray], padding: np.generic, capacity: int
    ) -> np.ndarray:
        """Puts each function's values, which are in the order of its runs, by shard and chunk."""
        table = np.zeros((devices.mesh().size, capacity * self.size), padding.dtype)
        table[:, : len(self.function) * self.size] = padding
        runs = zip(self._owners, self._starts.tolist(), self._bounds.tolist(), strict=True)
        for function, start, bounds in runs:
            for shard, (low, high) in enumerate(itertools.pairwise(bounds)):
                table[shard, start : start + high - low] = values[function][low:high]
        return table.reshape(len(table), capacity, self.size)

    def step_costs(self, capacity: int) -> StepCosts:
        columns = zip(*(runs.step_costs for runs in self._functions), strict=True)
        paddings = np.int32(DONE), np.int32(DONE), np.float32(np.inf)
        return StepCosts(*map(self.lay_out, columns, paddings, itertools.repeat(capacity)))

    def chunks_of(self, chosen: Bool[np.ndarray, " functions"], capacity: int) -> np.ndarray:
        """Lists some functions' chunks, padded with -1."""
        listed, chunks = np.full(capacity, -1, np.int32), np.flatnonzero(chosen[self.function])
        listed[: len(chunks)] = chunks
        return listed

    def select(self, has: Bool[np.ndarray, "functions libraries"], capacity: int) -> Selection:
        held = np.zeros((capacity, has.shape[1]), bool)
        held[: len(self.function)] = has[self.function]
        return Selection(held, self.chunks_of(np.asarray(has.any(axis=1)), capacity))

    def find(
        self, picks: Int[np.ndarray, "shards places"]
    ) -> tuple[Int[np.ndarray, " calls"], Int[np.ndarray, " calls"]]:
        """The function at each position that was picked, and which of its matches is there."""
        picked = np.flatnonzero(picks >= 0)
        shard, position = picked // picks.shape[1], picks.take(picked)
        chunk = position // self.size
        shifts = np.repeat(self._bounds - self._starts[:, None], self._chunks, axis=0)
        function, match = self.function[chunk], position + shifts[chunk, shard]
        for index, runs in enumerate(self._functions):
            if isinstance(runs.order, np.ndarray):
                moved = np.flatnonzero(function == index)
                match[moved] = runs.order[match[moved]]
        return function, match


def side_by_side() -> int:
    """How many libraries a search takes at once."""
    return min(devices.scaled(_LIBRARIES), 2 * _LIBRARIES)
