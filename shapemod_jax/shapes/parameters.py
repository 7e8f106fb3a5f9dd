"""A shape as a differentiable function of the floats that its program's text holds.

Macros are linear, and so is everything else between the text and the executor's rows. One affine
map therefore takes a program's floats to its rows, however deeply its macros call each other.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray, SharedArray
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.library import Call, Implied, Library
from shapemod_jax.language.linear import Linear, Number
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.shapes import execution, hierarchy, packing
from shapemod_jax.shapes.language import Packed, PartTable, language_of, tabulate

HEADER = -1  # The call index of a sub-program's bbox line.


class Site(NamedTuple):
    """Where a free float stands in a program."""

    subprogram: int
    call: int
    argument: int


class Parametric(NamedTuple):
    """One shape, or with a leading axis on every array, a batch."""

    values: Float[SharedArray, "*batch floats"]  # In the order of `sites`, padded with zeros.
    jacobian: Float[SharedArray, "*batch rows columns floats"]
    offset: Packed  # The shape when every float is zero.


class Affine(NamedTuple):
    """One shape's rows, as a function of its free floats: `offset + slopes @ floats`."""

    table: PartTable  # For all but the floats.
    offset: Float[np.ndarray, "rows columns"]
    slopes: Float[np.ndarray, "rows columns floats"]
    values: Float[np.ndarray, " floats"]  # As written.

    def rows(self, floats: Float[np.ndarray, " floats"]) -> Float[np.ndarray, "rows columns"]:
        return self.offset + self.slopes @ floats


def sites(program: Program) -> list[Site]:
    """The free floats: the root's bbox and every float argument. Child bboxes follow parents."""
    found = [Site(0, HEADER, argument) for argument in range(3)]
    for s, subprogram in enumerate(program.subprograms):
        for c, call in enumerate(subprogram.calls):
            found += [Site(s, c, slot) for slot in _free_slots(call, program.library)]
    return found


def values(program: Program) -> list[float]:
    """The free floats' values."""
    calls = (call for subprogram in program.subprograms for call in subprogram.calls)
    written = [
        call.arguments[slot] for call in calls for slot in _free_slots(call, program.library)
    ]
    return [*program.subprograms[0].context, *written]


def label(program: Program, site: Site) -> str:
    """A free float's name, such as `Program_1.four_legs.thickness`."""
    subprogram, call = program.subprograms[site.subprogram], _call_at(program, site)
    context = program.library.language.context
    if site.call == HEADER and context:
        return f"{subprogram.name}.{context.name}.{context.command.parameters[site.argument].name}"
    parameter = program.library.functions[call.function].parameters[site.argument]
    return f"{subprogram.name}.{call.function}.{parameter.name}"


def with_values(program: Program, new: Iterable[Number]) -> Program:
    """Returns the program with other floats. Each child's bbox becomes its parent's part."""
    numbers = [value if isinstance(value, Linear) else float(value) for value in new]
    numbers += values(program)[len(numbers) :]
    return hierarchy.with_child_bboxes(with_arguments(program, numbers))


def with_arguments(program: Program, new: Iterable[Number | np.ndarray]) -> Program:
    """Returns the program with other free floats, and with its children's bboxes as they are."""
    numbers, library = iter(new), program.library

    def changed(call: Call) -> Call:
        arguments = list(call.arguments)
        for slot in _free_slots(call, library):
            arguments[slot] = next(numbers)
        return Call(call.function, tuple(arguments), call.results)

    root, *children = program.subprograms
    bbox: list = list(itertools.islice(numbers, 3))
    subprograms = [
        SubProgram(name, header, tuple(map(changed, calls)))
        for name, header, calls in (root.with_context(bbox), *children)
    ]
    return Program(program.name, tuple(subprograms), library)


def affine(program: Program) -> Affine:
    """Tabulates a program at zero and at each unit vector, all at once: each float is an array."""
    written = np.array(values(program), float)
    count = len(written)
    trials = with_arguments(program, np.eye(count, count + 1))
    if language_of(program).reads_child_bboxes:
        trials = hierarchy.with_child_bboxes(trials)
    table = tabulate(trials)
    numbers: list = list(itertools.chain.from_iterable(table.floats))
    stacked = np.empty((len(numbers), count + 1))
    for index, number in enumerate(numbers):  # Some are constants, and not arrays.
        stacked[index] = number
    found = stacked.reshape(len(table.floats), -1, count + 1)
    slopes = found[..., :-1] - found[..., -1:]
    slopes[np.abs(slopes) < 1e-12] = 0  # What is left of terms that cancel.
    return Affine(table, found[..., -1], slopes, written)


def symbolic(program: Program) -> Program:
    """Returns the program with its `i`th free float replaced by the name `#i`."""
    return with_values(program, map(Linear.of, float_names(len(sites(program)))))


def float_names(count: int) -> list[str]:
    """What a symbolic program calls its free floats."""
    return [f"#{index}" for index in range(count)]


def pack(
    programs: Sequence[Program], capacity: packing.Capacity | None = None, floats: int | None = None
) -> Parametric:
    """Builds a padded batch. Give the sizes to keep several batches to one compiled shape."""
    return pack_affine(list(map(affine, programs)), capacity, floats)


def pack_affine(
    maps: Sequence[Affine], capacity: packing.Capacity | None = None, floats: int | None = None
) -> Parametric:
    """`pack`, for programs whose maps are known already."""
    tables, written = [shape.table for shape in maps], [shape.values.tolist() for shape in maps]
    capacity = capacity or packing.common_capacity(tables)
    floats = floats or devices.bucket(max(map(len, written)), least=64)
    padded = np.array([row + [0.0] * (floats - len(row)) for row in written], np.float32)
    offsets = packing.join(tables, np.concatenate([shape.offset for shape in maps]))
    jacobian = np.zeros((len(maps), capacity.rows, offsets.floats.shape[1], floats), np.float32)
    for slopes, shape in zip(jacobian, maps, strict=True):
        slopes[: len(shape.slopes), :, : shape.slopes.shape[2]] = shape.slopes
    return Parametric(padded, jacobian, packing.pack_joined(offsets, capacity))


def run(shape: Parametric, floats: Float[AnyArray, " floats"]) -> Boxes:
    """Executes one shape with the given floats. `shape.offset.leaves` masks the padding."""
    rows = shape.offset.floats + jnp.matmul(shape.jacobian, floats, precision="highest")
    return execution.run(dataclasses.replace(shape.offset, floats=rows))


def _free_slots(call: Call, library: Library) -> list[int]:
    slots = library.float_slots[call.function]
    return [slot for slot in slots if not isinstance(call.arguments[slot], Implied)]


def _call_at(program: Program, site: Site) -> Call:
    subprogram = program.subprograms[site.subprogram]
    assert subprogram.header is not None
    return subprogram.header if site.call == HEADER else subprogram.calls[site.call]
