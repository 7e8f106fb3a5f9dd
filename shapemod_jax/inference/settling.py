"""From fitted finalists to one program: simplify each, fit it again, and choose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.normals import Points
from shapemod_jax.importing import parts
from shapemod_jax.importing.importer import import_boxes
from shapemod_jax.inference.refining import Round, refine
from shapemod_jax.inference.simplifying import Simplifier, is_rooted
from shapemod_jax.language.program import Program
from shapemod_jax.pipeline.refactoring import refactor
from shapemod_jax.shapes.execution import execute
from shapemod_jax.shapes.language import language_of

_TOLERANCE = 0.03  # How far a corner may move when boxes are imported.
# And when macros replace its lines. One that nearly fits ties floats that fitting cannot untie.
_MAX_DRIFT = 0.02


class _Fitted(NamedTuple):
    program: Program
    leaves: Boxes


def best_program(
    finalists: Sequence[Program], points: Points, polishes: Sequence[Round]
) -> Program:
    """The program that explains a normalised cloud best for its number of parts.

    Each of `polishes` simplifies the shapes of the one before, and fits the best of them. All
    compete with the finalists. A rooted shape wins over any that is not.
    """
    simplifier, library = Simplifier(points), finalists[0].library
    rivals = latest = _executed(finalists)
    for polish in polishes:
        edits = [(fitted, simplifier.simplify(fitted.leaves)) for fitted in latest]
        edits = [(old, new) for old, new in edits if len(new.size) < len(old.leaves.size)]
        edits.sort(key=lambda edit: simplifier.cost(edit[1]))
        written = [program for edit in edits[: polish.programs] if (program := _written(*edit))]
        if not written:
            break
        if written[0].library != library:
            written = refactor(written, library, max_drift=_MAX_DRIFT)
        latest = _executed(refine(written, points, [polish]))
        rivals = rivals + latest
    ranks = [(not is_rooted(leaves), simplifier.final_cost(leaves)) for _, leaves in rivals]
    return rivals[ranks.index(min(ranks))].program


def _executed(programs: Sequence[Program]) -> list[_Fitted]:
    return list(map(_Fitted, programs, execute(programs)))


def _written(source: _Fitted, simpler: Boxes) -> Program | None:
    """A program without macros for a simplified shape, if it can have one.

    Each box takes the place of the leaf that is most like it, where the language allows that.
    Otherwise the boxes are imported, which first has to trace ShapeAssembly's executor, twice.
    """
    ours, theirs = (np.hstack(parts.extent(shape)) for shape in (simpler, source.leaves))
    _, leaves = linear_sum_assignment(cdist(ours, theirs))
    redrawn = language_of(source.program).redraw(source.program, leaves.tolist(), simpler)
    return redrawn or import_boxes({"simpler": simpler}, tolerance=_TOLERANCE)[0].program
