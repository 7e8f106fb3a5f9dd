"""A shape as a differentiable function of the floats that its program's text holds.

Macros are linear, and so is everything else between the text and the executor's rows. One affine
map therefore takes a program's floats to its rows, however deeply its macros call each other.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from shapemod_jax import devices
from shapemod_jax.assembly import executor, packing
from shapemod_jax.assembly.commands import CUBOID
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.grammar import Kind
from shapemod_jax.language.library import Call
from shapemod_jax.language.linear import Linear
from shapemod_jax.language.program import Program, expand_calls

HEADER = -1  # The call index of a sub-program's bbox line.


class Site(NamedTuple):
    """Where a free float stands in a program."""

    subprogram: int
    call: int
    argument: int


class Parametric(NamedTuple):
    """One shape, or with a leading axis on every array, a batch."""

    values: Float[Any, "*batch floats"]  # As written, in the order of `sites`, padded with zeros.
    jacobian: Float[Any, "*batch rows 19 floats"]
    offset: packing.Packed  # The shape when every float is zero.


def sites(program: Program) -> list[Site]:
    """The free floats: the root's bbox and every float argument. Child bboxes follow parents."""
    found = [Site(0, HEADER, argument) for argument in range(3)]
    for s, subprogram in enumerate(program.subprograms):
        for c, call in enumerate(subprogram.calls):
            parameters = program.library.functions[call.function].parameters
            found += [Site(s, c, a) for a, p in enumerate(parameters) if p.type.kind is Kind.FLOAT]
    return found


def values(program: Program) -> list[float]:
    """The free floats' values."""
    return [_call_at(program, site).arguments[site.argument] for site in sites(program)]


def with_values(program: Program, new: Sequence[Any]) -> Program:
    """Returns the program with other floats. Each child's bbox becomes its parent's cuboid."""
    calls = {site[:2]: list(_call_at(program, site).arguments) for site in sites(program)}
    for site, value in zip(sites(program), new, strict=False):
        calls[site[:2]][site.argument] = value if isinstance(value, Linear) else float(value)

    def changed(call: Call, place: tuple[int, int]) -> Call:
        return call._replace(arguments=tuple(calls[place])) if place in calls else call

    subprograms = list(program.subprograms)
    unvisited = {sub.name: index for index, sub in enumerate(subprograms) if index}
    frames = [(0, calls[0, HEADER][:3])]
    for index, frame in frames:  # The list grows as children are found.
        sub = subprograms[index]
        assert sub.header is not None
        header = sub.header._replace(arguments=(*frame, *sub.header.arguments[3:]))
        body = tuple(changed(call, (index, c)) for c, call in enumerate(sub.calls))
        subprograms[index] = sub._replace(header=header, calls=body)
        for line in expand_calls(subprograms[index], program.library):
            if line.function == CUBOID.name and line.results[0] in unvisited:
                frames.append((unvisited.pop(line.results[0]), list(line.arguments[:3])))
    return dataclasses.replace(program, subprograms=tuple(subprograms))


def symbolic(program: Program) -> Program:
    """Returns the program with its `i`th free float replaced by the name `#i`."""
    return with_values(program, [Linear.of(f"#{i}") for i in range(len(sites(program)))])


def parametrise(
    programs: Sequence[Program], capacity: packing.Capacity | None = None, floats: int | None = None
) -> Parametric:
    """Builds a padded batch. Give the sizes to keep several batches to one compiled shape."""
    layouts = [packing.lay_out(symbolic(program)) for program in programs]
    capacity = capacity or packing.common_capacity(layouts)
    written = [values(program) for program in programs]
    floats = floats or devices.bucket(max(map(len, written)), least=64)
    padded = np.array([own + [0.0] * (floats - len(own)) for own in written], np.float32)
    jacobian = np.zeros((len(programs), capacity.rows, packing.WIDTH, floats), np.float32)

    for shape, layout in enumerate(layouts):
        for row, entries in enumerate(layout.floats):
            expressions = [Linear() + entry for entry in entries]
            layout.floats[row] = tuple(expression.constant for expression in expressions)
            for column, expression in enumerate(expressions):
                for name, coefficient in expression.terms:
                    jacobian[shape, row, column, int(name[1:])] = coefficient
    return Parametric(padded, jacobian, packing.pack(layouts, capacity))


def run(shape: Parametric, floats: Float[Any, " floats"]) -> Boxes:
    """Executes one shape with the given floats. `shape.offset.leaves` masks the padding."""
    rows = shape.offset.floats + jnp.matmul(shape.jacobian, floats, precision="highest")
    return executor.run(shape.offset._replace(floats=rows))


def _call_at(program: Program, site: Site) -> Call:
    subprogram = program.subprograms[site.subprogram]
    assert subprogram.header is not None
    return subprogram.header if site.call == HEADER else subprogram.calls[site.call]
