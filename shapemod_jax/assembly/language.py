"""ShapeAssembly (Jones et al. 2020), the paper's language, as a shape language."""

import re
from collections.abc import Sequence

import numpy as np

from shapemod_jax import devices, limits
from shapemod_jax.assembly import (
    bulk_rows,
    dialects,
    executor,
    from_boxes,
    notation,
    respelling,
    rows,
)
from shapemod_jax.assembly.commands import BBOX, COMMANDS, CUBOID, EXPLANATIONS, TRANSLATE
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language import library_text
from shapemod_jax.language.grammar import Context, Kind
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.scoring.lines import SpelledSubProgram
from shapemod_jax.scoring.objective import STANDARD
from shapemod_jax.shapes.drift import source_outlines
from shapemod_jax.shapes.execution import execute
from shapemod_jax.shapes.language import (
    LEAST_SIDE,
    Columns,
    Conversion,
    Packed,
    PartTable,
    ShapeLanguage,
    usual_side,
)
from shapemod_jax.shapes.packing import Joined

_ITS_TEXT = re.compile(r"\bcuboid *\(", re.IGNORECASE)
_IS_SIDE = np.arange(rows.WIDTH) < rows.FRAME.stop


class ShapeAssembly(ShapeLanguage):
    objective = STANDARD
    explanations = EXPLANATIONS
    example = "bbox = Cuboid(1, 1, 1, True)\nCuboid(1, 1, 1, True)"
    # Sides are positive, and all else is a share of a side.
    columns = Columns(
        low=np.where(_IS_SIDE, LEAST_SIDE, 0).astype(np.float32),
        high=np.where(_IS_SIDE, limits.MAGNITUDE, 1).astype(np.float32),
        is_side=_IS_SIDE,
        is_length=_IS_SIDE,
    )

    def recognises(self, text: str) -> bool:
        return bool(_ITS_TEXT.search(text)) or notation.is_notation(text)

    def convert(self, programs: Sequence[Program], *, exact: bool = False) -> list[Program]:
        return [
            self.parse_program(from_boxes.format_classic(boxes), program.name, Library(self))
            for program, boxes in zip(programs, execute(programs), strict=True)
        ]

    def conversion(
        self, programs: Sequence[Program], tolerance: float, *, exact: bool = False
    ) -> Conversion:
        converted = self.convert(programs)
        subprograms = [subprogram for program in converted for subprogram in program.subprograms]
        sources = devices.concatenate(execute(programs))
        goals = source_outlines(sources, self.join(converted))
        return Conversion(converted, self.respell(subprograms, tolerance), goals)

    def parse_program(self, text: str, name: str, library: Library) -> Program:
        return dialects.parse_program(text, name, library)

    def parse_library(self, text: str) -> Library:
        parse = (
            notation.parse_notation if notation.is_notation(text) else library_text.parse_library
        )
        return parse(text, self)

    def format_classic(self, program: Program) -> str:
        return dialects.format_classic(program)

    def respell(
        self, subprograms: Sequence[SubProgram], tolerance: float
    ) -> list[SpelledSubProgram]:
        return respelling.with_respellings(subprograms, tolerance, self)

    def part_sizes(
        self, lines: Sequence[Call], bbox: Sequence[Number]
    ) -> dict[str, Sequence[Number]]:
        return {line.results[0]: line.arguments[:3] for line in lines if line.results}

    def usual_ranges(self, line: Call, bbox: Sequence[float]) -> list[tuple[float, float]]:
        if line.function == CUBOID.name:
            return list(map(usual_side, line.arguments[:3], bbox))
        shares = (-1.0 if line.function == TRANSLATE.name else 0.0), 1.0
        return [shares for p in self.by_name[line.function].parameters if p.type.kind is Kind.FLOAT]

    def tabulate(self, program: Program) -> PartTable:
        return rows.tabulate(program)

    def join(self, programs: Sequence[Program]) -> Joined:
        return bulk_rows.join(programs)

    def run(self, shape: Packed) -> Boxes:
        return executor.run(shape)


SHAPE_ASSEMBLY = ShapeAssembly("ShapeAssembly", COMMANDS, Context(BBOX, CUBOID))
NO_MACROS = Library(SHAPE_ASSEMBLY)
