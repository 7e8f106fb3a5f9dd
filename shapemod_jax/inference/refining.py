"""Fits many programs to one cloud at once, and spends the later steps on those that do best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from shapemod_jax import devices, limits
from shapemod_jax.errors import InputError
from shapemod_jax.geometry import chamfer
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.connection import looseness
from shapemod_jax.inference.retrieval import Candidate
from shapemod_jax.language.program import Program
from shapemod_jax.progress import Progress, silent
from shapemod_jax.shapes import fitting, packing, parameters
from shapemod_jax.shapes.language import tabulate
from shapemod_jax.shapes.parameters import Parametric


class Round(NamedTuple):
    programs: int  # How many of the best go into it.
    steps: int
    rate: float


# The executor's gradient is slow to compile, so nearly all real programs share one padded size.
_LEAST_SIZES = (24, 32, 4, 192)  # Rows, leaves, levels and floats.
_MOST_SIZES = (384, 512, limits.DEPTH, 1536)
_CHUNK = 1  # On a CPU, a batch runs no faster than its programs do, and takes longer to trace.
_COHESION = 0.2  # The weight of looseness: enough to outweigh the pull of the cloud on one part.
_BBOX_PLAY = 0.03  # How far the bbox may stray from the cloud's, as a share of each side.
_DECIMALS = 3  # As in the real programs.


def check_size(program: Program) -> None:
    """Refuses a program whose gradient would not fit in memory."""
    names = "declared cuboids and copies", "leaves", "levels", "floats"
    for name, size, most in zip(names, _sizes(program), _MOST_SIZES, strict=True):
        if size > most:
            cause = f"has {size:,} {name}, more than the limit of {most:,} for fitting"
            raise InputError(cause, file=program.name)


def stretched(candidate: Candidate) -> Program:
    """Scales a program's lengths along the axes, as nearly as its macros allow."""
    program = candidate.program
    check_size(program)
    shape = devices.take(parameters.pack([program]), 0)
    is_length = shape.offset.language.columns.is_length
    lengths = _rows(shape, shape.values)[:, is_length]
    change = np.zeros_like(shape.offset.floats)
    change[:, is_length] = lengths * np.resize(candidate.stretch - 1, lengths.shape[1])
    # Least squares for the change of the floats. The root's bbox need not be in any row, so its
    # three sides have equations too.
    count = len(shape.values)
    slopes = np.vstack([shape.jacobian.reshape(-1, count), np.eye(3, count)])
    wanted = np.append(change, shape.values[:3] * (candidate.stretch - 1))
    step = np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(count), slopes.T @ wanted)
    floats = shape.values + step
    return _written(program, shape, np.clip(floats, *fitting.bounds(shape)))


def refine(
    programs: Sequence[Program],
    points: Float[np.ndarray, "points 3"],
    rounds: Sequence[Round],
    *,
    progress: Progress = silent,
) -> list[Program]:
    """Returns the last round's programs, fitted to a normalised cloud, best first.

    The first program sets the padded size. Those that need a larger one are left out.
    """
    needs = np.array([_sizes(program) for program in programs])
    pairs = zip(needs[0], _LEAST_SIZES, strict=True)
    sizes = [devices.bucket(need, least=least) for need, least in pairs]
    programs = [p for p, need in zip(programs, needs, strict=True) if all(need <= sizes)]
    shapes = parameters.pack(programs, packing.Capacity(*sizes[:3]), sizes[3])
    bounds = devices.stack([fitting.bounds(devices.take(shapes, i)) for i in range(len(programs))])
    # Little in the loss holds the root's bbox, whose sides are the first three floats, yet it is
    # the handle that users edit by. So it is kept near the cloud's, or on the way there at first.
    least, most = (np.ptp(points, axis=0) * (1 + sign * _BBOX_PLAY) for sign in (-1, 1))
    bboxes, lowest, highest = shapes.values[:, :3], bounds.low[:, :3], bounds.high[:, :3]  # Views.
    least, most = np.clip(least, lowest, highest), np.clip(most, lowest, highest)

    cloud, order = chamfer.target(points), np.arange(len(programs))
    for done, (count, steps, rate) in enumerate(rounds):
        order = order[:count]
        if done:
            bboxes[:] = np.clip(bboxes, least, most)
        lowest[:], highest[:] = np.minimum(bboxes, least), np.maximum(bboxes, most)
        progress(f"Fitting the best {len(order)}", done / len(rounds))
        batch = devices.take((shapes, bounds), order)
        best = devices.map_chunks(
            _fit, batch, cloud, steps, rate, chunk=devices.scaled(_CHUNK), kept=True
        )
        shapes.values[order] = best.floats
        order = order[np.argsort(best.loss, kind="stable")]
    return [_written(programs[i], devices.take(shapes, i), shapes.values[i]) for i in order]


def _fit(
    item: tuple[Parametric, fitting.Bounds], cloud: chamfer.Target, steps: Array, rate: Array
) -> fitting.Minimum:
    shape, bounds = item
    leaves = shape.offset.leaves

    def loss(boxes: Boxes) -> Float[Array, ""]:
        return chamfer.estimate(boxes, leaves, cloud) + _COHESION * looseness(boxes, leaves)

    return fitting.minimise(loss, shape, bounds, steps=steps, rate=rate)


def _sizes(program: Program) -> tuple[int, ...]:
    table = tabulate(program)
    levels = max(map(len, table.paths))
    return len(table.floats), len(table.paths), levels, len(parameters.sites(program))


def _rows(shape: Parametric, floats: Float[np.ndarray, " floats"]) -> Float[np.ndarray, "rows n"]:
    return shape.offset.floats + shape.jacobian @ floats


def _written(program: Program, shape: Parametric, floats: Float[np.ndarray, " floats"]) -> Program:
    """The program with these floats, rounded, unless that would leave a side at zero or less."""
    for decimals in (_DECIMALS, 2 * _DECIMALS):
        rounded = np.round(floats.astype(np.float64), decimals)
        if _rows(shape, rounded)[:, shape.offset.language.columns.is_side].min() > 1e-5:
            return parameters.with_values(program, list(rounded))
    return program
