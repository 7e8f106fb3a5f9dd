"""`infer` and `fit`: a scan goes in, and a program that is fitted to it comes out."""

import dataclasses
import math
import os
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shapemod_jax.datasets.furniture import furniture
from shapemod_jax.errors import InputError, located
from shapemod_jax.files.inputs import InputFile, PathLike
from shapemod_jax.formats.clouds import parse_cloud, read_cloud
from shapemod_jax.geometry.clouds import Cloud
from shapemod_jax.geometry.normals import Points
from shapemod_jax.geometry.scans import Scan, prepare
from shapemod_jax.inference import facing
from shapemod_jax.inference.refining import Round, check_size, refine, stretched
from shapemod_jax.inference.results import Reconstruction, measure
from shapemod_jax.inference.retrieval import Candidate, Gallery
from shapemod_jax.inference.settling import best_program
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.pipeline.refactoring import refactor
from shapemod_jax.progress import Progress, silent
from shapemod_jax.shapes import parameters

if TYPE_CHECKING:
    from shapemod_jax.models.inference.network import InferenceModel

CloudSource = PathLike | InputFile | Cloud | Scan | ArrayLike

_INFER_ROUNDS = (Round(32, 25, 0.02), Round(12, 50, 0.02), Round(4, 90, 0.01))
_FIT_ROUNDS = (Round(4, 100, 0.04), Round(4, 100, 0.02), Round(4, 150, 0.01))
# After each simplification. Fitting a simplified shape often shows more to merge.
_POLISHES = (Round(4, 50, 0.008), Round(2, 50, 0.008))
_FURNITURE = 1500  # Built-in shapes to retrieve from.
_SHORTLIST = 128
_ALIKE = 2  # Candidates with one structure mostly fit to one result, so few of them are kept.
_SCOUTS = 256  # Of the shapes to retrieve from, those that are tried against every facing.


class _Plan(NamedTuple):
    """The rounds of fitting, before and after simplifying."""

    rounds: list[Round]
    polishes: list[Round]


def infer(
    cloud: CloudSource,
    *,
    model: "InferenceModel | None" = None,
    programs: Sequence[Program] | None = None,
    library: Library | None = None,
    up: str = "y",
    turn: bool = True,
    effort: float = 1.0,
    seed: int = 0,
    simplify: bool = True,
) -> Reconstruction:
    """Finds a program for a cloud: proposes many, fits the best, and returns the nearest.

    Args:
      cloud: A cloud file, or points as an (N, 3) array, in any unit and at any offset. A floor
        and outliers are removed.
      model: A network to propose candidates, from `load_model(path, "infer")`.
      programs: Shapes to retrieve candidates from. With neither, the built-in furniture.
      library: The macros to write the program with, in any shape language. By default, the
        model's or the programs'.
      up: The cloud's up axis, such as `y` or `-z`, or `auto` for a scan at any angle. If another
        direction looks likelier than a named axis, the result's `findings` say which.
      turn: Whether to level and square the cloud, and to try it facing four ways.
      effort: Multiplies the steps of fitting. At zero, the best candidate is only stretched.
      seed: Of the network's sampled candidates.
      simplify: Whether to drop parts that explain nothing, and to merge fragments.
    """
    scan = load_scan(cloud, up=up, turn=turn)
    reconstructor = Reconstructor(model=model, programs=programs, library=library)
    return reconstructor(scan, turn=turn, effort=effort, seed=seed, simplify=simplify)


def fit(
    program: Program,
    cloud: CloudSource,
    *,
    up: str = "y",
    turn: bool = True,
    effort: float = 1.0,
    progress: Progress = silent,
    simplify: bool = False,
) -> Reconstruction:
    """Fits a program's floats to a cloud. Options are as for `infer`.

    The program keeps its structure, unless `simplify` finds parts to drop or to merge.
    """
    check_size(program)
    plan, gallery = _plan(_FIT_ROUNDS, effort, simplify), Gallery([program])
    scan = load_scan(cloud, up=up, turn=turn)
    facings = facing.facings(scan, turn=turn)
    scan, (start,) = facing.best(facings, lambda points: gallery.nearest(points, 1))
    # Stretching misleads when the cloud lacks a part, so starts run from the cloud's proportions
    # to the program's. They do not all fall into one local minimum.
    stretches = np.geomspace(start.stretch, np.median(start.stretch), _FIT_ROUNDS[0].programs)
    starts = [stretched(start._replace(stretch=stretch)) for stretch in stretches]
    return _reconstruct(starts, scan, plan, progress)


