"""Has the decoder write whole trees of sub-programs, a level of every tree at a time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from shapemod_jax import devices
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.grammar import Kind
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.program import SubProgram, expand_calls
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.vocabulary import DECIMALS, Lines, Vocabulary
from shapemod_jax.models.writing import Eye, Prompt, Written, write
from shapemod_jax.shapes.language import LEAST_SIDE, PartName, ShapeLanguage

_CHUNK = 16  # Sub-programs a device at a time. All of them wait for the longest.
_MOST_SUBPROGRAMS = 32  # In a shape. An untrained decoder would give every part a child.
_UNWRITTEN = SubProgram("", None, ())


class Roots(NamedTuple):
    """What shapes are written from."""

    codes: Float[np.ndarray, "shapes width"]
    sizes: Float[np.ndarray, "shapes 3"]  # Of their bboxes. NaN leaves it to the decoder.
    clouds: Float[np.ndarray, "shapes points 3"]  # With no `Eye`, they have no points.


class Draft(NamedTuple):
    """A shape as the decoder wrote it. Its children's bboxes are only estimates."""

    subprograms: list[SubProgram]
    sketched: dict[PartName, Boxes]  # Where it meant each part to be, if it sketches.


class _Pending(NamedTuple):
    """A sub-program that is yet to be written."""

    shape: int
    number: int  # Its place among its shape's.
    code: Float[np.ndarray, " width"]
    frame: Boxes


def draft(
    decoder: Decoder, eye: Eye | None, roots: Roots, temperature: float, rng: np.random.Generator
) -> list[Draft]:
    trees = [Draft([_UNWRITTEN], {}) for _ in roots.codes]
    waiting = [
        _Pending(shape, 0, code, Boxes(np.zeros(3), size, np.eye(3)))
        for shape, (code, size) in enumerate(zip(roots.codes, roots.sizes, strict=True))
    ]
    depth = 0
    while waiting:
        shapes, _, codes, frames = zip(*waiting, strict=True)
        prompts = Prompt(
            np.array(codes, np.float32),
            Boxes(*(np.array(field, np.float32) for field in zip(*frames, strict=True))),
            np.full(len(waiting), depth, np.int32),
            rng.integers(2**31, size=len(waiting), dtype=np.int32),
            roots.clouds[list(shapes)],
        )
        outputs = devices.map_chunks(
            write,
            prompts,
            decoder,
            eye,
            np.float32(temperature),
            chunk=devices.scaled(_CHUNK),
            kept=True,
        )
        children = []
        for index, pending in enumerate(waiting):
            children += _place(decoder, trees[pending.shape], pending, devices.take(outputs, index))
        waiting, depth = children, depth + 1
    return trees


def _place(decoder: Decoder, tree: Draft, pending: _Pending, output: Written) -> list[_Pending]:
    """Puts a sub-program in its place, and returns its children."""
    count = len(tree.subprograms)
    holders = np.flatnonzero(output.holds)[: _MOST_SUBPROGRAMS - count].tolist()
    numbers = {part: count + order for order, part in enumerate(holders)}
    sub = _subprogram(decoder.vocabulary, output, pending.number, numbers)
    tree.subprograms[pending.number] = sub
    tree.subprograms.extend([_UNWRITTEN] * len(holders))

    names = [name for call in sub.calls for name in call.results]
    if decoder.sketcher:
        frames = [output.parts.select(part) for part in range(len(names))]
        tree.sketched.update(((sub.name, n), box) for n, box in zip(names, frames, strict=True))
    else:
        sizes = _written_sizes(sub, decoder.vocabulary.library)
        frames = [Boxes(np.zeros(3), sizes[name], np.eye(3)) for name in names]
    return [
        _Pending(pending.shape, number, output.codes[part], frames[part])
        for part, number in numbers.items()
    ]


def _subprogram(
    vocabulary: Vocabulary, output: Written, number: int, children: dict[int, int]
) -> SubProgram:
    """`children` has the number of the sub-program that each holding part is named after."""
    names = [
        f"Program_{children[part]}" if part in children else f"cube{part}"
        for part in range(vocabulary.cuboids)
    ]
    calls, declared = [], 0
    for line in map(Lines._make, zip(*output.lines, strict=True)):
        if line.function == vocabulary.stop:
            break
        calls.append(vocabulary.decode(line, names, declared))
        declared += len(calls[-1].results)
    context = vocabulary.library.language.context
    assert context is not None
    bbox = [round(float(side), DECIMALS) for side in output.bbox]
    aligned = [True for _, type in context.command.parameters if type.kind is Kind.BOOLEAN]
    header = Call(context.command.name, (*bbox, *aligned), (context.name,))
    return SubProgram(f"Program_{number}", header, tuple(calls))


def _written_sizes(sub: SubProgram, library: Library) -> dict[str, Float[np.ndarray, "3"]]:
    """The sizes that a sub-program's floats give its parts, made positive."""
    assert isinstance(library.language, ShapeLanguage)
    sizes = library.language.part_sizes(expand_calls(sub, library), sub.context)
    return {name: np.array(size, float).clip(LEAST_SIDE / 2) for name, size in sizes.items()}
