"""What a language consists of: commands with typed parameters, and a context."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

if TYPE_CHECKING:
    from shapemod_jax.language.library import Call
    from shapemod_jax.language.syntax import Statement

COUNT_SCALE = 0.1  # A count is priced and fitted as a float worth a tenth of it.


class Kind(enum.Enum):
    """What an argument is. Calls are priced by the kinds of their arguments."""

    FLOAT = "float"
    COUNT = "count"
    CHOICE = "choice"
    BOOLEAN = "boolean"
    REFERENCE = "reference"

    @property
    def numeric(self) -> bool:
        return self is Kind.FLOAT or self is Kind.COUNT


class Type(NamedTuple):
    """The values that a parameter takes."""

    name: str
    kind: Kind
    choices: tuple[str, ...] = ()
    positive: bool = False


FLOAT = Type("float", Kind.FLOAT)
SIZE = Type("size", Kind.FLOAT, positive=True)
COUNT = Type("count", Kind.COUNT, positive=True)
BOOLEAN = Type("boolean", Kind.BOOLEAN)
REFERENCE = Type("reference", Kind.REFERENCE)


class Parameter(NamedTuple):
    name: str
    type: Type


class Command(NamedTuple):
    """A built-in function. One line of a program without macros calls one command."""

    name: str
    parameters: tuple[Parameter, ...]
    creates: bool = False  # It makes an object that later lines can name.
    opens: bool = False  # It begins a block; other lines belong to the block before them.
    ordered: bool = False  # Blocks that hold such commands keep their written order.


class Context(NamedTuple):
    """The line that begins every sub-program. It is free, and macros can use its floats."""

    name: str
    command: Command


class Dimension(NamedTuple):
    """What one numeric argument of a command measures."""

    kind: str  # side, gap, offset, angle or count.
    axis: int
    face: str | None = None  # Of a gap: the wall that it is measured from.


@dataclass(frozen=True)
class Language:
    """An imperative language with real-valued parameters."""

    name: str
    commands: tuple[Command, ...]
    context: Context | None = None

    format: ClassVar[int] = 1  # The first format of programs and libraries that can hold it.
    has_dimensions: ClassVar[bool] = False  # Whether it can say what each number measures.

    def dimensions(self, line: "Call") -> list[Dimension]:
        """What each numeric argument of a line that calls a command measures."""
        raise NotImplementedError(f"{self.name} does not say what its numbers measure")

    def closed_gaps(self, block: Sequence["Call"]) -> list[bool]:
        """For each numeric argument of a block, whether it is the gap of a joint."""
        return [False for line in block for _ in self.dimensions(line)]

    def join_lines(self, statements: Sequence["Statement"]) -> Sequence["Statement"]:
        """One statement for each call, in a language that writes some calls on several lines."""
        return statements

    def split_line(self, call: "Call") -> list["Call"]:
        """The lines that a call is written as: the inverse of `join_lines`."""
        return [call]

    @cached_property
    def by_name(self) -> dict[str, Command]:
        return {command.name: command for command in self.commands}

    @cached_property
    def opening(self) -> frozenset[str]:
        """The commands that begin a block."""
        return frozenset(command.name for command in self.commands if command.opens)

    @cached_property
    def reference_slots(self) -> dict[str, list[int]]:
        """For each command, which of its arguments name objects."""
        return {
            command.name: [
                slot for slot, p in enumerate(command.parameters) if p.type.kind is Kind.REFERENCE
            ]
            for command in self.commands
        }

    @cached_property
    def bounded_slots(self) -> dict[str, list[int]]:
        """For each command, which of its arguments cannot be just any number."""
        return {
            command.name: [
                slot
                for slot, (_, type) in enumerate(command.parameters)
                if type.positive or type.kind is Kind.COUNT
            ]
            for command in self.commands
        }

    @cached_property
    def context_floats(self) -> tuple[str, ...]:
        """How macros spell the context's floats, such as `bbox.w`."""
        if self.context is None:
            return ()
        name, command = self.context
        return tuple(f"{name}.{p.name}" for p in command.parameters if p.type.kind is Kind.FLOAT)

    @cached_property
    def constants(self) -> frozenset[str]:
        """The words that have a fixed meaning as arguments, and so cannot name a parameter."""
        types = {p.type for command in self.commands for p in command.parameters}
        words = {"True", "False", *(choice for type in types for choice in type.choices)}
        return frozenset(words | {self.context.name} if self.context else words)
