"""Discovers macros in shape programs. The names below are the whole public API.

They are imported on first use, so that the command line can print its help without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shapemod_jax.datasets.download import Downloaded as Downloaded
    from shapemod_jax.datasets.download import download as download
    from shapemod_jax.datasets.furniture import furniture as furniture
    from shapemod_jax.deforming.design import Design as Design
    from shapemod_jax.deforming.meshes import deform as deform
    from shapemod_jax.editor.serving import edit as edit
    from shapemod_jax.editor.serving import serve_study as serve_study
    from shapemod_jax.editor.study import plan_study as plan_study
    from shapemod_jax.errors import InputError as InputError
    from shapemod_jax.errors import InputWarning as InputWarning
    from shapemod_jax.formats.mesh import Mesh as Mesh
    from shapemod_jax.formats.reading import read_mesh as read_mesh
    from shapemod_jax.formats.writing import write_mesh as write_mesh
    from shapemod_jax.geometry.boxes import Boxes as Boxes
    from shapemod_jax.geometry.sampling import sample_surface as sample_surface
    from shapemod_jax.importing.imported import Imported as Imported
    from shapemod_jax.importing.importer import import_boxes as import_boxes
    from shapemod_jax.importing.importer import import_mesh as import_mesh
    from shapemod_jax.importing.importer import import_shapes as import_shapes
    from shapemod_jax.inference.reconstruction import Reconstructor as Reconstructor
    from shapemod_jax.inference.reconstruction import fit as fit
    from shapemod_jax.inference.reconstruction import infer as infer
    from shapemod_jax.inference.results import Reconstruction as Reconstruction
    from shapemod_jax.language.grammar import Language as Language
    from shapemod_jax.language.library import Library as Library
    from shapemod_jax.language.library_text import format_library as format_library
    from shapemod_jax.language.program import Program as Program
    from shapemod_jax.language.program import expand as expand
    from shapemod_jax.language.program_text import format_program as format_program
    from shapemod_jax.layout.language import LAYOUT as LAYOUT
    from shapemod_jax.metrics.evaluation import Evaluator as Evaluator
    from shapemod_jax.models.folder import load_model as load_model
    from shapemod_jax.models.generation import interpolate as interpolate
    from shapemod_jax.models.generation import reconstruct as reconstruct
    from shapemod_jax.models.generation import sample as sample
    from shapemod_jax.models.inference.network import InferenceModel as InferenceModel
    from shapemod_jax.models.inference.pointnet import PointNet2 as PointNet2
    from shapemod_jax.models.inference.settings import InferenceSettings as InferenceSettings
    from shapemod_jax.models.training import train as train
    from shapemod_jax.models.trees import TreeDataset as TreeDataset
    from shapemod_jax.models.vae import VAE as VAE
    from shapemod_jax.models.vae import VAESettings as VAESettings
    from shapemod_jax.pipeline.discover import discover as discover
    from shapemod_jax.pipeline.exporting import export as export
    from shapemod_jax.pipeline.loading import format_classic as format_classic
    from shapemod_jax.pipeline.loading import parse_library as parse_library
    from shapemod_jax.pipeline.loading import parse_program as parse_program
    from shapemod_jax.pipeline.loading import read_language as read_language
    from shapemod_jax.pipeline.loading import read_libraries as read_libraries
    from shapemod_jax.pipeline.loading import read_library as read_library
    from shapemod_jax.pipeline.loading import read_programs as read_programs
    from shapemod_jax.pipeline.loading import write_programs as write_programs
    from shapemod_jax.pipeline.matching import MatchInputs as MatchInputs
    from shapemod_jax.pipeline.matching import match_inputs as match_inputs
    from shapemod_jax.pipeline.refactoring import refactor as refactor
    from shapemod_jax.pipeline.runs import Discovery as Discovery
    from shapemod_jax.pipeline.scoring import Score as Score
    from shapemod_jax.pipeline.scoring import Scorer as Scorer
    from shapemod_jax.pipeline.scoring import score as score
    from shapemod_jax.scoring.matching import match as match
    from shapemod_jax.scoring.objective import Objective as Objective
    from shapemod_jax.shapes.execution import execute as execute
    from shapemod_jax.shapes.functional import Parametrised as Parametrised
    from shapemod_jax.shapes.functional import ParametrisedBatch as ParametrisedBatch
    from shapemod_jax.shapes.functional import parametrise as parametrise
    from shapemod_jax.shapes.functional import parametrise_batch as parametrise_batch

__version__ = "0.1.0"

_HOMES = {
    "Boxes": "geometry.boxes",
    "Design": "deforming.design",
    "Discovery": "pipeline.runs",
    "Downloaded": "datasets.download",
    "Evaluator": "metrics.evaluation",
    "Imported": "importing.imported",
    "InferenceModel": "models.inference.network",
    "InferenceSettings": "models.inference.settings",
    "InputError": "errors",
    "InputWarning": "errors",
    "LAYOUT": "layout.language",
    "Language": "language.grammar",
    "Library": "language.library",
    "MatchInputs": "pipeline.matching",
    "Mesh": "formats.mesh",
    "Objective": "scoring.objective",
    "Parametrised": "shapes.functional",
    "ParametrisedBatch": "shapes.functional",
    "PointNet2": "models.inference.pointnet",
    "Program": "language.program",
    "Reconstruction": "inference.results",
    "Reconstructor": "inference.reconstruction",
    "Score": "pipeline.scoring",
    "Scorer": "pipeline.scoring",
    "TreeDataset": "models.trees",
    "VAE": "models.vae",
    "VAESettings": "models.vae",
    "deform": "deforming.meshes",
    "discover": "pipeline.discover",
    "download": "datasets.download",
    "edit": "editor.serving",
    "execute": "shapes.execution",
    "expand": "language.program",
    "export": "pipeline.exporting",
    "fit": "inference.reconstruction",
    "format_classic": "pipeline.loading",
    "format_library": "language.library_text",
    "format_program": "language.program_text",
    "furniture": "datasets.furniture",
    "import_boxes": "importing.importer",
    "import_mesh": "importing.importer",
    "import_shapes": "importing.importer",
    "infer": "inference.reconstruction",
    "interpolate": "models.generation",
    "load_model": "models.folder",
    "match": "scoring.matching",
    "match_inputs": "pipeline.matching",
    "parametrise": "shapes.functional",
    "parametrise_batch": "shapes.functional",
    "parse_library": "pipeline.loading",
    "parse_program": "pipeline.loading",
    "plan_study": "editor.study",
    "read_language": "pipeline.loading",
    "read_libraries": "pipeline.loading",
    "read_library": "pipeline.loading",
    "read_mesh": "formats.reading",
    "read_programs": "pipeline.loading",
    "reconstruct": "models.generation",
    "refactor": "pipeline.refactoring",
    "sample": "models.generation",
    "sample_surface": "geometry.sampling",
    "score": "pipeline.scoring",
    "serve_study": "editor.serving",
    "train": "models.training",
    "write_mesh": "formats.writing",
    "write_programs": "pipeline.loading",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
