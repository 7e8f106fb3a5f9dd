"""Reads point clouds."""

import os
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import numpy as np
from jaxtyping import Float

from shapemod_jax.errors import InputError, located
from shapemod_jax.files import inputs
from shapemod_jax.files.inputs import InputFile, PathLike
from shapemod_jax.formats import limits
from shapemod_jax.formats.mesh import Mesh
from shapemod_jax.formats.npy import parse_npy
from shapemod_jax.formats.pcd import parse_pcd
from shapemod_jax.formats.reading import MESH_SUFFIXES, parse_mesh
from shapemod_jax.formats.tables.reader import parse_points
from shapemod_jax.geometry.clouds import Cloud, normalise, usable
from shapemod_jax.geometry.distances import POINTS

TABLES = (".xyz", ".xyzn", ".xyzrgb", ".pts", ".csv", ".tsv", ".txt", ".asc")
_CLOUD_READERS = {".pcd": parse_pcd, ".npy": parse_npy}
SUFFIXES = (*TABLES, *MESH_SUFFIXES, *_CLOUD_READERS)


def load_cloud(source: Any, *, up: str = "y") -> Cloud:
    """Normalises a file's points, or an array of them. A `Cloud` is returned as it is."""
    if isinstance(source, Cloud):
        return source
    if isinstance(source, InputFile):
        with located(source.path):
            return normalise(parse_cloud(source.read(), source.path), up=up)
    if isinstance(source, str | os.PathLike):
        with located(source):
            return normalise(read_cloud(source), up=up)
    return normalise(source, up=up)


def read_cloud(path: PathLike) -> Float[np.ndarray, "points 3"]:
    """Reads a file's finite points as they stand. A mesh is sampled by area."""
    return parse_cloud(inputs.read_bytes(path, limit=limits.CLOUD_BYTES), PurePath(path))


def find_clouds(paths: Iterable[PathLike]) -> dict[str, InputFile]:
    """The cloud files that paths, folders and zips hold, under distinct names."""
    files = inputs.find_files(paths, SUFFIXES, limit=limits.CLOUD_BYTES)
    return dict(zip(inputs.distinct_names([file.path for file in files]), files, strict=True))


def parse_cloud(data: bytes, path: PurePath) -> Float[np.ndarray, "points 3"]:
    """Reads a file's content, in the format that its suffix names."""
    suffix = path.suffix.lower()
    with located(path), np.errstate(invalid="ignore"):  # Casting a signalling NaN.
        if suffix not in SUFFIXES:
            raise InputError(f"is not a kind of cloud that can be read: {', '.join(SUFFIXES)}")
        if not data or data.isspace():
            raise InputError("is empty")
        if suffix in TABLES:
            return usable(parse_points(inputs.decode(data)))
        if suffix in _CLOUD_READERS:
            return usable(_CLOUD_READERS[suffix](data))
        return usable(mesh_points(parse_mesh(data, path, materials=False, allow_cloud=True)))


def mesh_points(mesh: Mesh, count: int = POINTS) -> Float[np.ndarray, "points 3"]:
    """Points drawn from the faces by area, or the vertices if no face has any."""
    vertices, triangles = mesh.joined()
    origins, *others = vertices[triangles.T]
    sides = np.stack(others) - origins
    areas = np.linalg.norm(np.cross(*sides), axis=1)
    if not areas.any():
        return np.concatenate([vertices, mesh.points])
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(areas), count, p=areas / areas.sum())
    steps = rng.random((2, count, 1))
    steps = np.where(steps.sum(axis=0) > 1, 1 - steps, steps)  # Folds a square onto its triangle.
    return origins[chosen] + (steps * sides[:, chosen]).sum(axis=0)