class Reconstructor:
    """`infer` for many clouds: the shapes to retrieve from are executed once."""

    def __init__(
        self,
        *,
        model: "InferenceModel | None" = None,
        programs: Sequence[Program] | None = None,
        library: Library | None = None,
    ) -> None:
        if programs is None and model is None:
            programs = furniture(_FURNITURE)
        if programs is not None and not programs:
            raise InputError("there are no programs to retrieve from")
        self._model = model
        self._gallery = Gallery(programs) if programs else None
        # What candidates must be rewritten with. The network's come in its library already.
        decoded_in = model.decoder.vocabulary.library if model else None
        is_written = not programs and library in (None, decoded_in)
        self._library = None if is_written else library or decoded_in

    def __call__(
        self,
        cloud: CloudSource,
        *,
        up: str = "y",
        turn: bool = True,
        effort: float = 1.0,
        seed: int = 0,
        progress: Progress = silent,
        simplify: bool = True,
    ) -> Reconstruction:
        plan = _plan(_INFER_ROUNDS, effort, simplify)
        scan = load_scan(cloud, up=up, turn=turn)
        facings = facing.facings(scan, turn=turn)
        if turn:
            facings = facing.likely(facings, self._scouts(facings))
        scan, found = facing.best(facings, lambda points: self._propose(points, seed))
        starts = self._starts(_varied(found) if plan.rounds else found[:1])
        return _reconstruct(starts, scan, plan, progress)

    def _scouts(self, facings: Sequence[facing.Facing]) -> list[Gallery]:
        """A few candidates, which are enough to tell a shape's front from its back."""
        scouts = [self._gallery.sample(_SCOUTS)] if self._gallery else []
        if self._model:
            from shapemod_jax.models.inference.proposing import likeliest

            scouts.append(Gallery(likeliest(self._model, [each.scan.whole for each in facings])))
        return scouts

    def _propose(self, points: Points, seed: int) -> list[Candidate]:
        found = self._gallery.nearest(points, _SHORTLIST) if self._gallery else []
        if self._model:
            # Importing Flax takes a second, which retrieval alone need not pay.
            from shapemod_jax.models.inference.proposing import propose

            found += Gallery(propose(self._model, points, seed=seed)).nearest(points, _SHORTLIST)
        return sorted(found, key=lambda candidate: candidate.distance)

    def _starts(self, found: Sequence[Candidate]) -> list[Program]:
        """The candidates, stretched to the cloud and written with the library."""
        if self._library:
            rewritten = refactor([candidate.program for candidate in found], self._library)
            found = [c._replace(program=p) for c, p in zip(found, rewritten, strict=True)]
        return [stretched(candidate) for candidate in found]


def load_scan(source: CloudSource, *, up: str = "y", turn: bool = True) -> Scan:
    """Prepares a file's points, or an array of them. What is normalised already is kept."""
    if isinstance(source, Scan):
        return source
    if isinstance(source, Cloud):
        return Scan(source)
    if isinstance(source, InputFile):
        with located(source.path):
            return prepare(parse_cloud(source.read(), source.path), up=up, turn=turn)
    if isinstance(source, str | os.PathLike):
        with located(source):
            return prepare(read_cloud(source), up=up, turn=turn)
    return prepare(source, up=up, turn=turn)


def _varied(found: Sequence[Candidate]) -> list[Candidate]:
    """The best candidates, with few of any one structure."""
    seen: Counter[tuple[SubProgram, ...]] = Counter()
    kept: list[Candidate] = []
    for candidate in found:
        if len(kept) == _INFER_ROUNDS[0].programs:
            break
        structure = parameters.symbolic(candidate.program).subprograms
        seen[structure] += 1
        if seen[structure] <= _ALIKE:
            kept.append(candidate)
    return kept


def _reconstruct(
    starts: Sequence[Program], scan: Scan, plan: _Plan, progress: Progress
) -> Reconstruction:
    """Fits programs and measures the best."""
    program = starts[0]
    if plan.rounds:
        finalists = refine(starts, scan.whole, plan.rounds, progress=progress)
        progress("Simplifying and choosing", 0.9)
        program = best_program(finalists, scan.whole, plan.polishes)
    return measure(dataclasses.replace(program, name="program"), scan)


def _plan(rounds: Sequence[Round], effort: float, simplify: bool) -> _Plan:
    """The rounds with their steps multiplied. At no effort there are none."""
    if not 0 <= effort <= 1000:
        raise InputError(f"effort must be from 0 to 1,000, found {effort:g}")
    if not effort:
        return _Plan([], [])

    def scaled(rounds: Sequence[Round]) -> list[Round]:
        return [each._replace(steps=math.ceil(effort * each.steps)) for each in rounds]

    return _Plan(scaled(rounds), scaled(_POLISHES) if simplify else [])
