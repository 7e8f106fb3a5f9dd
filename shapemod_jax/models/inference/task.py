"""The `infer` task: trains the network to write a shape's program from its cloud."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from PIL.Image import Image

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.formats.clouds import find_clouds, load_cloud
from shapemod_jax.geometry import pictures
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.clouds import DIAGONAL
from shapemod_jax.geometry.distances import POINTS, closeness
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.language.program import Program
from shapemod_jax.models import augmenting
from shapemod_jax.models.inference.network import InferenceModel
from shapemod_jax.models.inference.proposing import likeliest, view
from shapemod_jax.models.inference.scanning import Solids, scan, solids_of
from shapemod_jax.models.inference.settings import InferenceSettings
from shapemod_jax.models.settings import PAPER
from shapemod_jax.models.trees import TreeBatch, TreeDataset
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.shapes.execution import execute

_PAPER = InferenceSettings(
    steps=190_000,  # 2,000 epochs of the chairs.
    points=POINTS,
    centres=(512, 128),
    radii=(0.2, 0.4),
    neighbours=(64, 64),
    fine_widths=(64, 64, 128),
    coarse_widths=(128, 128, 256),
    global_widths=(256, 512, 1024),
    positions=False,
).changed(PAPER)

EARLIER_PRESETS = {"cpu": InferenceSettings(), "paper": _PAPER}
PRESETS = {
    "cpu": InferenceSettings(
        steps=3500,
        warmup=0.04,
        weight_decay=0.05,
        muon=True,
        validations=2,
        float_weight=10.0,
        sketch_modes=4,
        arranges=True,
        points=1024,
        rounded=0.3,
        buried=0.5,
        from_above=0.1,
        one_sided=0.1,
        glimpses=True,
        corrected=3,
    ),
    "paper": dataclasses.replace(_PAPER, arranges=True),
}

build_model = InferenceModel

_MEASURED = 96  # Validation shapes that are decoded and measured.
_SHOWN = 16
_MEASURED_POINTS = 2500

Points = Float[np.ndarray, "_ 3"]
Sources = Solids | Float[AnyArray, "shapes points 3"]  # What clouds are made from.
Batch = tuple[Sources, TreeBatch]


class Task:
    """Trains on fresh clouds, and selects by the Chamfer distance on validation shapes."""

    def __init__(
        self,
        settings: InferenceSettings,
        vocabulary: Vocabulary,
        programs: Sequence[Program],
        validation: Sequence[Program],
        *,
        clouds: PathLike | None = None,
    ) -> None:
        self._settings = settings
        shapes = [*programs, *validation[:_MEASURED]]
        self._given = _matching(clouds, shapes) if clouds else []
        executed = [] if clouds else list(map(_normalised, execute(shapes)))
        self._solids = solids_of(executed) if executed else None
        self._dataset = TreeDataset(programs, vocabulary)
        rng, count = np.random.default_rng(0), max(settings.points, _MEASURED_POINTS)
        self._validation_clouds = [
            _draw(source, count, rng) for source in (self._given or executed)[len(programs) :]
        ]

    def batch(self, rng: np.random.Generator, size: int) -> Batch:
        indices = rng.choice(len(self._dataset), size, replace=size > len(self._dataset))
        trees = self._dataset.batch(indices)
        if self._solids:
            return devices.take(self._solids, indices), trees
        count = self._settings.points
        return np.stack([_draw(self._given[index], count, rng) for index in indices]), trees

    def clouds(self, sources: Sources, key: PRNGKeyArray) -> Float[Array, "shapes points 3"]:
        """A batch's clouds. It is traced, so they are made on the device."""
        keys = jax.random.split(key, len(jax.tree.leaves(sources)[0]))
        return jax.vmap(lambda source, key: scan(source, key, self._settings))(sources, keys)

    def loss(self, model: InferenceModel, batch: Batch, key: PRNGKeyArray) -> dict[str, Array]:
        sources, trees = batch
        jitter_key, slip_key = jax.random.split(jax.random.fold_in(key, 1))
        trees = augmenting.jittered(trees, self._settings.jitter, jitter_key)
        return model.loss(self.clouds(sources, key), trees, slip_key)

    def validate(self, model: InferenceModel) -> dict[str, float]:
        rng = np.random.default_rng(0)
        pairs = zip(
            execute(likeliest(model, self._validation_clouds)), self._validation_clouds, strict=True
        )
        measures = [closeness(_draw(shape, len(points), rng), points) for shape, points in pairs]
        chamfer, f_score = np.mean(measures, axis=0)
        return {"score": chamfer, "f_score": f_score}

    def sheet(self, model: InferenceModel) -> Image:
        clouds = self._validation_clouds[:_SHOWN]
        pairs = zip(execute(likeliest(model, clouds)), clouds, strict=True)
        return pictures.contact_sheet(
            [pictures.render(shape, points=points[:600], size=200) for shape, points in pairs]
        )


def _draw(source: Boxes | Points, count: int, rng: np.random.Generator) -> Points:
    if isinstance(source, Boxes):
        return sample_surface(source, count, rng, buried=False)
    return view(source[rng.permutation(len(source))[:count]], count)


def _normalised(shape: Boxes) -> Boxes:
    """The shape where `clouds.normalise` would put its cloud."""
    corners = shape.corners().reshape(-1, 3)
    low, high = corners.min(axis=0), corners.max(axis=0)
    scale = DIAGONAL / np.linalg.norm(high - low)
    return Boxes((shape.centre - (low + high) / 2) * scale, shape.size * scale, shape.axes)


def _matching(folder: PathLike, programs: Sequence[Program]) -> list[Points]:
    files = find_clouds([folder])
    if missing := {program.name for program in programs} - files.keys():
        cause = f"has no cloud for {len(missing):,} of the programs, such as {quoted(min(missing))}"
        raise InputError(f"{cause}; a cloud must have its program's name", file=folder)
    return [load_cloud(files[program.name]).points for program in programs]
