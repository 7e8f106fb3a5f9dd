import numpy as np
import pytest

from shapemod_jax.geometry.boxes import CORNERS
from shapemod_jax.language.grammar import Dimension
from shapemod_jax.naming.dimensions import name_dimension
from shapemod_jax.naming.roles import roles_in
from shapemod_jax.shapes.drift import outlines
from shapemod_jax.shapes.language import Outline

# Each part is its path, then its extent on x, y and z, in centimetres. Those that lie to the left
# of the middle are mirrored. A part's name begins with the role that it should get.
CHAIR = {
    "base/leg.front": (-22, -18, 0, 42, 18, 22),
    "base/leg.rear": (-22, -18, 0, 42, -22, -18),
    "base/stretcher": (-21, -19, 12, 15, -18, 18),
    "base/apron": (-18, 18, 36, 42, 19, 21),
    "seat": (-22, 22, 42, 46, -22, 22),
    "back/post": (-22, -18, 46, 82, -22, -18),
    "back/slat": (-8, -4, 46, 82, -21, -19),
    "back/top_rail": (-22, 22, 82, 90, -22, -18),
    "arm/arm_post": (-22, -19, 46, 63, 15, 18),
    "arm/armrest": (-22, -18, 63, 66, -18, 20),
}
TABLE = {
    "top": (-50, 50, 70, 74, -50, 50),
    "base/pedestal": (-6, 6, 5, 70, -6, 6),
    "base/plinth": (-25, 25, 0, 5, -25, 25),
}
CABINET = {
    "plinth": (-38, 38, 0, 8, -18, 16),
    "case/bottom": (-38, 38, 8, 10, -20, 18),
    "case/top": (-40, 40, 118, 120, -20, 18),
    "case/side": (-40, -38, 8, 118, -20, 18),
    "case/back": (-38, 38, 10, 118, -20, -19),
    "shelf": (-38, 38, 50, 52, -19, 16),
    "divider": (-1, 1, 10, 50, -19, 16),
    "door": (-40, 0, 8, 95, 18, 20),
    "drawer": (-40, 40, 96, 118, 18, 20),
    "handle": (-6, 6, 106, 108, 20, 23),
}


def outline(parts, scale=1.0):
    names, corners = [], []
    for path, ends in parts.items():
        steps = path.split("/")
        low, high = np.reshape(ends, (3, 2)).T * scale
        for sign in (1, -1) if high[0] <= 0 else (1,):
            names.append(list(zip(["root", *steps], steps, strict=False)))
            corners.append((low + CORNERS * (high - low)[None]) * [[sign, 1, 1]])
    return Outline(names, np.array(corners), np.zeros(0, int))


@pytest.mark.parametrize(
    ("parts", "kind"), [(CHAIR, "seating"), (TABLE, "table"), (CABINET, "storage")]
)
@pytest.mark.parametrize("scale", [1, 0.01])
def test_parts_and_groups_get_their_roles_in_any_unit(parts, kind, scale):
    (found,) = roles_in([outline(parts, scale)])
    assert found.kind == kind
    assert found.parts == {part: part[1].partition(".")[0] for part in found.parts}


def test_a_shape_is_judged_alone():
    shapes = [outline(CHAIR), outline(CABINET, 0.1), outline(TABLE, 3)]
    assert roles_in(shapes) == [roles_in([shape])[0] for shape in shapes]


@pytest.mark.parametrize(
    ("role", "dimension", "name"),
    [
        ("seat", Dimension("gap", 1, "bot"), "seat_height"),
        ("seat", Dimension("side", 1), "seat_thickness"),
        ("leg", Dimension("side", 0), "leg_thickness"),
        ("leg", Dimension("gap", 2, "back"), "leg_rear_inset"),
        ("back", Dimension("angle", 0), "back_lean"),
        ("shelf", Dimension("count", 1), "shelves"),
    ],
)
def test_dimensions_are_named_after_their_parts(role, dimension, name):
    assert name_dimension(role, dimension).name == name


@pytest.mark.parametrize(
    ("category", "kind", "role"),
    [("chair", "seating", "seat"), ("table", "table", "top"), ("storage", "storage", "side")],
)
def test_most_real_shapes_are_taken_for_what_they_are(category, kind, role, val):
    found = roles_in(outlines(val[category]))
    assert np.mean([roles.kind == kind for roles in found]) > 0.8
    assert np.mean([role in roles.parts.values() for roles in found]) > 0.7
