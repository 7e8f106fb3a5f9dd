"""The other ways to write a block, and whether each leaves its cuboid where it was."""

from collections.abc import Iterable, Sequence

import numpy as np

from shapemod_jax.assembly.bulk_rows import Script
from shapemod_jax.assembly.commands import opposite
from shapemod_jax.assembly.rows import HERE, THERE
from shapemod_jax.geometry.boxes import corner_distances
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Block, SubProgram
from shapemod_jax.scoring.lines import SpelledSubProgram, Spelling, as_written
from shapemod_jax.scoring.objective import ROUNDING
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.execution import execute_joined
from shapemod_jax.shapes.language import NONE, ShapeLanguage

_TOGETHER = 16384  # Sub-programs whose rows are kept at one time.


def respell(block: Block) -> Block:
    """The block with its two attachments swapped, if it has two. They come before any copies."""
    match block:
        case [cuboid, Call("squeeze", (first, second, face, u, v)), *copies]:
            return (cuboid, Call("squeeze", (second, first, opposite(face), u, v)), *copies)
        case [cuboid, first, Call("attach") as second, *copies]:
            return (cuboid, second, first, *copies)
    return block


def with_respellings(
    subprograms: Sequence[SubProgram], tolerance: float, language: ShapeLanguage
) -> list[SpelledSubProgram]:
    """Hands sub-programs without macros to discovery, with their valid respellings."""
    written = [as_written(subprogram, language) for subprogram in subprograms]
    for start in range(0, len(written), _TOGETHER):
        some = slice(start, start + _TOGETHER)
        blocks = [spellings for subprogram in written[some] for spellings in subprogram.spellings]
        script = Script([s.calls for s in subprograms[some]], [s.context for s in written[some]])
        for block, deviation in _deviations(script, language):
            if deviation <= tolerance + ROUNDING:
                # Never quite zero, so that asking for exact calls gives the written spelling.
                other = Spelling(respell(blocks[block][0].lines), deviation + ROUNDING)
                blocks[block].append(other)
    return written


def _deviations(script: Script, language: ShapeLanguage) -> Iterable[tuple[int, float]]:
    """Each block that has two attachments, and how far swapping them moves its worst corner.

    Each sub-program is executed as a shape, in which such a cuboid is followed by its respelling.
    """
    floats, aligned, attachments, targets = script.cuboids()
    twice = np.flatnonzero(attachments == 2)
    if not len(twice):
        return []
    counts = np.where(attachments == 2, 2, 1)
    block, written = np.arange(len(counts)).repeat(counts), packing.starts(counts)
    swapped = written[twice] + 1
    floats, links = floats[block], np.where(targets == NONE, NONE, written[targets])[block]
    links[swapped] = links[swapped, ::-1]
    for points in HERE, THERE:
        floats[swapped, points] = np.roll(floats[swapped, points], 3, axis=1)

    sizes = np.unique_counts(script.subprogram[block]).counts
    none = np.full(len(block), NONE)
    shapes = packing.Joined(
        language,
        [("", "")] * len(block),
        floats,
        np.column_stack([aligned[block], attachments[block], none, none]),
        packing.shifted(np.column_stack([links, none]), -packing.starts(sizes).repeat(sizes)),
        packing.ranks(sizes)[:, None],
        sizes,
        sizes,
    )
    leaves = execute_joined(shapes)
    moved = corner_distances(leaves.select(swapped - 1), leaves.select(swapped)).max(axis=1)
    return zip(twice.tolist(), moved.tolist(), strict=True)
