"""Layout, as a shape language."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from shapemod_jax import limits
from shapemod_jax.assembly import from_boxes
from shapemod_jax.assembly.commands import BBOX
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language import library_text
from shapemod_jax.language.grammar import Context, Dimension
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Block, Program, SubProgram, block_needs
from shapemod_jax.language.syntax import Statement
from shapemod_jax.layout import converting, executor, refitting, rooms, rows, rules, spelling, text
from shapemod_jax.layout.commands import AGAINST, BOUNDS, COMMANDS, EXPLANATIONS, ROW, dimensions
from shapemod_jax.scoring.lines import SpelledSubProgram, Spelling
from shapemod_jax.scoring.objective import ROUNDING, Objective
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.drift import source_outlines
from shapemod_jax.shapes.execution import execute, execute_joined, map_batches
from shapemod_jax.shapes.language import (
    LEAST_SIDE,
    Columns,
    Conversion,
    Outline,
    Packed,
    PartTable,
    ShapeLanguage,
    usual_side,
)

_ALLOWANCES = {False: converting.Allowance(), True: converting.EXACT}  # By `exact`.
_IS_SIDE = np.isin(np.arange(rows.WIDTH), range(rows.SIZE.start, rows.SIZE.stop))
_ITS_TEXT = re.compile(r"format \d+, layout\b|= *bounds *\(|\bpart *\( *\)", re.IGNORECASE)


class Layout(ShapeLanguage):
    format = 2
    objective = Objective(
        macro=0.025, call=1.5, number=1, choice=0.5, reference=0.5, error=20, tolerance=0.04
    )
    columns = Columns(
        low=np.where(_IS_SIDE, LEAST_SIDE, -limits.MAGNITUDE).astype(np.float32),
        high=np.full(rows.WIDTH, limits.MAGNITUDE, np.float32),
        is_side=_IS_SIDE,
        is_length=np.arange(rows.WIDTH) < rows.SIZE.stop,
    )
    explanations = EXPLANATIONS
    example = "bbox = Bounds(1, 1, 1)\nPart()"
    has_dimensions = True
    refits = True
    reads_child_bboxes = False
    names_parts = True

    def dimensions(self, line: Call) -> list[Dimension]:
        return dimensions(line)

    def closed_gaps(self, block: Sequence[Call]) -> list[bool]:
        joined = {line.arguments[0] for line in block if line.function == AGAINST.name}
        is_row = any(line.function == ROW.name for line in block)
        return [d.face in joined and not is_row for line in block for d in dimensions(line)]

    def recognises(self, text: str) -> bool:
        return bool(_ITS_TEXT.search(text))

    def join_lines(self, statements: Sequence[Statement]) -> list[Statement]:
        return text.join_lines(statements)

    def split_line(self, call: Call) -> list[Call]:
        return text.split_line(call)

    def parse_program(self, text: str, name: str, library: Library) -> Program:
        return rules.parse_program(text, name, library)

    def parse_library(self, text: str) -> Library:
        return library_text.parse_library(text, self)

    def format_classic(self, program: Program) -> str:
        return from_boxes.format_classic(execute([program])[0])

    def convert(self, programs: Sequence[Program], *, exact: bool = False) -> list[Program]:
        library = Library(self)

        def convert_some(sources: list[Program], shapes: packing.Joined) -> Iterator[Program]:
            drafted = converting.draft(sources, shapes, execute_joined(shapes), _ALLOWANCES[exact])
            for source, drafts in zip(sources, drafted, strict=True):
                yield converting.program_of(drafts, source.name, library)

        return map_batches(convert_some, programs)

    def redraw(self, program: Program, leaves: Sequence[int], boxes: Boxes) -> Program:
        table = self.tabulate(program)
        table.paths = [table.paths[leaf] for leaf in leaves]
        return converting.convert(program, table, boxes, Library(self), converting.REDRAWN)

    def conversion(
        self, programs: Sequence[Program], tolerance: float, *, exact: bool = False
    ) -> Conversion:
        library = Library(self)

        def convert_some(sources: list[Program], shapes: packing.Joined) -> Iterator[tuple]:
            boxes, converted, spelled, tables = execute_joined(shapes), [], [], []
            drafted = converting.draft(sources, shapes, boxes, _ALLOWANCES[exact])
            for source, drafts in zip(sources, drafted, strict=True):
                converted.append(converting.program_of(drafts, source.name, library))
                spelled.append([self._spelled(sub, blocks) for sub, _, blocks in drafts])
                tables.append(converting.table_of(converted[-1], drafts))
            return zip(
                converted, spelled, source_outlines(boxes, packing.join(tables)), strict=True
            )

        found = map_batches(convert_some, programs)
        return Conversion(
            [program for program, _, _ in found],
            [subprogram for _, spelled, _ in found for subprogram in spelled],
            [goal for _, _, goal in found],
        )

    def respell(
        self, subprograms: Sequence[SubProgram], tolerance: float
    ) -> list[SpelledSubProgram]:
        return list(map(self._respell, subprograms))

    def refit(
        self, programs: Sequence[Program], goals: Sequence[Outline]
    ) -> list[tuple[Program, Outline]]:
        return refitting.refit(programs, goals)

    def shorten(self, calls: tuple[Call, ...], tolerance: float) -> tuple[Call, ...]:
        return tuple([text.without_small_gaps(call, tolerance) for call in calls])

    def part_sizes(
        self, lines: Sequence[Call], bbox: Sequence[Number]
    ) -> dict[str, Sequence[Number]]:
        placed = rooms.place(lines, bbox)
        # Rounded as text would hold them, so that a program equals what is read back.
        return {
            name: [round(side, 9) if isinstance(side, float) else side for side in part.sides]
            for name, part in placed.items()
        }

    def usual_ranges(self, line: Call, bbox: Sequence[float]) -> list[tuple[float, float]]:
        numbers = [argument for argument in line.arguments if not isinstance(argument, str)]
        ranges = []
        for (kind, axis, _), value in zip(dimensions(line), numbers, strict=True):
            room = bbox[axis]
            by_kind = {
                "side": usual_side(value, room),
                "gap": (-0.1 * room, room),
                "offset": (-room / 2, room / 2),
                "angle": (-math.pi / 4, math.pi / 4),
            }
            if kind != "count":
                ranges.append(by_kind[kind])
        return ranges

    def tabulate(self, program: Program) -> PartTable:
        return rows.tabulate(program)

    def join(self, programs: Sequence[Program]) -> packing.Joined:
        return packing.join(list(map(rows.tabulate, programs)))

    def run(self, shape: Packed) -> Boxes:
        return executor.run(shape)

    def _respell(self, subprogram: SubProgram) -> SpelledSubProgram:
        """Every spelling puts its part exactly where it is."""
        parts = list(rooms.place(subprogram.calls, subprogram.context).values())
        bbox, blocks = rooms.bbox_spans(subprogram.context), []
        for index, part in enumerate(parts):
            earlier = {other.name: other for other in parts[:index]}
            others = spelling.spellings(part, earlier, parts[index + 1 :], bbox)
            blocks.append([tuple(part.lines), *others])
        return self._spelled(subprogram, blocks)

    def _spelled(self, subprogram: SubProgram, blocks: list[list[Block]]) -> SpelledSubProgram:
        """From each part's written block, and then its valid ones."""
        spellings, merged = [], []
        for written, *others in blocks:
            others = [block for block in others if spelling.is_respelling(block, written)]
            # Never quite zero, so that asking for exact calls gives the written spelling.
            spellings.append([Spelling(written), *[Spelling(block, ROUNDING) for block in others]])
            merged.append(sum(others, written))
        # A block waits for the parts that any of its spellings name.
        return SpelledSubProgram(subprogram.context, spellings, block_needs(merged, self))


LAYOUT = Layout("Layout", COMMANDS, Context(BBOX, BOUNDS))
