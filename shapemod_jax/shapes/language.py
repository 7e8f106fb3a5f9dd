"""The one object that describes a shape language, and the arrays that it executes.

Every part of a shape, original or copy, is a *row* of floats and integers. A *leaf* is a part
that holds no sub-program, and is reached by a path of rows from the root.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from shapemod_jax.devices import SharedArray
from shapemod_jax.errors import InputError
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.linear import Number
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.scoring.lines import SpelledSubProgram
from shapemod_jax.scoring.objective import Objective

if TYPE_CHECKING:
    from shapemod_jax.shapes.packing import Joined

NONE = -1  # As a link: the bbox, or no row. As a step of a path: the path has ended.

LEAST_SIDE = 0.01  # As in the real programs.

PartName = tuple[str, str]  # The names of a part's sub-program and of the part.


@dataclass
class PartTable:
    """A shape's rows before padding. Its floats may be linear expressions."""

    language: "ShapeLanguage"
    floats: list[tuple[Number, ...]] = field(default_factory=list)
    codes: list[tuple[int, ...]] = field(default_factory=list)  # Flags and axes.
    links: list[tuple[int, ...]] = field(default_factory=list)  # Other rows that a row names.
    names: list[PartName] = field(default_factory=list)
    paths: list[tuple[int, ...]] = field(default_factory=list)  # One for each leaf.

    def leaf_names(self) -> list[list[PartName]]:
        """For each leaf, the parts on the way down to it."""
        return [[*map(self.names.__getitem__, path)] for path in self.paths]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """A padded `PartTable`, or with a leading axis on every array, a batch of them."""

    floats: Float[SharedArray, "*batch rows floats"]
    codes: Int[SharedArray, "*batch rows codes"]
    links: Int[SharedArray, "*batch rows links"]
    paths: Int[SharedArray, "*batch leaves levels"]
    language: "ShapeLanguage" = field(metadata={"static": True})

    @property
    def leaves(self) -> Bool[SharedArray, "*batch leaves"]:
        """Which of the executor's boxes are leaves, and not padding."""
        return self.paths[..., 0] != NONE


class Outline(NamedTuple):
    """A shape's leaves, in an order that does not depend on the order of its lines."""

    names: list[list[PartName]]  # The parts down to each leaf.
    corners: Float[np.ndarray, "leaves 8 3"]
    collapsed: Int[np.ndarray, " collapsed"]  # The leaves in a part with a side of 0 or less.


class Conversion(NamedTuple):
    """Programs that were converted to a language, and what discovery needs to know of them."""

    programs: list[Program]
    spelled: list[SpelledSubProgram]  # All their sub-programs, as `respell` gives them.
    goals: list[Outline]  # The sources' leaves, under the names of the conversions'.


class Columns(NamedTuple):
    """What makes a row's floats valid."""

    low: Float[np.ndarray, " floats"]
    high: Float[np.ndarray, " floats"]
    is_side: Bool[np.ndarray, " floats"]  # A side of a part or of its bbox: three, x first.
    is_length: Bool[np.ndarray, " floats"]  # A side or a coordinate, which a stretch would scale.


class ShapeLanguage(Language, ABC):
    """A language whose programs make boxes. The verbs, the models and the editor ask it."""

    objective: ClassVar[Objective]  # The weights that its libraries are judged by.
    columns: ClassVar[Columns]
    explanations: ClassVar[Mapping[str, str]]  # A line on what each command does.
    example: ClassVar[str]  # The text of a program of one box.
    refits: ClassVar[bool] = False  # Whether refactoring ends with `refit`.
    reads_child_bboxes: ClassVar[bool] = True  # Or `tabulate` takes each from the child's part.
    names_parts: ClassVar[bool] = False  # Whether it gives numbered parts their roles as names.

    @abstractmethod
    def recognises(self, text: str) -> bool:
        """Whether the text of a program or a library is plainly in this language."""

    @abstractmethod
    def convert(self, programs: Sequence[Program], *, exact: bool = False) -> list[Program]:
        """Writes the shapes of another shape language's programs in this one, without macros.

        Unless `exact`, it may move a corner a little for the sake of a simpler program.
        """

    @abstractmethod
    def conversion(
        self, programs: Sequence[Program], tolerance: float, *, exact: bool = False
    ) -> Conversion:
        """`convert`, with what `respell` gives for the result, and where its leaves should be."""

    def redraw(self, program: Program, leaves: Sequence[int], boxes: Boxes) -> Program | None:
        """A program without macros in which only some leaves remain, and have these boxes.

        It keeps the hierarchy and the names. A language that cannot do so returns `None`.
        """
        return None

    @abstractmethod
    def parse_program(self, text: str, name: str, library: Library) -> Program:
        """Reads a program, and checks that it can be executed."""

    @abstractmethod
    def parse_library(self, text: str) -> Library:
        """Reads a library, in any notation that the language has."""

    @abstractmethod
    def format_classic(self, program: Program) -> str:
        """Writes the same shape in the dialect that the paper's authors' tools run."""

    @abstractmethod
    def respell(
        self, subprograms: Sequence[SubProgram], tolerance: float
    ) -> list[SpelledSubProgram]:
        """Each block's spellings that leave its part within `tolerance` of where it is."""

    def shorten(self, calls: tuple[Call, ...], tolerance: float) -> tuple[Call, ...]:
        """Calls with fewer arguments to write, whose effect is the same within `tolerance`."""
        return calls

    def refit(
        self, programs: Sequence[Program], goals: Sequence[Outline]
    ) -> list[tuple[Program, Outline]]:
        """Moves each program's floats to bring its corners near their goals, and executes it."""
        raise NotImplementedError(f"{self.name} does not refit")

    @abstractmethod
    def part_sizes(
        self, lines: Sequence[Call], bbox: Sequence[Number]
    ) -> dict[str, Sequence[Number]]:
        """The size that each part of a sub-program hands on, as a bbox, to its own sub-program."""

    @abstractmethod
    def usual_ranges(self, line: Call, bbox: Sequence[float]) -> list[tuple[float, float]]:
        """For each float of a line that calls a command, the values that a slider should offer."""

    @abstractmethod
    def tabulate(self, program: Program) -> PartTable:
        """A program's rows, whose floats are affine in its own, and its leaves, depth first."""

    @abstractmethod
    def join(self, programs: Sequence[Program]) -> "Joined":
        """The rows and the leaves of some programs whose floats are numbers, end to end."""

    @abstractmethod
    def run(self, shape: Packed) -> Boxes:
        """Executes one shape. Pure, and differentiable in `shape.floats`."""


def usual_side(side: float, bbox_side: float) -> tuple[float, float]:
    """A slider takes a side a little past its bbox's, or else to twice its length."""
    return 0.0, max(1.25 * bbox_side, 2 * side)


def language_of(program: Program) -> ShapeLanguage:
    """A program's language, which must be one that makes shapes."""
    language = program.library.language
    if not isinstance(language, ShapeLanguage):
        raise InputError(f"programs in {language.name} make no shapes, so cannot be executed")
    return language


def tabulate(program: Program) -> PartTable:
    return language_of(program).tabulate(program)
