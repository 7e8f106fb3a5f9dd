"""Checks every real shape: agreement with the authors' executor, and finite gradients."""

import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from absl import flags as absl_flags
from absl.flags import FlagValues

import shapemod_jax as sm
from experiments.common import harness
from experiments.common.experiment import Experiment, grid
from experiments.common.tables import Row
from shapemod_jax import devices
from shapemod_jax.assembly import executor
from shapemod_jax.shapes import packing
from shapemod_jax.shapes.language import Packed, tabulate

MINIATURE = ""

_NEAR = 1e-3


def define(flags: FlagValues) -> None:
    absl_flags.DEFINE_bool("gradients", True, "Also differentiate every shape.", flag_values=flags)


def reference_shapes(path: Path) -> dict[str, sm.Boxes]:
    if not path.is_file():
        raise sm.InputError("the authors' executed geometry is not there", file=path)
    with np.load(path) as file:
        names, offsets, boxes = file["names"], file["offsets"], file["boxes"]
    return {
        str(name): sm.Boxes(row[:, :3], row[:, 3:6], row[:, 6:].reshape(-1, 3, 3).swapaxes(1, 2))
        for name, row in zip(names, np.split(boxes, offsets[1:-1]), strict=True)
    }


def agree(first: sm.Boxes, second: sm.Boxes) -> bool:
    """Whether every corner of each shape is near one of the other's."""
    ours, theirs = first.corners().reshape(-1, 1, 3), second.corners().reshape(1, -1, 3)
    near = np.linalg.norm(ours - theirs, axis=-1) <= _NEAR
    return len(first.size) == len(second.size) and near.any(axis=0).all() and near.any(axis=1).all()


def has_finite_gradient(scene: Packed) -> jax.Array:
    """A macro's parameters reach the rows by a linear map, so theirs are then finite too."""

    def measure(floats: jax.Array) -> jax.Array:
        return jnp.sin(executor.run(dataclasses.replace(scene, floats=floats)).corners()).sum()

    return jnp.isfinite(jax.grad(measure)(scene.floats)).all()


def all_finite(programs: list[sm.Program]) -> bool:
    batches = (batch for batch, _ in packing.share_scenes(packing.join([*map(tabulate, programs)])))
    return all(devices.map_chunks(has_finite_gradient, batch, chunk=16).all() for batch in batches)


def measure(experiment: Experiment, *, category: str, gradients: bool) -> Row:
    programs, agreeing = [], 0
    for split in ("train", "val"):
        ours = experiment.programs(category, split)
        theirs = reference_shapes(experiment.data / "geometry" / f"{category}_{split}.npz")
        agreeing += int(sum(map(agree, sm.execute(ours), (theirs[p.name] for p in ours))))
        programs += ours
    row: Row = {"shapes": len(programs), "differ": len(programs) - agreeing}
    row["% agree"] = 100 * agreeing / len(programs)
    if gradients:
        row["gradients finite"] = all_finite(programs)
    return row


def run(experiment: Experiment, flags: FlagValues) -> None:
    cells = grid(category=flags.categories)
    experiment.publish(experiment.sweep(measure, cells, gradients=flags.gradients))


if __name__ == "__main__":
    harness.launch(__file__)
