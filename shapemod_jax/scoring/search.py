"""Shortest paths through one shard of a lattice: costs, best programs, slack and gains.

    cheapest[step] = min over its matches of (price + cheapest[rest])
    to_end[node]   = min over its edges of (cheapest[step] + to_end[target])

A segment's cost is `to_end` at its root. Both recurrences are scatter-minima, a chunk at a time in
a fixed order. Several libraries are searched side by side along every table's last axis: they
share the indices, so on a CPU eight cost twice as much as one.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax.devices import AnyArray
from shapemod_jax.scoring.lattice import DONE, Graph, Sizes

_State = TypeVar("_State")
_BySteps = Float[Array, "steps libraries"]
_ByNodes = Float[Array, "nodes libraries"]
_Chunk = Int[Array, ""]
_Rows = Int[AnyArray, " rows"]
# Indices are in bounds by construction, and checking them would take as long as using them.
_IN_BOUNDS = "promise_in_bounds"


class StepCosts(NamedTuple):
    """A match is a way to take a step: pay its price, then take the rest. Padding is infinite."""

    step: Int[AnyArray, "*batch matches"]
    rest: Int[AnyArray, "*batch matches"]
    price: Float[AnyArray, "*batch matches"]


class Selection(NamedTuple):
    """Which chunks of matches each library has. A list of chunks is padded with -1."""

    held: Bool[AnyArray, "chunks libraries"]
    used: Int[AnyArray, " chunks"]  # Those that any library has, in order.


class Paths(NamedTuple):
    costs: Float[AnyArray, "*shards segments libraries"]
    picks: Int[AnyArray, "*shards calls libraries"]  # Matches in order, with gaps of -1.


class Survey(NamedTuple):
    """A window's slack, the price below which a call improves its program, is `room - cost`."""

    total: Float[AnyArray, "*shards libraries"]  # The cost of all segments.
    room: Float[AnyArray, "*shards steps libraries"]  # Of the step that the window begins.
    cost: Float[AnyArray, "*shards steps libraries"]  # Of the step that follows it.


class _Walk(NamedTuple):
    node: Int[Array, "segments libraries"]
    step: Int[Array, "segments libraries"]  # What is left of the one that led to the node.
    place: Int[Array, " segments"]  # In `picks`, for the next call.
    picks: Int[Array, "calls libraries"]


def paths(graph: Graph, matches: StepCosts, selection: Selection, sizes: Sizes) -> Paths:
    """Each segment's best program. Of equally good matches or edges, the first is taken."""
    cheapest = _cheapest(matches, selection, sizes)
    to_end = _to_end(graph, cheapest, sizes)

    def by_match(chunk: _Chunk) -> tuple[Array, Array]:
        step, rest, price = _priced(matches, selection, chunk)
        return step, price + _get(cheapest, rest)

    def by_edge(chunk: _Chunk) -> tuple[Array, Array]:
        source, step, target = _edges(graph, chunk)
        return source, _get(cheapest, step) + _get(to_end, target)

    best_match = _first_best(cheapest, by_match, selection.used)
    best_edge = _first_best(to_end, by_edge, _edge_chunks(graph))
    picks = _follow(graph, matches, best_edge, best_match, sizes)
    return Paths(_get(to_end, graph.roots), picks)


def survey(
    graph: Graph, matches: StepCosts, selection: Selection, sizes: Sizes, wanted: Bool[AnyArray, ""]
) -> Survey:
    """The libraries' costs and, if `wanted`, the most that each step could cost on a best path.

    That *room* is handed down from the roots: what one part of an edge or a match may cost is the
    room of the whole, less the cost of the other part.
    """
    cheapest = _cheapest(matches, selection, sizes)
    to_end = _to_end(graph, cheapest, sizes)
    costs = _get(to_end, graph.roots)

    def along_edges(chunk: _Chunk, rooms: tuple[_ByNodes, _BySteps]) -> tuple[_ByNodes, _BySteps]:
        of_nodes, of_steps = rooms
        source, step, target = _edges(graph, chunk)
        whole = _get(of_nodes, source)
        of_nodes = _raise(of_nodes, target, whole - _get(cheapest, step))
        return of_nodes, _raise(of_steps, step, whole - _get(to_end, target))

    def along_matches(chunk: _Chunk, room: _BySteps) -> _BySteps:
        step, rest, price = _priced(matches, selection, chunk)
        return _raise(room, rest, _get(room, step) - price)

    at_roots = _raise(jnp.full_like(to_end, -jnp.inf), graph.roots, costs)
    rooms = at_roots, jnp.full_like(cheapest, -jnp.inf)
    _, room = _visit(jnp.where(wanted, _edge_chunks(graph), -1), along_edges, rooms)
    room = _visit(jnp.where(wanted, selection.used, -1), along_matches, room, reverse=True)
    return Survey(costs.sum(axis=0), room, cheapest)


def gains(
    found: Survey,
    matches: StepCosts,
    group: Int[AnyArray, "chunks matches"],
    rated: Int[AnyArray, " chunks"],
) -> Float[Array, "chunks libraries"]:
    """What the matches of the `rated` chunks would save each library, with one from each group.

    A chunk numbers its groups from 1. Group 0 goes on from the chunk before.
    """
    libraries = len(found.total)

    def rate(chunk: _Chunk, state: tuple[Array, Array]) -> tuple[Array, Array]:
        totals, carried = state
        step, rest, price = (_row(column, chunk) for column in matches)
        margins = _get(found.room, step) - _get(found.cost, rest) - price[:, None]
        groups = _row(group, chunk)
        best = _raise(jnp.zeros((len(groups) + 1, libraries)).at[0].set(carried), groups, margins)
        return totals.at[chunk].set(best.sum(axis=0) - carried), _row(best, groups[-1])

    return _visit(rated, rate, (jnp.zeros((len(rated), libraries)), jnp.zeros(libraries)))[0]


