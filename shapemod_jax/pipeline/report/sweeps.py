"""Pictures of what a macro's parameters do: one typical use, with each moved in turn."""

import base64
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from PIL.Image import Image

from shapemod_jax.geometry import pictures
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.grammar import Kind
from shapemod_jax.language.library import Macro
from shapemod_jax.language.program import Program
from shapemod_jax.naming.docstrings import Range, range_of
from shapemod_jax.naming.uses import Use, values_in
from shapemod_jax.shapes import hierarchy
from shapemod_jax.shapes.execution import execute_tables
from shapemod_jax.shapes.language import PartName, PartTable, tabulate

_SIDE = 104  # Of a picture, in pixels.
_BOXES = 2500  # How many are drawn for low and high values in all. It bounds the report's time.
_CANDIDATES = 60  # The uses, evenly spaced, among which the most typical is sought.
_CLUTTER = 0.1  # What each call in its program adds to how untypical a use is.


class Sweep(NamedTuple):
    """Pictures at one scale, as data URLs."""

    program: str
    ranges: dict[str, Range]
    middle: str  # With every number at its middle value.
    ends: dict[str, tuple[str, str]]  # With one at its low, and at its high value.


class _Plan(NamedTuple):
    program: str
    ranges: dict[str, Range]
    parts: set[PartName]  # The macro's.
    tables: list[PartTable]  # The middle, and then any ends.


def draw_sweeps(
    macros: Sequence[Macro], uses: Mapping[str, Sequence[Use]], programs: Sequence[Program]
) -> dict[str, Sweep]:
    """A sweep for each macro that has uses. Those that come after the budget get no ends."""
    plans, boxes_left = {}, _BOXES
    for macro in (macro for macro in macros if macro.name in uses):
        ranges = {n: range_of(values) for n, values in values_in(macro, uses[macro.name]).items()}
        use = _most_typical(macro, uses[macro.name], ranges, programs)
        program = programs[use.program]
        middles = {name: seen.middle for name, seen in ranges.items()}
        tables = [_table(program, use, middles)]
        boxes_left -= 2 * len(ranges) * len(tables[0].paths)
        if boxes_left >= 0:
            ends = ({name: end} for name, seen in ranges.items() for end in (seen.low, seen.high))
            tables += [_table(program, use, middles | end) for end in ends]
        parts = {(program.subprograms[use.subprogram].name, part) for part in use.parts}
        plans[macro.name] = _Plan(program.name, ranges, parts, tables)

    shapes = iter(execute_tables([table for plan in plans.values() for table in plan.tables]))
    urls = {}
    with ThreadPoolExecutor(1) as encoder:  # Compressing a picture leaves Python free.
        for name, plan in plans.items():
            versions = [next(shapes) for _ in plan.tables]
            urls[name] = [encoder.submit(_data_url, image) for image in _draw(plan, versions)]
    sweeps = {}
    for name, plan in plans.items():
        middle, *others = (url.result() for url in urls[name])
        pairs = zip(others[::2], others[1::2], strict=True)
        sweeps[name] = Sweep(
            plan.program, plan.ranges, middle, dict(zip(plan.ranges, pairs, strict=False))
        )
    return sweeps


def _draw(plan: _Plan, versions: Sequence[Boxes]) -> Iterator[Image]:
    frame = np.concatenate([boxes.corners() for boxes in versions])
    for table, boxes in zip(plan.tables, versions, strict=True):
        marked = [not plan.parts.isdisjoint(path) for path in table.leaf_names()]
        yield pictures.render(boxes, highlight=marked, size=_SIDE, frame=frame)


def _data_url(image: Image) -> str:
    return f"data:image/png;base64,{base64.b64encode(pictures.png_bytes(image)).decode()}"


def _most_typical(
    macro: Macro, uses: Sequence[Use], ranges: Mapping[str, Range], programs: Sequence[Program]
) -> Use:
    """A use in a simple shape whose numbers are near the middles of their ranges."""
    candidates = uses[:: max(len(uses) // _CANDIDATES, 1)]
    calls = [sum(len(sub.calls) for sub in programs[use.program].subprograms) for use in candidates]
    untypical = _CLUTTER * np.array(calls)
    for name, values in values_in(macro, candidates).items():
        low, middle, high = ranges[name]
        untypical += np.abs(values - middle) / max(high - low, 1e-9)
    return candidates[int(untypical.argmin())]


def _table(program: Program, use: Use, numbers: Mapping[str, float]) -> PartTable:
    """A program's rows, with other numbers in one call."""
    signature = program.library.functions[use.call.function].parameters
    arguments = tuple(
        round(numbers[name]) if type.kind is Kind.COUNT else numbers.get(name, written)
        for (name, type), written in zip(signature, use.call.arguments, strict=True)
    )
    subprograms = list(program.subprograms)
    old = subprograms[use.subprogram]
    calls = (c._replace(arguments=arguments) if c is use.call else c for c in old.calls)
    subprograms[use.subprogram] = old._replace(calls=tuple(calls))
    changed = dataclasses.replace(program, subprograms=tuple(subprograms))
    return tabulate(hierarchy.with_child_bboxes(changed))
