"""All the measures of a set of programs, beside those of real shapes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from shapemod_jax.errors import InputError, quoted
from shapemod_jax.geometry import contact
from shapemod_jax.language.program import Program, expand
from shapemod_jax.metrics import classifier, distributions, physics, pointnet, surfaces
from shapemod_jax.metrics.blocks import BlockIndex
from shapemod_jax.metrics.surfaces import Surfaces
from shapemod_jax.progress import Progress, silent
from shapemod_jax.shapes import jumbles
from shapemod_jax.shapes.execution import execute
from shapemod_jax.shapes.parts import execute_parts

SAME = 5.0  # Shapes whose surfaces are nearer than this, in thousandths, are the same shape.

_SIDE = 1000  # The most shapes a side, when two sets are compared.


class Neighbours(NamedTuple):
    """A shape's nearest training shapes."""

    name: str
    by_geometry: str
    geometry_distance: float  # Between surfaces, in thousandths.
    by_program: str | None  # None unless all the programs are in one language.
    program_distance: float | None  # The percentage of blocks that differ.


@dataclass(frozen=True)
class Evaluation:
    """Shares are percentages of all shapes, failed ones included. None was not measured."""

    shapes: int
    failed: int  # Could not be read, or gave boxes that are not finite.
    rooted: float
    stable: float  # By the support polygon.
    parts: float | None = None
    distinct: float | None = None
    stable_in_drop: float | None = None
    drop_agreement: float | None = None  # Of the two tests of stability, on the rooted shapes.
    copies: float | None = None  # Of a training shape, by geometry or, in one language, by program.
    geometry_distance: float | None = None  # These two are medians of `neighbours`.
    program_distance: float | None = None
    frechet: float | None = None
    fool: float | None = None
    one_nn: float | None = None
    coverage: float | None = None
    fool_accuracy: float | None = None  # Of the classifier behind `fool`, on held-out shapes.
    jumbled: float | None = None  # Failed, or with either of the next two faults.
    crossing: float | None = None  # With two leaves deep in each other.
    outside: float | None = None  # With a part well out of its bbox.
    neighbours: tuple[Neighbours, ...] = dataclasses.field(default=(), repr=False)

    def figures(self) -> dict[str, float]:
        """The measures that were taken, by name."""
        return {name: x for name, x in vars(self).items() if isinstance(x, int | float)}


class _Set(NamedTuple):
    """The programs that execute, without their macros, and their shapes."""

    programs: list[Program]
    surfaces: Surfaces


