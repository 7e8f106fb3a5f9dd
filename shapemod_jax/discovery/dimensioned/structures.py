"""Sorts windows by *structure*: their commands, their choices, and which part names which.

All macros of one structure differ only in their numbers. A choice is never a parameter, so that
what a slider does cannot depend on a menu.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from shapemod_jax.language.grammar import Dimension, Kind
from shapemod_jax.language.program import references, split_blocks
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.lattice import SPAN
from shapemod_jax.scoring.lines import CONTEXT, SEGMENT
from shapemod_jax.scoring.matching import FREE
from shapemod_jax.scoring.windows import Signature, signature_types, window_codes, window_floats


class Structure(NamedTuple):
    """The windows of one structure, sorted by group. A macro gains from one window of a group."""

    signature: Signature
    constant: Int[np.ndarray, " codes"]  # As in a macro template.
    link: Int[np.ndarray, " codes"]
    references: int  # How many parts a call has to name.
    dimensions: list[Dimension]  # What each float measures.
    is_closed: list[bool]  # Which floats are the gaps of joints, which a slider would open.
    block: Int[np.ndarray, " floats"]  # Which block each float is in.
    joints: set[tuple[int, int]]  # The pairs of blocks of which one names the other.
    floats: Float[np.ndarray, "windows floats"]
    places: Int[np.ndarray, "2 windows"]  # Where to look their slack up.
    group: Int[np.ndarray, " windows"]


def find_structures(corpus: Corpus, *, least: int, most: int) -> list[Structure]:
    """The structures that `least` groups have, among those of the `most` common signatures."""
    common = [s for s, count in _count_signatures(corpus).most_common(most) if count >= least]
    return [structure for signature in common for structure in _split(corpus, signature, least)]


def _count_signatures(corpus: Corpus) -> Counter[Signature]:
    """How many sub-programs have each signature, among up to three blocks in written order."""
    kinds = Counter(
        tuple(
            tuple(dict.fromkeys(tuple(line.function for line in lines) for lines, _ in spellings))
            for spellings in subprogram.spellings
        )
        for subprogram in corpus.subprograms
    )
    counts: Counter[Signature] = Counter()
    for blocks, alike in kinds.items():
        found: dict[Signature, None] = {}
        for start in range(0, len(blocks), SEGMENT):
            for length in range(1, SPAN + 1):
                for chosen in itertools.combinations(blocks[start : start + SEGMENT], length):
                    for *whole, last in itertools.product(*chosen):
                        lead = tuple(itertools.chain(*whole))
                        found.update((lead + last[: n + 1], None) for n in range(len(last)))
        counts.update(dict.fromkeys(found, alike))
    return counts


def _split(corpus: Corpus, signature: Signature, least: int) -> Iterator[Structure]:
    language, lines = corpus.language, corpus.lines
    rows = corpus.windows(signature).lines
    codes = window_codes(lines, rows, signature, language)
    is_reference = np.array(
        [t.kind is Kind.REFERENCE for t in signature_types(signature, language)[1]]
    )
    # A part from outside the window is known by the first slot that names it.
    outside = is_reference & (codes > CONTEXT)
    same = outside[:, :, None] & outside[:, None] & (codes[:, :, None] == codes[:, None])
    keys = np.where(outside, FREE + same.argmax(axis=2), codes).astype(np.int16, order="C")
    _, kinds, counts = np.unique(
        keys.view(f"V{keys.shape[1] * keys.itemsize}").ravel(),
        return_inverse=True,
        return_counts=True,
    )
    for kind in np.flatnonzero(counts >= least):
        chosen = np.flatnonzero(kinds == kind)
        group = corpus.groups(signature, chosen)
        if np.count_nonzero(np.diff(group)) + 1 < least:
            continue
        key, calls = keys[chosen[0]].astype(np.int32), [lines.calls[i] for i in rows[chosen[0]]]
        measured = list(map(language.dimensions, calls))
        blocks = (np.cumsum(lines.opens[rows[chosen[0]]]) - 1).tolist()
        made = {n: block for block, call in zip(blocks, calls, strict=True) for n in call.results}
        yield Structure(
            signature,
            constant=np.minimum(key, FREE),
            link=np.where(key >= FREE, key - FREE, np.arange(len(key))),
            references=int(np.sum(key == FREE + np.arange(len(key)))),
            dimensions=list(itertools.chain(*measured)),
            is_closed=[
                c for block in split_blocks(calls, language) for c in language.closed_gaps(block)
            ],
            block=np.repeat(blocks, list(map(len, measured))),
            joints={
                (block, made[name])
                for block, call in zip(blocks, calls, strict=True)
                for name in references(call, language)
                if name in made
            },
            floats=window_floats(lines, rows[chosen], signature, language).astype(np.float32),
            places=corpus.places(signature, chosen),
            group=group,
        )
