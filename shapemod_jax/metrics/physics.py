"""The drop test, simulated in MuJoCo, which is an extra."""

from collections.abc import Sequence
from importlib.util import find_spec

import jax
import numpy as np
from jaxtyping import Bool

from shapemod_jax import devices
from shapemod_jax.errors import InputError
from shapemod_jax.geometry import contact
from shapemod_jax.geometry.boxes import Boxes

_DROP = 0.01  # These two are shares of a group's height.
_DRIFT = 0.025
_TIMESTEP = 0.004
_STEPS_A_LOOK, _LOOKS = 50, 20  # Four seconds.
_AT_REST = 1e-4  # A speed. Whatever is slower, twice running, will not move again.
_LEAST_HALF_SIDE = 1e-3

_groups = jax.jit(contact.groups)


def require_mujoco() -> None:
    if not find_spec("mujoco"):
        raise InputError(
            "the drop test needs MuJoCo; in the project's folder, run: pip install '.[physics]'"
        )


def survive_drop(shapes: Sequence[Boxes]) -> Bool[np.ndarray, " shapes"]:
    """Whether each shape is rooted, and each group of its touching leaves survives a drop alone."""
    require_mujoco()
    survived = contact.assess(shapes).rooted
    for index in np.flatnonzero(survived).tolist():
        shape, count = shapes[index], len(shapes[index].size)
        labels = np.asarray(_groups(*contact.pad(shape, devices.bucket(count, least=16, growth=4))))
        groups = (shape.select(labels[:count] == label) for label in np.unique(labels[:count]))
        survived[index] = all(map(_survives, groups))
    return survived


def _survives(group: Boxes) -> bool:
    import mujoco

    heights = group.corners()[..., 1]
    height = float(np.ptp(heights))
    model = mujoco.MjModel.from_xml_string(_scene(group, floor=heights.min()))
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    began = data.xipos[1].copy()
    data.qpos[1] += _DROP * height
    resting = 0
    for _ in range(_LOOKS):
        mujoco.mj_step(model, data, _STEPS_A_LOOK)
        resting = resting + 1 if np.abs(data.qvel).max() < _AT_REST else 0
        if resting == 2:
            break
    return bool(np.linalg.norm(data.xipos[1] - began) <= _DRIFT * height)


def _scene(group: Boxes, floor: float) -> str:
    """One rigid body of uniform density, on a plane. Y is up."""

    def spaced(values: np.ndarray) -> str:
        return " ".join(map(str, values.ravel().tolist()))

    halves = np.maximum(np.abs(group.size) / 2, _LEAST_HALF_SIDE)
    boxes = "".join(
        f'<geom type="box" pos="{spaced(centre)}" size="{spaced(half)}" '
        f'xyaxes="{spaced(axes.T[:2])}"/>'
        for centre, half, axes in zip(group.centre, halves, group.axes, strict=True)
    )
    return f"""
        <mujoco>
          <option timestep="{_TIMESTEP}" gravity="0 -9.81 0"/>
          <worldbody>
            <geom type="plane" size="0 0 1" pos="0 {floor} 0" zaxis="0 1 0"/>
            <body><freejoint/>{boxes}</body>
          </worldbody>
        </mujoco>"""
