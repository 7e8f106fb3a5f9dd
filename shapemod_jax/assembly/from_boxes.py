"""Writes any oriented boxes as a classic ShapeAssembly program that makes exactly those."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # Its packages load on first use, and are slow to.
from jaxtyping import Float

from shapemod_jax import limits
from shapemod_jax.assembly.commands import BBOX
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.language.library import Call
from shapemod_jax.language.syntax import format_call

_DECIMALS = 7
_STILL = 1e-5  # A smaller angle is no turn.


def format_classic(boxes: Boxes) -> str:
    """The boxes in their order, in sub-programs only if one would hold too many."""
    boxes = Boxes(*(np.asarray(array, float) for array in boxes))
    bbox = 2 * np.abs(boxes.corners()).max(axis=(0, 1))
    leaves = [
        list(_leaf(f"cube{i % limits.BLOCKS}", boxes.select(i), bbox))
        for i in range(len(boxes.size))
    ]
    if len(leaves) <= limits.BLOCKS:
        return _section("Program_0", bbox, leaves)
    chunks = [leaves[i : i + limits.BLOCKS] for i in range(0, len(leaves), limits.BLOCKS)]
    names = [f"Program_{number}" for number in range(1, len(chunks) + 1)]
    holders = [list(_leaf(name, Boxes(np.zeros(3), bbox, np.eye(3)), bbox)) for name in names]
    sections = zip(["Program_0", *names], [holders, *chunks], strict=True)
    return "".join(_section(name, bbox, blocks) for name, blocks in sections)


def _section(name: str, bbox: Float[np.ndarray, "3"], blocks: Sequence[Sequence[Call]]) -> str:
    header = Call("Cuboid", (*_written(bbox), True), (BBOX,))
    lines = [header, *(block[0] for block in blocks), *(c for block in blocks for c in block[1:])]
    return "".join([f"Assembly {name} {{\n", *(f"\t{format_call(c)}\n" for c in lines), "}\n"])


def _leaf(name: str, box: Boxes, bbox: Float[np.ndarray, "3"]) -> Iterator[Call]:
    """A cuboid with one attachment if it is upright, and otherwise two.

    A second attachment turns a cuboid by the smallest rotation that carries one span of it onto
    another. For a span that is square to a rotation's axis, that is the rotation itself.
    """
    turn = scipy.spatial.transform.Rotation.from_matrix(box.axes).as_rotvec()
    is_upright = bool(np.linalg.norm(turn) < _STILL)
    yield Call("Cuboid", (*_written(box.size), is_upright), (name,))
    points = [np.full(3, 0.5)]
    if not is_upright:
        span = _longest_span(turn, box.size) / box.size
        points = [0.5 - span / 2, 0.5 + span / 2]
    for point in points:
        goal = box.to_world(point) / bbox + 0.5
        yield Call("attach", (name, BBOX, *_written(point), *_written(goal)))


def _longest_span(
    axis: Float[np.ndarray, "3"], size: Float[np.ndarray, "3"]
) -> Float[np.ndarray, "3"]:
    """A long vector within a box that is square to an axis: the longer, the less rounding tells."""
    across = np.cross(np.eye(3), axis)
    across = across[np.abs(across).max(axis=1) > 1e-3 * np.abs(axis).max()]
    spans = across / np.abs(across / size).max(axis=1, keepdims=True)
    return spans[np.linalg.norm(spans, axis=1).argmax()]


def _written(values: Float[np.ndarray, "3"]) -> list[float]:
    return (values.round(_DECIMALS) + 0.0).tolist()
