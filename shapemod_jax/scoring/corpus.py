"""Sub-programs prepared once, to be matched and searched under any number of libraries."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from cachetools import LRUCache
from jaxtyping import Float, Int, PyTree

from shapemod_jax import devices
from shapemod_jax.language.grammar import Command, Language
from shapemod_jax.language.library import Macro
from shapemod_jax.scoring import bulk_matching, matching, search
from shapemod_jax.scoring.lattice import (
    DONE,
    Graph,
    Lattice,
    Sizes,
    folded_lattice,
    folds,
    open_lattice,
)
from shapemod_jax.scoring.lines import SEGMENT, SpelledSubProgram, tabulate
from shapemod_jax.scoring.matches import Capacity, Matches, Packing, Runs, runs_of, side_by_side
from shapemod_jax.scoring.objective import STANDARD, Objective
from shapemod_jax.scoring.search import Paths, Selection, StepCosts
from shapemod_jax.scoring.sorted_keys import ranks
from shapemod_jax.scoring.windows import Signature, WindowFinder, Windows, runs

_CACHE_BYTES = 2**28  # Each for uploaded windows and for matches, and 128 more for each line.
_USUAL_MATCHES, _USUAL_MACROS = 3, 100  # In a library. Its matches are so many for each line.

Costs = Float[np.ndarray, " subprograms"]


class Cover(NamedTuple):
    """The best programs: their costs, and their calls in order."""

    costs: Costs
    function: Int[np.ndarray, " calls"]  # An index into the matches that were given,
    match: Int[np.ndarray, " calls"]  # and into that function's.


class _Search(NamedTuple):
    """A search that has been started, for libraries whose distinct functions are packed once."""

    lattice: Lattice
    packing: Packing
    functions: list[list[int]]  # Those of each library.
    paths: Paths


class Corpus:
    """Holds the lattice, each signature's windows, and each macro's matches."""

    def __init__(
        self,
        subprograms: Sequence[SpelledSubProgram],
        language: Language,
        objective: Objective = STANDARD,
    ) -> None:
        self.subprograms, self.language = subprograms, language
        self.lines = tabulate(subprograms, language)
        self.folded = folded_lattice(self.lines)
        self.capacities = defaultdict[str, Capacity](Capacity)  # Of its searches' padded axes.
        self._finder = WindowFinder(self.lines, language)
        self._windows: dict[Signature, Windows] = {}
        self._steps: dict[Signature, Int[np.ndarray, "2 windows"]] = {}
        budget = _CACHE_BYTES + 128 * len(self.lines.calls)
        self._tiles = LRUCache[Signature, list[bulk_matching.Batch]](budget, _bytes)
        self._price(objective)

    def priced(self, objective: Objective) -> "Corpus":
        """The same under other weights. The two share all that does not depend on those."""
        other = copy.copy(self)
        other._price(objective)
        return other

    @property
    def bounded(self) -> list[int]:
        """The sub-programs for which only some of the valid orders have been searched."""
        cut = [index for index, sub in enumerate(self.subprograms) if len(sub.needs) > SEGMENT]
        crowded = (self.lines.subprogram[w.truncated].tolist() for w in self._windows.values())
        return sorted(set(cut).union(*crowded))

    def windows(self, signature: Signature) -> Windows:
        if signature not in self._windows:
            self._windows[signature] = self._finder.find(signature)
        return self._windows[signature]

    def rows(self, matches: Matches) -> Int[np.ndarray, "matches length"]:
        """The lines that each match covers."""
        return self.windows(matches.signature).lines[matches.window]

    def matches(self, macros: Iterable[Macro]) -> list[Matches]:
        """Matches macros that call commands only. One that was seen before is not matched again."""
        keys = [(macro.parameters, macro.body) for macro in macros]
        found = {key: self._matches.get(key) for key in keys}
        new = defaultdict(list)
        for key in (key for key, matches in found.items() if matches is None):
            macro = Macro("", *key)
            new[matching.signature_of(macro)].append(macro)
        # Macros of one width go to the devices together.
        jobs = sorted(new.items(), key=lambda job: matching.widths_of(job[0], self.language))
        errors = bulk_matching.errors_of(itertools.starmap(self._job, jobs))
        for signature, alike in jobs:
            for macro in alike:
                key, price = (macro.parameters, macro.body), self.objective.price(macro.parameters)
                found[key] = self._new_matches(signature, next(errors), price)
                _keep(self._matches, key, found[key])
        return [matches for key in keys if (matches := found[key]) is not None]

    def costs(self, libraries: Iterable[Sequence[Matches]]) -> Iterator[Costs]:
        """For each library, given as its macros' matches, the cost of each sub-program."""
        for lattice, _, functions, paths in self._search(libraries):
            yield from self._by_subprogram(lattice, jax.device_get(paths.costs), len(functions))

    def covers(
        self, libraries: Iterable[Sequence[Matches]], *, commands: Sequence[Matches] | None = None
    ) -> Iterator[Cover]:
        """For each library, the best programs. Functions are numbered from the commands on."""
        for lattice, packing, functions, paths in self._search(libraries, commands):
            costs, picks = jax.device_get(paths)
            totals = self._by_subprogram(lattice, costs, len(functions))
            for column, (packed, total) in enumerate(zip(functions, totals, strict=True)):
                function, match = packing.find(picks[..., column])
                number = np.zeros(max(packed) + 1, int)
                number[packed[::-1]] = np.arange(len(packed))[::-1]  # Of equal macros, the first.
                yield Cover(total, number[function], match)

    def places(
        self, signature: Signature, chosen: Int[np.ndarray, " windows"]
    ) -> Int[np.ndarray, "2 windows"]:
        """Where a `SlackTable` has the slack of some of a signature's windows."""
        lattice = self.folded.lattice
        start = lattice.shard[self.windows(signature).segment[chosen]] * lattice.sizes.steps
        return self._folded_steps(signature).take(chosen, axis=1).astype(np.intp) + start

    def groups(
        self, signature: Signature, chosen: Int[np.ndarray, " windows"]
    ) -> Int[np.ndarray, " windows"]:
        """Groups windows that compete: those in one block, or for longer ones, in one segment."""
        windows = self.windows(signature)
        blocks = windows.blocks[chosen] if len(runs(signature, self.language)) == 1 else 0
        return windows.segment[chosen].astype(np.int64) << SEGMENT | blocks

    def runs(self, matches: Matches, lattice: Lattice) -> Runs:
        """A function's matches, ready to be packed. Those of the commands are sorted only once."""
        return self._command_runs.get(id(matches)) or runs_of(matches, lattice)

    def _price(self, objective: Objective) -> None:
        self.objective = objective
        self._matches = LRUCache[Hashable, Matches](self._tiles.maxsize, _bytes)
        self.commands = [self._command_matches(command) for command in self.language.commands]
        self._command_runs = {id(m): runs_of(m, self.folded.lattice) for m in self.commands}

    def _job(self, signature: Signature, macros: Sequence[Macro]) -> bulk_matching.Job:
        rows = self.windows(signature).lines
        tiles = self._tiles.get(signature)
        if tiles is None:
            tiles = bulk_matching.upload(self.lines, rows, signature, self.language)
            _keep(self._tiles, signature, tiles)
        affine = (matching.affine_of(macro, self.language) for macro in macros)
        constraints = [matching.constraints_of(macro, self.objective.tolerance) for macro in affine]
        return bulk_matching.Job(constraints, tiles)

    def _command_matches(self, command: Command) -> Matches:
        errors = np.zeros(len(self.windows((command.name,)).segment), np.float32)
        return self._new_matches((command.name,), errors, self.objective.price(command.parameters))

    def _new_matches(
        self, signature: Signature, errors: Float[np.ndarray, " windows"], price: float
    ) -> Matches:
        windows = self.windows(signature)
        fits = np.flatnonzero(errors < np.inf)
        errors = errors.take(fits)
        step, rest = self._folded_steps(signature).take(fits, axis=1)
        step_costs = StepCosts(step, rest, price + self.objective.error * errors)
        opens = self.language.by_name[signature[0]].opens
        depth = None if opens else self.lines.remaining[windows.lines[fits, 0]]
        segment = windows.segment.take(fits)
        return Matches(signature, fits.astype(np.int32), segment, errors, step_costs, depth)

    def _folded_steps(self, signature: Signature) -> Int[np.ndarray, "2 windows"]:
        """The step that each window begins, and the one that must follow it."""
        if signature not in self._steps:
            windows = self.windows(signature)
            steps = np.full((2, len(windows.segment)), DONE, np.int32)
            if folds(signature, self.language):
                steps[:] = self.folded.steps(self.lines, windows.spans(slice(None)))
            self._steps[signature] = steps
        return self._steps[signature]

    def _lattice_for(self, functions: list[Matches]) -> tuple[Lattice, list[Matches]]:
        """The lattice for a library, and its functions' matches as steps of that lattice.

        That is the folded lattice, unless a macro that does not fold has a match.
        """
        if all(folds(m.signature, self.language) for m in functions if len(m.window)):
            return self.folded.lattice, functions
        spans = [self.windows(matches.signature).spans(matches.window) for matches in functions]
        lattice, steps = open_lattice(self.lines, devices.concatenate(spans))
        ends = np.cumsum([len(matches.window) for matches in functions])
        return lattice, list(map(Matches.on_steps, functions, np.split(steps, ends[:-1])))

    def _search(
        self, libraries: Iterable[Sequence[Matches]], commands: Sequence[Matches] | None = None
    ) -> Iterator[_Search]:
        """Searches under each library. The host prepares a batch while the last one runs."""
        commands = commands or self.commands
        placed = (self._lattice_for([*commands, *macros]) for macros in libraries)
        return devices.one_ahead(itertools.starmap(self._launch, _batches(placed)))

    def _launch(self, lattice: Lattice, libraries: list[list[Matches]]) -> _Search:
        shared = {id(matches): matches for library in libraries for matches in library}
        index = {key: number for number, key in enumerate(shared)}
        functions = [[index[id(matches)] for matches in library] for library in libraries]
        has = np.zeros((len(shared), 1 if len(libraries) == 1 else side_by_side()), bool)
        has[: len(self.commands)] = True  # So that the columns left over have programs too.
        for column, held in enumerate(functions):
            has[held, column] = True

        packing = Packing([self.runs(matches, lattice) for matches in shared.values()], lattice)
        usual = _USUAL_MATCHES * len(self.lines.calls) // (packing.size * devices.mesh().size)
        capacity = self.capacities[f"paths of {has.shape[1]}"]
        chunks = capacity.fit(len(packing.function), usual=usual + _USUAL_MACROS)
        shards = lattice.graph, devices.split(packing.step_costs(chunks))
        paths = paths_kernel(lattice.sizes)(shards, (packing.select(has, chunks),))
        return _Search(lattice, packing, functions, paths)

    def _by_subprogram(
        self, lattice: Lattice, costs: Float[np.ndarray, "shards segments _"], libraries: int
    ) -> list[Costs]:
        by_segment = costs[lattice.shard, ranks(lattice.shard)].T[:libraries]
        count = len(self.subprograms)
        return [np.bincount(self.lines.subprogram, column, count) for column in by_segment]


@cache
def paths_kernel(sizes: Sizes) -> Callable[..., Paths]:
    def paths(shard: tuple[Graph, StepCosts], selection: Selection) -> Paths:
        return search.paths(*shard, selection, sizes)

    return devices.sharded_vmap(paths, hasty=True)


def _batches(
    placed: Iterable[tuple[Lattice, list[Matches]]],
) -> Iterator[tuple[Lattice, list[list[Matches]]]]:
    """Groups consecutive libraries that share a lattice, if there are enough to fill a batch."""
    for _, group in itertools.groupby(placed, key=lambda item: id(item[0])):
        is_first = True
        while batch := list(itertools.islice(group, side_by_side())):
            lattice, libraries = batch[0][0], [functions for _, functions in batch]
            if is_first and len(batch) < side_by_side():
                yield from ((lattice, [library]) for library in libraries)
            else:
                yield lattice, libraries
            is_first = False


def _bytes(tree: PyTree) -> int:
    return 256 + sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(tree))


def _keep(cache: LRUCache, key: Hashable, value: PyTree) -> None:
    if _bytes(value) <= cache.maxsize:
        cache[key] = value
