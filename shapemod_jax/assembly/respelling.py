"""The other ways to write a block, and whether each leaves its cuboid where it was."""

from collections.abc import Sequence

import numpy as np

from shapemod_jax.assembly import rows
from shapemod_jax.assembly.commands import MOVES, REFLECT, TRANSLATE, opposite
from shapemod_jax.geometry.boxes import corner_distances
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Block, SubProgram
from shapemod_jax.scoring.lines import SpelledSubProgram, Spelling, as_written
from shapemod_jax.scoring.objective import ROUNDING
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.execution import execute_joined
from shapemod_jax.shapes.language import PartTable, ShapeLanguage

_COPIES = (REFLECT.name, TRANSLATE.name)
_TOGETHER = 16384  # Sub-programs whose tables are kept at one time.


def respell(block: Block) -> Block | None:
    """The block with its two attachments swapped, if it has two."""
    # Moves come straight after the cuboid, and before any copies.
    if len(block) > 1 and block[1].function == "squeeze":
        first, second, face, u, v = block[1].arguments
        return (block[0], Call("squeeze", (second, first, opposite(face), u, v)), *block[2:])
    if len(block) > 2 and block[2].function == "attach":
        return (block[0], block[2], block[1], *block[3:])
    return None


def with_respellings(
    subprograms: Sequence[SubProgram], tolerance: float, language: ShapeLanguage
) -> list[SpelledSubProgram]:
    """Hands sub-programs without macros to discovery, with their valid respellings."""
    written = [as_written(subprogram, language) for subprogram in subprograms]
    for start in range(0, len(written), _TOGETHER):
        _add_respellings(written[start : start + _TOGETHER], tolerance, language)
    return written


def _add_respellings(
    written: Sequence[SpelledSubProgram], tolerance: float, language: ShapeLanguage
) -> None:
    trials, tables = [], []
    for subprogram in written:
        blocks = [spellings[0].lines for spellings in subprogram.spellings]
        others = {i: other for i, block in enumerate(blocks) if (other := respell(block))}
        if others:
            trials += [(subprogram.spellings[i], other) for i, other in others.items()]
            tables.append(_side_by_side(language, subprogram.context, blocks, others))
    if not trials:
        return

    leaves = execute_joined(packing.join(tables))
    moved = corner_distances(leaves.select(np.s_[0::2]), leaves.select(np.s_[1::2])).max(axis=1)
    for (spellings, other), deviation in zip(trials, moved.tolist(), strict=True):
        if deviation <= tolerance + ROUNDING:
            # Never quite zero, so that asking for exact calls gives the written spelling.
            spellings.append(Spelling(other, deviation + ROUNDING))


def _side_by_side(
    language: ShapeLanguage,
    frame: tuple[float, ...],
    blocks: Sequence[Block],
    others: dict[int, Block],
) -> PartTable:
    """Lays the blocks out without their copies. The leaves are pairs: written, then respelled."""
    table = PartTable(language)
    lines = [line for block in blocks for line in block if line.function not in _COPIES]
    for cuboid, *rest in others.values():
        lines.append(Call(cuboid.function, cuboid.arguments, ("",)))
        lines += [line for line in rest if line.function in MOVES]
    rows.add_rows(table, "", frame, lines)
    for row, index in enumerate(others, start=len(blocks)):
        table.paths.extend([(index,), (row,)])
    return table
