"""Candidate macros whose matches stay on the devices, while libraries are made up of them.

A search is sent a mask, and sends back a cost for each library and a gain for each candidate.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.scoring import search
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.lattice import DONE, Graph, Sizes, pruned
from shapemod_jax.scoring.matches import Matches, Packing, side_by_side
from shapemod_jax.scoring.search import Selection, StepCosts, Survey

Choice = Collection[int]  # A library, as indices into the candidates.

# Room is made for so many from the start, so that later pools need no other kernel.
_USUAL_CANDIDATES = 600
_USUAL_MATCHES = 12  # Of all candidates, as a multiple of the number of lines.


class SlackTable(NamedTuple):
    """A window's slack is the price below which a call that covers it improves its program.

    It is looked up by the window's *places*: the step that it begins, and the one that must follow.
    """

    room: Float[np.ndarray, " steps"]  # The most that a step could cost and lie on a best path.
    cost: Float[np.ndarray, " steps"]  # What it costs under the library.

    def at(self, places: Int[np.ndarray, "2 windows"]) -> Float[np.ndarray, " windows"]:
        return self.room.take(places[0]) - self.cost.take(places[1])


class Packed(NamedTuple):
    """A pool, divided among the devices."""

    graph: Graph
    matches: StepCosts
    group: Int[AnyArray, "*shards chunks matches"]  # As `search.gains` numbers them.


class Query(NamedTuple):
    selection: Selection
    function: Int[AnyArray, " chunks"]  # Whose matches each chunk holds.
    rated: Int[AnyArray, " chunks"]  # The chunks whose gains are wanted, padded with -1.
    wants_room: Bool[AnyArray, ""]


class Sums(NamedTuple):
    """Over all devices."""

    costs: Float[AnyArray, " libraries"]
    gains: Float[AnyArray, "functions libraries"]


Answer = tuple[Sums, Survey]


class Pool:
    """Every library holds the commands and the `fixed` macros. All macros must fold."""

    def __init__(
        self, corpus: Corpus, candidates: Sequence[Matches], fixed: Sequence[Matches] = ()
    ) -> None:
        lattice, functions = corpus.folded.lattice, [*candidates, *corpus.commands, *fixed]
        self._subprograms, self._candidates = len(corpus.subprograms), len(candidates)
        self.steps = len(lattice.local)  # In a slack table, without its padding.
        runs = [corpus.runs(matches, lattice) for matches in functions]
        self._packing = packing = Packing(runs, lattice)
        self._is_candidate = np.arange(len(functions)) < len(candidates)

        usual = _USUAL_MATCHES * len(corpus.lines.calls) // (packing.size * devices.mesh().size)
        chunks = corpus.capacities["pool"].fit(
            len(packing.function), usual=usual + _USUAL_CANDIDATES
        )
        self._function = np.zeros(chunks, np.int32)
        self._function[: len(packing.function)] = packing.function
        groups = [
            corpus.groups(matches.signature, matches.window[order])
            for matches, (order, *_) in zip(functions, runs, strict=True)
        ]
        numbered = _number_groups(packing.lay_out(groups, np.int64(-1), chunks), packing.function)
        self._lattice, self._step_costs = lattice, packing.step_costs(chunks)
        self._whole = Packed(lattice.graph, *devices.split((self._step_costs, numbered)))
        rows = corpus.capacities["candidates"].fit(len(functions), usual=_USUAL_CANDIDATES)
        self._kernel = kernel(lattice.sizes, rows)

    def costs(self, choices: Sequence[Choice]) -> Float[np.ndarray, " choices"]:
        """The mean cost of a sub-program under each library."""
        totals = jax.device_get([sums.costs for sums, _ in self._ask(choices)])
        return np.concatenate(totals, dtype=float)[: len(choices)] / self._subprograms

    def gains(
        self, choices: Sequence[Choice]
    ) -> tuple[Float[np.ndarray, " choices"], Float[np.ndarray, "choices candidates"]]:
        """The costs, and what adding each candidate would save if no program used it twice."""
        answers = self._ask(choices, wants_gains=True)
        totals, gains = zip(*jax.device_get([sums for sums, _ in answers]), strict=True)
        costs = np.concatenate(totals, dtype=float)[: len(choices)]
        saved = np.hstack(gains, dtype=float)[: self._candidates, : len(choices)].T
        return costs / self._subprograms, saved / self._subprograms

    def slacks(self, choices: Sequence[Choice]) -> list[SlackTable]:
        """The slack of every window under each library."""
        width, tables = side_by_side(), []
        for batch, (_, found) in enumerate(self._ask(choices, wants_slack=True)):
            count = min(width, len(choices) - batch * width)
            tables += [_column()(found.room, found.cost, np.int32(i)) for i in range(count)]
        return [SlackTable(room.ravel(), cost.ravel()) for room, cost in jax.device_get(tables)]

    def arguments(
        self, choices: Sequence[Choice], *, wants_slack: bool = False, wants_gains: bool = False
    ) -> tuple[Packed, Query]:
        """What the kernel is given for one batch of libraries."""
        packing, chunks = self._packing, len(self._function)
        has = np.repeat(~self._is_candidate[:, None], side_by_side(), axis=1)
        for library, choice in enumerate(choices):
            has[list(choice), library] = True
        rated = packing.chunks_of(self._is_candidate & wants_gains, chunks)
        wants_room = np.array(wants_slack or wants_gains)
        query = Query(packing.select(has, chunks), self._function, rated, wants_room)
        return self._whole if wants_slack else self._pruned, query

    @cached_property
    def _pruned(self) -> Packed:
        """Costs and gains need only the steps that something here matches: often a quarter."""
        is_taken = np.zeros((devices.mesh().size, self._lattice.sizes.steps), bool)
        for taken, steps in zip(is_taken, np.asarray(self._step_costs.step), strict=True):
            taken[steps[: len(self._packing.function)]] = True
        is_taken[:, DONE] = False
        return self._whole._replace(graph=pruned(self._lattice, is_taken))

    def _ask(self, choices: Sequence[Choice], **wanted: bool) -> Iterator[Answer]:
        """Starts the searches, and does not wait for them."""
        width = side_by_side()
        for start in range(0, len(choices), width):
            yield self._kernel(*self.arguments(choices[start : start + width], **wanted))


@cache
def kernel(sizes: Sizes, functions: int) -> Callable[[Packed, Query], Answer]:
    """One program answers every query: the loops that are not wanted take no turns."""

    def on_device(packed: Packed, query: Query) -> Answer:
        graph, matches, group = devices.take(packed, 0)
        found = search.survey(graph, matches, query.selection, sizes, query.wants_room)
        by_chunk = search.gains(found, matches, group, query.rated)
        gains = jax.ops.segment_sum(by_chunk, query.function, functions)
        return jax.lax.psum(Sums(found.total, gains), devices.AXIS), devices.take(found, None)

    divided, whole = PartitionSpec(devices.AXIS), PartitionSpec()
    sharded = jax.shard_map(
        on_device,
        mesh=devices.mesh(),
        in_specs=(divided, whole),
        out_specs=(whole, divided),
        check_vma=False,
    )
    return jax.jit(sharded, compiler_options=devices.compiler_options(hasty=True))


@cache
def _column() -> Callable[[AnyArray, AnyArray, np.int32], tuple[Array, Array]]:
    def column(room: Array, cost: Array, library: Array) -> tuple[Array, Array]:
        return room[..., library], cost[..., library]

    return jax.jit(
        column,
        out_shardings=devices.fetchable(),
        compiler_options=devices.compiler_options(hasty=True),
    )


def _number_groups(
    keys: Int[np.ndarray, "shards chunks matches"], function: Int[np.ndarray, " used"]
) -> Int[np.ndarray, "shards chunks matches"]:
    """Numbers the runs of equal keys in each chunk from 1, or from 0 if the first began earlier."""
    used = keys[:, : len(function)]
    is_new = np.diff(used.reshape(len(used), -1), prepend=-1).reshape(used.shape) != 0
    is_new[:, np.diff(function, prepend=-1) != 0, 0] = True
    numbers = np.zeros(keys.shape, np.int32)
    np.cumsum(is_new, axis=-1, out=numbers[:, : len(function)])
    return numbers
