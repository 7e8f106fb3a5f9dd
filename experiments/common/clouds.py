"""The clouds that inference is measured on: of val programs' boxes, of meshes, and real scans."""

import csv
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePath

import numpy as np

import shapemod_jax as sm
from experiments.common.experiment import Experiment
from shapemod_jax.formats.clouds import mesh_points, read_cloud
from shapemod_jax.formats.reading import parse_mesh
from shapemod_jax.geometry.clouds import normalise
from shapemod_jax.geometry.distances import POINTS
from shapemod_jax.geometry.normals import Points
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.geometry.scans import Scan, prepare

KINDS = ("boxes", "meshes", "scans")

_CATEGORY_OF = {"sofa": "chair"}  # The programs count sofas among the chairs.


@dataclass(frozen=True)
class Case:
    """One object, upright, facing +z, centred, and with a diagonal of 2, read on first use."""

    name: str
    load: Callable[[], tuple[Scan, Points]]

    @property
    def scan(self) -> Scan:
        """What a `Reconstructor` is given. The boxes that it returns are in this case's frame."""
        return self._loaded[0]

    @property
    def points(self) -> Points:
        """What a network is given: in random order, with those that stand in for an unseen side."""
        return self.scan.whole

    @property
    def truth(self) -> Points:
        """What a shape is measured against: other points of the surface, or a scan's own."""
        return self._loaded[1]

    @cached_property
    def _loaded(self) -> tuple[Scan, Points]:
        scan, truth = self.load()
        frame = scan.cloud.frame._replace(centre=np.zeros(3), unit=1.0, rotation=np.eye(3))
        return scan._replace(cloud=scan.cloud._replace(frame=frame)), truth


def cases(experiment: Experiment, kind: str, category: str) -> list[Case]:
    """A category's cases of one of the `KINDS`, in a fixed order: none, if `--data` lacks them."""
    return {"boxes": _boxes, "meshes": _meshes, "scans": _scans}[kind](experiment, category)


def _boxes(experiment: Experiment, category: str) -> list[Case]:
    programs = experiment.programs(category, "val")
    order = np.random.default_rng(0).permutation(len(programs))
    return [Case(programs[n].name, partial(_load_boxes, programs[n], seed=n)) for n in order]


def _meshes(experiment: Experiment, category: str) -> list[Case]:
    archive = experiment.data / "meshes" / "furniture.zip"
    if not archive.is_file():
        return []
    with archive.with_name("credits.tsv").open(encoding="utf-8") as file:
        rotations = {
            PurePath(r["file"]): r["rotation"] for r in csv.DictReader(file, delimiter="\t")
        }
    return [
        Case(path.stem, partial(_load_mesh, archive, path, rotation))
        for path, rotation in rotations.items()
        if path.parent.name == category
    ]


def _scans(experiment: Experiment, category: str) -> list[Case]:
    """A scan's file is named for what it shows, as `chair_05117.ply` is."""
    shown = {path: path.stem.split("_")[0] for path in (experiment.data / "scans").glob("*.ply")}
    paths = sorted(path for path, word in shown.items() if _CATEGORY_OF.get(word, word) == category)
    return [Case(path.stem, partial(_load_scan, path)) for path in paths]


def _load_boxes(program: sm.Program, *, seed: int) -> tuple[Scan, Points]:
    rng, (shape,) = np.random.default_rng(seed), sm.execute([program])
    return _normalised(sample_surface(shape, POINTS, rng), sample_surface(shape, POINTS, rng))


def _load_mesh(archive: Path, path: PurePath, rotation: str) -> tuple[Scan, Points]:
    with zipfile.ZipFile(archive) as files:
        mesh = parse_mesh(files.read(path.as_posix()), path, materials=False)
    points = mesh_points(mesh, 2 * POINTS)
    if rotation:
        points = points @ np.array(rotation.split(), float).reshape(3, 3).T
    return _normalised(points[:POINTS], points[POINTS:])


def _load_scan(path: Path) -> tuple[Scan, Points]:
    scan = prepare(read_cloud(path), up="auto")
    return scan, scan.cloud.points


def _normalised(given: Points, truth: Points) -> tuple[Scan, Points]:
    cloud = normalise(given)
    return Scan(cloud), ((truth - cloud.frame.centre) / cloud.frame.unit).astype(np.float32)
