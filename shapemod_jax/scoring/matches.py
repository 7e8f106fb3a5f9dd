"""A *match* is a window that a function fits. Matches are packed into chunks for the search."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.scoring.lattice import DONE, Lattice
from shapemod_jax.scoring.search import Selection, StepCosts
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


class _Run(NamedTuple):
    """Matches of one function that do not depend on each other."""

    depth: float
    function: int
    by_shard: Sequence[slice | Int[np.ndarray, " matches"]]
    longest: int


class Packing:
    """Where some functions' matches stand. Each chunk is one function's, on every shard.

    Matches that begin nearer to the end of a block come first, since the others build on them.
    """

    def __init__(self, functions: Sequence[Matches], lattice: Lattice) -> None:
        suited = devices.bucket(lattice.sizes.steps / _STEPS_A_CHUNK, least=64)
        self._functions, self.size = functions, min(suited, devices.scaled(_CHUNK))
        cuts = lattice.shard.searchsorted(np.arange(devices.mesh().size + 1)).astype(np.int32)
        runs = (run for index, m in enumerate(functions) for run in _runs(index, m, cuts))
        self._runs = sorted(runs, key=lambda run: run.depth)
        chunks = np.array([math.ceil(run.longest / self.size) for run in self._runs], int)
        self._starts = ((np.cumsum(chunks) - chunks) * self.size).tolist()
        self.function = np.repeat(np.array([run.function for run in self._runs], np.int32), chunks)

    def lay_out(
        self, values: Sequence[np.ndarray], padding: np.generic, capacity: int
    ) -> np.ndarray:
        """Puts a value for each match of each function in its place, by shard and chunk."""
        table = np.zeros((devices.mesh().size, capacity * self.size), padding.dtype)
        table[:, : len(self.function) * self.size] = padding
        for run, start in zip(self._runs, self._starts, strict=True):
            for row, chosen in zip(table, run.by_shard, strict=True):
                part = values[run.function][chosen]
                row[start : start + len(part)] = part
        return table.reshape(len(table), capacity, self.size)

    def step_costs(self, capacity: int) -> StepCosts:
        columns = zip(*(matches.step_costs for matches in self._functions), strict=True)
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
        self, picks: Int[np.ndarray, "shards calls libraries"], libraries: int
    ) -> Iterator[tuple[Int[np.ndarray, " calls"], Int[np.ndarray, " calls"]]]:
        """For each library, the function at each position that it picked, and which match."""
        numbers = [np.arange(len(matches.window), dtype=np.int32) for matches in self._functions]
        match = self.lay_out(numbers, np.int32(0), len(self.function)).reshape(len(picks), -1)
        for library in range(libraries):
            picked = [row[row >= 0] for row in picks[..., library]]
            function = self.function[np.concatenate(picked) // self.size]
            yield function, np.concatenate(list(map(np.take, match, picked)))


def side_by_side() -> int:
    """How many libraries a search takes at once."""
    return min(devices.scaled(_LIBRARIES), 2 * _LIBRARIES)


def _runs(function: int, matches: Matches, cuts: Int[np.ndarray, " cuts"]) -> Iterator[_Run]:
    bounds = matches.segment.searchsorted(cuts)
    if matches.depth is None:
        slices = list(itertools.starmap(slice, itertools.pairwise(bounds.tolist())))
        yield _Run(math.inf, function, slices, max(part.stop - part.start for part in slices))
        return
    for depth in np.flatnonzero(np.bincount(matches.depth)).tolist():
        chosen = np.flatnonzero(matches.depth == depth)
        parts = np.split(chosen, chosen.searchsorted(bounds[1:-1]))
        yield _Run(depth, function, parts, max(map(len, parts)))
