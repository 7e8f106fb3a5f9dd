"""Windows: the runs of consecutive lines, in any valid order and spelling, that a call can cover.

Windows are listed for one *signature*, a sequence of commands, at a time. A window does not say
which blocks came before it, so each is matched once however many orders hold it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.language.grammar import Kind, Language, Type
from shapemod_jax.scoring.lines import Lines, slot_types
from shapemod_jax.scoring.sorted_keys import join, ranks

Signature = tuple[str, ...]

# Of one signature in one segment. Three blocks out of twelve never have more than 10,560.
MOST_WINDOWS = 50_000


class Spans(NamedTuple):
    """All that a lattice needs to know of some windows."""

    first: Int[np.ndarray, " windows"]  # Its first line,
    last: Int[np.ndarray, " windows"]  # and its last.
    blocks: Int[np.ndarray, " windows"]


class Windows(NamedTuple):
    """All windows of a signature, sorted by segment."""

    lines: Int[np.ndarray, "windows length"]
    segment: Int[np.ndarray, " windows"]
    blocks: Int[np.ndarray, " windows"]  # The set of blocks that it touches.
    truncated: Int[np.ndarray, " crowded"]  # The segments that had more than `MOST_WINDOWS`.

    def spans(self, chosen: Int[np.ndarray, " chosen"] | slice) -> Spans:
        return Spans(self.lines[chosen, 0], self.lines[chosen, -1], self.blocks[chosen])


def runs(signature: Signature, language: Language) -> list[Signature]:
    """Splits a signature where one block ends and the next begins."""
    starts = [i for i, name in enumerate(signature) if not i or language.by_name[name].opens]
    return [signature[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]


def signature_types(signature: Signature, language: Language) -> tuple[list[Type], list[Type]]:
    """The types of a window's floats and of its codes."""
    slots = [slot_types(language.by_name[name]) for name in signature]
    return [t for floats, _ in slots for t in floats], [t for _, codes in slots for t in codes]


class WindowFinder:
    """Lists windows, by joining one block's run of lines after another."""

    def __init__(self, lines: Lines, language: Language) -> None:
        self._lines, self._language = lines, language
        self._commands = {name: index for index, name in enumerate(language.by_name)}
        self._known_starts: dict[tuple[Signature, bool], np.ndarray] = {}
        # For each line, the blocks that must come before its own, and after it.
        self._before = lines.needed_by(lines.segment, lines.bit)
        self._after = lines.needing(lines.segment, lines.bit)

    def find(self, signature: Signature) -> Windows:
        lines, parts = self._lines, runs(signature, self._language)
        starts = [self._starts(run, to_end=i + 1 < len(parts)) for i, run in enumerate(parts)]
        first = starts[0] if all(map(len, starts)) else starts[0][:0]
        chosen, truncated = [first], np.zeros(0, np.int32)
        segment, blocks = lines.segment[first], lines.bit[first]
        before, after = self._before[first], self._after[first]
        for candidates in starts[1:]:
            rows, columns = join(segment, lines.segment[candidates])
            added = candidates[columns]
            # The next block must be new, must not be needed earlier, and must not wait for a block
            # outside the window that in turn waits for the window.
            valid = lines.bit[added] & (blocks | before)[rows] == 0
            valid &= self._before[added] & (after & ~blocks)[rows] == 0
            rows, added = rows[valid], added[valid]
            if len(rows) > MOST_WINDOWS and np.bincount(segment[rows]).max() > MOST_WINDOWS:
                table = np.column_stack([*(column[rows] for column in chosen), added])
                kept = _nearest_to_written(segment[rows], table, lines)
                truncated = np.union1d(truncated, segment[rows[~kept]])
                rows, added = rows[kept], added[kept]
            chosen = [*(column[rows] for column in chosen), added]
            segment, blocks = segment[rows], blocks[rows] | lines.bit[added]
            before, after = before[rows] | self._before[added], after[rows] | self._after[added]
        by_line = [at + k for at, run in zip(chosen, parts, strict=True) for k in range(len(run))]
        return Windows(np.array(by_line, np.int32).T, segment, blocks, truncated)

    def _starts(self, run: Signature, *, to_end: bool) -> Int[np.ndarray, " starts"]:
        """The lines at which a run of commands begins, within one block."""
        if (run, to_end) not in self._known_starts:
            lines, last = self._lines, len(run) - 1
            if to_end:
                starts = self._starts(run, to_end=False)
                starts = starts[lines.remaining[starts] == last]
            elif last:
                starts = self._starts(run[:-1], to_end=False)
                starts = starts[lines.remaining[starts] >= last]
                starts = starts[lines.command[starts + last] == self._commands[run[-1]]]
            else:
                starts = np.flatnonzero(lines.command == self._commands[run[0]])
            self._known_starts[run, to_end] = starts
        return self._known_starts[run, to_end]


def window_floats(
    lines: Lines, rows: Int[np.ndarray, "windows length"], signature: Signature, language: Language
) -> Float[np.ndarray, "windows floats"]:
    """The numeric arguments of some windows."""
    counts = [len(slot_types(language.by_name[name])[0]) for name in signature]
    by_line = (lines.floats.take(column, axis=0) for column in rows.T)
    return np.hstack([floats[:, :count] for floats, count in zip(by_line, counts, strict=True)])


def window_context(
    lines: Lines, rows: Int[np.ndarray, "windows length"]
) -> Float[np.ndarray, "windows context"]:
    """What is known without the call's arguments: the context's floats, and then 1."""
    context = lines.context.take(lines.subprogram[lines.segment[rows[:, 0]]], axis=0)
    return np.column_stack([context, np.ones(len(rows))])


def window_codes(
    lines: Lines, rows: Int[np.ndarray, "windows length"], signature: Signature, language: Language
) -> Int[np.ndarray, "windows codes"]:
    """The other arguments. A reference to the window's own `k`th object has the code `-1 - k`."""
    columns = [np.zeros((len(rows), 0), np.int16)]
    made: list[np.ndarray] = []
    for k, name in enumerate(signature):
        command = language.by_name[name]
        for slot, type in enumerate(slot_types(command)[1]):
            code = lines.codes[rows[:, k], slot]
            for index, number in enumerate(made if type.kind is Kind.REFERENCE else ()):
                code[code == number] = -1 - index
            columns.append(code[:, None])
        if command.creates:
            made.append(lines.number[rows[:, k]])
    return np.hstack(columns)


def _nearest_to_written(
    segment: Int[np.ndarray, " windows"], starts: Int[np.ndarray, "windows runs"], lines: Lines
) -> Bool[np.ndarray, " windows"]:
    """Marks the windows to keep: in each segment, those that jump least between blocks."""
    kept = np.bincount(segment)[segment] <= MOST_WINDOWS
    crowded = np.flatnonzero(~kept)
    jumps = np.abs(np.diff(lines.number[starts[crowded]], axis=1) - 1).sum(axis=1)
    crowded = crowded[np.lexsort((jumps, segment[crowded]))]
    kept[crowded[ranks(segment[crowded]) < MOST_WINDOWS]] = True
    return kept