class Evaluator:
    """Measures sets of programs against the same real shapes, with the same networks.

    Args:
      training: What the generator learnt from. Novelty and the networks' measures need it.
      validation: Real shapes that it never saw. Without them, likeness is not measured.
      drop: Also run the drop test, which needs MuJoCo.
      preset: The networks: `cpu`, or `paper` for the paper's PointNets.
      seed: Decides the points, the subsets and the networks.
      progress: Called with a line of text and the share of one set's work that is done.
    """

    def __init__(
        self,
        training: Sequence[Program] = (),
        validation: Sequence[Program] = (),
        *,
        drop: bool = False,
        preset: str = "cpu",
        seed: int = 0,
        progress: Progress = silent,
    ) -> None:
        if preset not in pointnet.SIZES:
            raise InputError(f"the preset must be cpu or paper, found {quoted(preset)}")
        if drop:
            physics.require_mujoco()
        self._drop, self._size, self._seed = drop, pointnet.SIZES[preset], seed
        self._report = progress
        self._training_programs, self._validation_programs = training, validation

    def measure(
        self, programs: Sequence[Program], *, unreadable: int = 0, quick: bool = False
    ) -> Evaluation:
        """Measures generated programs, in any shape language.

        Args:
          programs: They need not be in the language of the real ones.
          unreadable: So many more programs count as failed.
          quick: Leaves out novelty, and the measures that need a network.
        """
        total = len(programs) + unreadable
        if not total:
            raise InputError("there are no programs to measure")
        measured = self._prepare(programs, stream=0)
        figures = self._soundness(measured, total)
        if not quick:
            figures |= self._novelty(measured, total)
        if min(len(measured.programs), len(self._validation.programs)) >= 2:
            figures |= self._neighbour_tests(measured.surfaces)
        if not quick and self._can_compare(measured):
            figures |= self._network_tests(measured.surfaces, self._training.surfaces)
        return Evaluation(**figures)

    def real(self, *, quick: bool = False) -> Evaluation:
        """Measures the validation shapes: what a perfect generator would score.

        Likeness is to those same shapes, so there half of the training shapes stand in for them.
        """
        if not (total := len(self._validation_programs)):
            raise InputError("there are no validation programs to measure")
        figures = self._soundness(self._validation, total)
        if not quick:
            figures |= self._novelty(self._validation, total)
        if self._can_compare(self._validation):
            training, count = self._training.surfaces, len(self._training.programs)
            stand_ins, others = training.part(count // 2, count), training.part(0, count // 2)
            figures |= self._neighbour_tests(stand_ins)
            if not quick:
                figures |= self._network_tests(stand_ins, others)
        return Evaluation(**figures)

    def frechet(self, programs: Sequence[Program]) -> float:
        """Just the Fréchet distance to the validation shapes."""
        measured = self._prepare(programs, stream=0)
        if not self._can_compare(measured):
            raise InputError(
                "the Fréchet distance needs 4 training, 2 validation and 2 other shapes"
            )
        return self._frechet(measured.surfaces)

    def _soundness(self, measured: _Set, total: int) -> dict[str, Any]:
        """Whether shapes stand, and whether their parts are in order."""
        self._report("Testing how the shapes stand", 0.1)
        shapes = measured.surfaces.shapes
        rooted, stable = contact.assess(shapes)
        figures: dict[str, Any] = {"shapes": total, "failed": total - len(shapes)}
        figures |= {"rooted": _share(rooted, total), "stable": _share(stable, total)}
        if not shapes:
            return figures | {"jumbled": 100.0}
        figures["parts"] = float(np.mean([len(shape.size) for shape in shapes]))
        parts = execute_parts(measured.programs)
        crossing, outside = np.logical_or.reduceat(jumbles.misplaced(parts), parts.starts, axis=1)
        figures["jumbled"] = 100 * (int((crossing | outside).sum()) + figures["failed"]) / total
        figures |= {"crossing": _share(crossing, total), "outside": _share(outside, total)}
        if self._drop:
            survived = physics.survive_drop(shapes)
            figures["stable_in_drop"] = _share(survived, total)
            if rooted.any():
                figures["drop_agreement"] = 100 * float(np.mean((survived == stable)[rooted]))
        return figures

    def _novelty(self, measured: _Set, total: int) -> dict[str, Any]:
        """Whether shapes differ from each other, and from the training shapes."""
        if not measured.programs:
            return {}
        self._report("Finding nearest neighbours", 0.3)
        distinct = distributions.count_distinct(measured.surfaces, SAME)
        figures: dict[str, Any] = {"distinct": 100 * distinct / total}
        if not (training := self._training.programs):
            return figures

        near = surfaces.nearest(measured.surfaces, self._training.surfaces)
        figures["geometry_distance"] = float(np.median(near.distance))
        is_copy = near.distance < SAME
        by_program: Sequence[tuple[str | None, float | None]] = [(None, None)] * len(is_copy)
        if len({program.library.language.name for program in (*measured.programs, *training)}) == 1:
            alike = self._blocks.nearest(measured.programs)
            figures["program_distance"] = float(np.median(alike.distance))
            is_copy |= alike.distance == 0
            by_program = _named(alike, training)
        rows = zip(measured.programs, _named(near, training), by_program, strict=True)
        figures["neighbours"] = tuple(Neighbours(p.name, *shape, *text) for p, shape, text in rows)
        return figures | {"copies": _share(is_copy, total)}

    def _neighbour_tests(self, generated: Surfaces) -> dict[str, float]:
        self._report("Comparing with the validation shapes", 0.5)
        held_out = self._validation.surfaces.part(0, _SIDE)
        one_nn, coverage = distributions.neighbour_tests(generated, held_out)
        return {"one_nn": one_nn, "coverage": coverage}

    def _network_tests(self, generated: Surfaces, real: Surfaces) -> dict[str, float]:
        self._report("Training networks", 0.6)
        generated, held_out = generated.part(0, _SIDE), self._validation.surfaces.part(0, _SIDE)
        fool, accuracy = classifier.classify(generated, real, held_out, self._size, self._seed)
        return {"frechet": self._frechet(generated), "fool": fool, "fool_accuracy": accuracy}

    def _frechet(self, generated: Surfaces) -> float:
        features = self._features(generated.clouds[:_SIDE])
        return distributions.frechet_distance(features, self._real_features)

    def _can_compare(self, measured: _Set) -> bool:
        least = min(len(measured.programs), len(self._validation.programs))
        return least >= 2 and len(self._training.programs) >= 4

    def _prepare(self, programs: Sequence[Program], stream: int) -> _Set:
        """Executes and shuffles programs, so that any run of them is a fair sample."""
        rng = np.random.default_rng([self._seed, stream])
        programs = list(map(expand, programs))
        shapes = execute(programs)
        sound = [i for i, shape in enumerate(shapes) if all(np.isfinite(x).all() for x in shape)]
        rng.shuffle(sound)
        prepared = Surfaces.of([shapes[i] for i in sound], self._size.points, rng)
        return _Set([programs[i] for i in sound], prepared)

    @cached_property
    def _training(self) -> _Set:
        return self._prepare(self._training_programs, stream=1)

    @cached_property
    def _validation(self) -> _Set:
        return self._prepare(self._validation_programs, stream=2)

    @cached_property
    def _blocks(self) -> BlockIndex:
        return BlockIndex(self._training.programs)

    @cached_property
    def _features(self) -> pointnet.FeatureExtractor:
        return pointnet.FeatureExtractor(self._training.surfaces, self._size, self._seed)

    @cached_property
    def _real_features(self) -> Float[np.ndarray, "shapes features"]:
        return self._features(self._validation.surfaces.clouds[:_SIDE])


def _share(flags: Bool[np.ndarray, " shapes"], total: int) -> float:
    return 100 * float(flags.sum()) / total


def _named(nearest: surfaces.Nearest, programs: Sequence[Program]) -> list[tuple[str, float]]:
    return [(programs[i].name, float(distance)) for i, distance in zip(*nearest, strict=True)]
