"""Grouping and joining on sorted arrays of keys, in place of loops over windows."""

import numpy as np
from jaxtyping import Int


def first_of_each(keys: Int[np.ndarray, " items"]) -> Int[np.ndarray, " distinct"]:
    """Where each run of equal keys begins: `[4, 4, 7]` gives `[0, 2]`."""
    is_first = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


def distinct(keys: Int[np.ndarray, " items"]) -> Int[np.ndarray, " distinct"]:
    """`np.unique(keys)`, by a sort, which is several times as fast as its hash table."""
    ordered = np.sort(keys)
    return ordered[first_of_each(ordered)]


def ranks(keys: Int[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    """Each item's position in its run of equal keys: `[4, 4, 7]` gives `[0, 1, 0]`."""
    starts = first_of_each(keys)
    return np.arange(len(keys)) - np.repeat(starts, np.diff(starts, append=len(keys)))


def join(
    left: Int[np.ndarray, " left"], right: Int[np.ndarray, " right"]
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """All index pairs with equal keys, in order. Only `right` must be sorted."""
    low = np.searchsorted(right, left)
    counts = np.searchsorted(right, left, side="right") - low
    rows = np.repeat(np.arange(len(left)), counts)
    return rows, np.arange(len(rows)) + np.repeat(low - (np.cumsum(counts) - counts), counts)


def unique_columns(
    table: Int[np.ndarray, "rows items"],
) -> tuple[Int[np.ndarray, "rows distinct"], Int[np.ndarray, " items"]]:
    """`np.unique(table, axis=1, return_inverse=True)` for keys from 0, without its slow sort."""
    order = np.lexsort(table[::-1])
    is_new = np.diff(table[:, order], prepend=-1).any(axis=0)
    return table[:, order[is_new]], (np.cumsum(is_new) - 1)[np.argsort(order)]