def _cheapest(matches: StepCosts, selection: Selection, sizes: Sizes) -> _BySteps:
    """The rest of a match is settled by earlier chunks, so one pass is enough."""

    def relax(chunk: _Chunk, cheapest: _BySteps) -> _BySteps:
        step, rest, price = _priced(matches, selection, chunk)
        return _lower(cheapest, step, price + _get(cheapest, rest))

    return _visit(selection.used, relax, _unknown(sizes.steps, selection.held.shape[1]))


def _to_end(graph: Graph, cheapest: _BySteps, sizes: Sizes) -> _ByNodes:
    def relax(chunk: _Chunk, to_end: _ByNodes) -> _ByNodes:
        source, step, target = _edges(graph, chunk)
        return _lower(to_end, source, _get(cheapest, step) + _get(to_end, target))

    unknown = _unknown(sizes.nodes, cheapest.shape[1])
    return _visit(_edge_chunks(graph), relax, unknown, reverse=True)


def _first_best(
    best: Float[Array, "groups libraries"],
    items: Callable[[_Chunk], tuple[Array, Array]],
    chunks: Int[AnyArray, " chunks"],
) -> Int[Array, "groups libraries"]:
    """For each group, the position of its first item that reaches its best value.

    `items` gives the groups and the values of a chunk's items.
    """
    none = jnp.iinfo(jnp.int32).max

    def look(chunk: _Chunk, first: Array) -> Array:
        group, value = items(chunk)
        position = chunk * len(group) + jnp.arange(len(group))[:, None]
        return _lower(first, group, jnp.where(value <= _get(best, group), position, none))

    return _visit(chunks, look, jnp.full(best.shape, none))


def _follow(
    graph: Graph,
    matches: StepCosts,
    best_edge: Int[Array, "nodes libraries"],
    best_match: Int[Array, "steps libraries"],
    sizes: Sizes,
) -> Int[Array, "calls libraries"]:
    """Walks from every root to the end, a call at a time, and lists the matches on the way."""
    library = jnp.arange(best_edge.shape[1])[None]
    edge_step, edge_target, rest = (jnp.ravel(x) for x in (graph.step, graph.target, matches.rest))

    def is_unfinished(walk: _Walk) -> Array:
        return jnp.any((walk.node != DONE) | (walk.step != DONE))

    def advance(walk: _Walk) -> _Walk:
        node, step, place, picks = walk
        moves = (step == DONE) & (node != DONE)
        edge = best_edge[node, library]
        node = jnp.where(moves, edge_target[edge], node)
        step = jnp.where(moves, edge_step[edge], step)
        match = jnp.where(step == DONE, -1, best_match[step, library])
        picks = picks.at[place[:, None], library].max(match)
        return _Walk(node, jnp.where(step == DONE, DONE, rest[match]), place + 1, picks)

    roots = jnp.broadcast_to(graph.roots[:, None], (len(graph.roots), library.size))
    picks = jnp.full((sizes.calls, library.size), -1)
    start = _Walk(roots, jnp.full_like(roots, DONE), jnp.asarray(graph.first_call), picks)
    return jax.lax.while_loop(is_unfinished, advance, start).picks


def _visit(
    chunks: Int[AnyArray, " chunks"],
    update: Callable[[_Chunk, _State], _State],
    state: _State,
    *,
    reverse: bool = False,
) -> _State:
    """Updates a state with each chunk of a padded list. The padding costs nothing."""
    count = jnp.sum(chunks >= 0)

    def body(index: Array, state: _State) -> _State:
        return update(_row(chunks, count - 1 - index if reverse else index), state)

    return jax.lax.fori_loop(0, count, body, state)


def _priced(matches: StepCosts, selection: Selection, chunk: _Chunk) -> tuple[Array, Array, Array]:
    """A chunk's matches, with a price for each library: infinite in those that lack them."""
    step, rest, price = (_row(column, chunk) for column in matches)
    return step, rest, jnp.where(_row(selection.held, chunk)[None], price[:, None], jnp.inf)


def _edge_chunks(graph: Graph) -> Int[Array, " chunks"]:
    return jnp.where(graph.level > 0, jnp.arange(len(graph.level)), -1)


def _edges(graph: Graph, chunk: _Chunk) -> tuple[Array, Array, Array]:
    return _row(graph.source, chunk), _row(graph.step, chunk), _row(graph.target, chunk)


def _unknown(rows: int, libraries: int) -> Float[Array, "rows libraries"]:
    return jnp.full((rows, libraries), jnp.inf, jnp.float32).at[DONE].set(0.0)


def _row(table: AnyArray, index: Int[Array, ""]) -> Array:
    return jax.lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _get(table: AnyArray, rows: _Rows) -> Array:
    return jnp.asarray(table).at[rows].get(mode=_IN_BOUNDS, wrap_negative_indices=False)


def _lower(table: Array, rows: _Rows, values: Array) -> Array:
    return table.at[rows].min(values, mode=_IN_BOUNDS, wrap_negative_indices=False)


def _raise(table: Array, rows: _Rows, values: Array) -> Array:
    return table.at[rows].max(values, mode=_IN_BOUNDS, wrap_negative_indices=False)
