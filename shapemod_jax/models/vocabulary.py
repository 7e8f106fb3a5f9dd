"""Lines as arrays, in a layout that is derived from a library.

A line is a function, its *choices* (references, booleans, and words such as faces) and its
*numbers* (floats and counts). Choices sit in slots that all functions share, type by type. Numbers
sit in *places*, in the order of the function's parameters.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import traces
from shapemod_jax.assembly.commands import BBOX, CUBOID
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import COUNT_SCALE, Kind, Type
from shapemod_jax.language.library import Call, Library, Macro
from shapemod_jax.language.linear import Linear
from shapemod_jax.language.program import Program
from shapemod_jax.models.sketches import WHOLE, Sizes

ABSENT = -1  # In a slot that the line's function does not use.
DECIMALS = 3  # Of the floats that a model writes, as in the real data.

_CUBOIDS = 10  # The least room for cuboids in a sub-program.
_STRETCH = 4.0  # Networks see numbers in [0, 1] stretched by this much, for a variance near one.

Functions = Int[AnyArray, "*lines"]  # Rows of a vocabulary.


@traces.storable
class Lines(NamedTuple):
    """One line, or with leading axes, many."""

    function: Int[AnyArray, "*lines"]
    choices: Int[AnyArray, "*lines slots"]  # A reference is 0 for the bbox, 1 for the first part.
    numbers: Float[AnyArray, "*lines places"]
    sketches: Float[AnyArray, "*lines made 9"]  # Where its parts end up; see `sketches`.


class Columns:
    """Gives each function columns of its own, for just the entries of a vector that it uses."""

    def __init__(self, used: Bool[np.ndarray, "functions entries"]) -> None:
        self.function, self.entry = np.nonzero(used)  # Of each column.
        self._masks = np.eye(len(used), dtype=np.float32)[:, self.function]
        self._entries = np.eye(used.shape[1], dtype=np.float32)[self.entry]

    def scatter(
        self, vector: Float[Array, "*lines entries"], function: Functions
    ) -> Float[Array, "*lines columns"]:
        """Puts each line's entries in its function's columns, and zeros in the others."""
        return vector[..., self.entry] * jnp.asarray(self._masks)[function]

    def gather(
        self, columns: Float[Array, "*lines columns"], function: Functions
    ) -> Float[Array, "*lines entries"]:
        """The inverse of `scatter`."""
        # A product, since the gradient of indexing is a scatter, which is slow on every device.
        masked = columns * jnp.asarray(self._masks)[function]
        return jnp.matmul(masked, self._entries, precision="highest")


@dataclass(frozen=True)
class Vocabulary:
    """What a model can read and write. Its tables have a row for each function and both tokens."""

    library: Library
    cuboids: int  # The most in a sub-program.
    levels: int  # The most in a shape.

    @classmethod
    def covering(cls, programs: Sequence[Program]) -> Self:
        """The vocabulary of programs that share a library."""
        cuboids, levels = _CUBOIDS, 1
        for program in programs:
            made = {
                sub.name: [name for call in sub.calls for name in call.results]
                for sub in program.subprograms
            }
            cuboids = max(cuboids, *map(len, made.values()))
            level, depth = {program.subprograms[0].name}, 0
            while level:
                level, depth = {c for name in level for c in made[name] if c in made}, depth + 1
            levels = max(levels, depth)
        return cls(programs[0].library, cuboids, levels)

    @cached_property
    def functions(self) -> tuple[Macro, ...]:
        """What a line can call, each as a macro of commands only."""
        commands = []
        for command in self.library.language.commands:
            names = tuple(Linear.of(n) if t.kind.numeric else n for n, t in command.parameters)
            line = Call(command.name, names, ("cuboid",) if command.creates else ())
            commands.append(Macro(command.name, command.parameters, (line,)))
        return (*commands, *(self.library.flat[macro.name] for macro in self.library.public))

    @property
    def start(self) -> int:
        return len(self.functions)

    @property
    def stop(self) -> int:
        return len(self.functions) + 1

    @property
    def size(self) -> int:
        return len(self.functions) + 2

    @property
    def options(self) -> int:
        """The most values that a slot can take."""
        return max(self.cuboids + 1, *(len(type.choices) for type in self.slots))

    @cached_property
    def slots(self) -> tuple[Type, ...]:
        """As many slots of each type as any function needs, references first."""
        signatures = [[parameter.type for parameter in f.parameters] for f in self.functions]
        types = dict.fromkeys(itertools.chain.from_iterable(signatures))
        return tuple(
            type
            for kind in (Kind.REFERENCE, Kind.CHOICE, Kind.BOOLEAN)
            for type in types
            if type.kind is kind
            for _ in range(max(signature.count(type) for signature in signatures))
        )

    @cached_property
    def places(self) -> tuple[dict[str, int], ...]:
        """For each function, where each parameter stands among the choices or the numbers."""
        places = []
        for function in self.functions:
            place_of, earlier = {}, list[Type]()
            for name, type in function.parameters:
                if type.kind.numeric:
                    place_of[name] = sum(other.kind.numeric for other in earlier)
                else:
                    place_of[name] = self.slots.index(type) + earlier.count(type)
                earlier.append(type)
            places.append(place_of)
        return tuple(places)

    @cached_property
    def valid_options(self) -> Bool[np.ndarray, "size slots options"]:
        """The values that each function's choices can take."""
        valid = np.zeros((self.size, len(self.slots), self.options), bool)
        for row, function in enumerate(self.functions):
            for name, type in function.parameters:
                if not type.kind.numeric:
                    valid[row, self.places[row][name], : len(self._values(type))] = True
        return valid

    @cached_property
    def numeric(self) -> Bool[np.ndarray, "size places"]:
        """The places that each function's numbers fill."""
        counts = [sum(p.type.kind.numeric for p in f.parameters) for f in self.functions]
        return np.arange(max(counts))[None] < np.array([*counts, 0, 0])[:, None]

    @cached_property
    def creates(self) -> Int[np.ndarray, " size"]:
        return np.array([*(len(function.results) for function in self.functions), 0, 0], np.int32)

    @cached_property
    def made(self) -> int:
        """The most parts that one line makes."""
        return int(self.creates.max())

    @cached_property
    def makes(self) -> Bool[np.ndarray, "size made"]:
        """The sketches that each function's line has."""
        return np.arange(self.made)[None] < self.creates[:, None]

    @cached_property
    def sides(self) -> Float[np.ndarray, "size places 3"]:
        """One-hot: the axis, if any, along which a number is first used as a `Cuboid`'s side."""
        sides = np.zeros((*self.numeric.shape, 3), np.float32)
        for row, function in enumerate(self.functions):
            cuboids = [line for line in function.body if line.function == CUBOID.name]
            for cuboid, axis in itertools.product(cuboids, range(3)):
                place = self.places[row].get((Linear() + cuboid.arguments[axis]).bare or "")
                if place is not None and not sides[row, place].any():
                    sides[row, place, axis] = 1
        return sides

    @cached_property
    def error_weights(self) -> Float[np.ndarray, "size places"]:
        """What an error of one in each number counts for: a count is worth a tenth."""
        weights = self.numeric.astype(np.float32)
        for row, function in enumerate(self.functions):
            for name, type in function.parameters:
                if type.kind is Kind.COUNT:
                    weights[row, self.places[row][name]] = COUNT_SCALE
        return weights

    @cached_property
    def choice_columns(self) -> Columns:
        return Columns(self.valid_options.reshape(self.size, -1))

    @cached_property
    def number_columns(self) -> Columns:
        return Columns(self.numeric)

    def token(self, function: int) -> Lines:
        """A line without arguments."""
        choices = np.full(len(self.slots), ABSENT, np.int32)
        numbers = np.zeros(self.numeric.shape[1], np.float32)
        return Lines(np.array(function, np.int32), choices, numbers, self._no_sketches)

    def encode(self, call: Call, declared: Sequence[str]) -> Lines:
        """A call as arrays, given the names of the cuboids before it. It has no sketches yet."""
        row = self.rows[call.function]
        index, choices, numbers, sketches = map(np.asarray, self.token(row))
        for (name, type), value in zip(self.functions[row].parameters, call.arguments, strict=True):
            if type.kind.numeric:
                numbers[self.places[row][name]] = value
            else:
                choices[self.places[row][name]] = self._values(type, declared).index(value)
        return Lines(index, choices, numbers, sketches)

    def decode(self, line: Lines, names: Sequence[str], declared: int) -> Call:
        """The call that a line stands for, given the names of all the sub-program's cuboids."""
        function, places = self.functions[line.function], self.places[line.function]
        arguments: list[float | int | str] = []
        for name, type in function.parameters:
            if type.kind.numeric:
                number = float(line.numbers[places[name]])
                arguments.append(round(number, None if type.kind is Kind.COUNT else DECIMALS))
            else:
                arguments.append(self._values(type, names)[int(line.choices[places[name]])])
        results = names[declared : declared + len(function.results)]
        return Call(function.name, tuple(arguments), tuple(results))

    def discrete(self, lines: Lines) -> Float[Array, "*lines features"]:
        """The function and the choices, one-hot."""
        chosen = jax.nn.one_hot(lines.choices, self.options).reshape(*lines.function.shape, -1)
        shared = chosen[..., np.flatnonzero(self.valid_options.any(axis=0))]
        return jnp.concatenate([jax.nn.one_hot(lines.function, self.size), shared], axis=-1)

    def vector(self, lines: Lines, bbox: Sizes) -> Float[Array, "*lines features"]:
        """A line as a network reads it."""
        shares = jnp.clip(lines.numbers / self._unit(lines.function, bbox), -1.0, 2.0)
        numbers = self.number_columns.scatter((shares - 0.5) * _STRETCH, lines.function)
        return jnp.concatenate([self.discrete(lines), numbers], axis=-1)

    def numbers(
        self, columns: Float[Array, "*lines columns"], function: Functions, bbox: Sizes
    ) -> Float[Array, "*lines places"]:
        """A function's numbers, from a network's output for every function's."""
        shares = self.number_columns.gather(columns, function) / _STRETCH + 0.5
        return shares * self._unit(function, bbox)

    @property
    def discrete_width(self) -> int:
        return self.size + int(self.valid_options.any(axis=0).sum())

    @property
    def vector_width(self) -> int:
        return self.discrete_width + int(self.numeric.sum())

    def _unit(self, function: Functions, bbox: Sizes) -> Float[Array, "*lines places"]:
        """Sides are read and written as shares of the bbox: a leg as tall as its base is a 1."""
        sides, weights = (
            jnp.asarray(self.sides)[function],
            jnp.asarray(self.error_weights)[function],
        )
        plain = 1 / jnp.maximum(weights, COUNT_SCALE)
        return jnp.where(sides.any(axis=-1), jnp.sum(sides * bbox[..., None, :], axis=-1), plain)

    @cached_property
    def _no_sketches(self) -> Float[np.ndarray, "made 9"]:
        return np.tile(WHOLE, (self.made, 1))

    @cached_property
    def rows(self) -> dict[str, int]:
        return {function.name: row for row, function in enumerate(self.functions)}

    def _values(self, type: Type, names: Sequence[str] | None = None) -> Sequence[int | str]:
        if type.kind is Kind.REFERENCE:
            return range(self.cuboids + 1) if names is None else (BBOX, *names)
        return type.choices or (False, True)
