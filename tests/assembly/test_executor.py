import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.shapes import packing
from tests.reference import executor as reference

BBOX = "bbox = Cuboid(2, 2, 2, True)\n"
STANDING = "attach(c, bbox, 0.5, 0, 0.5, 0.5, 0, 0.5)\n"


def leaves(text):
    return sm.execute([sm.parse_program(BBOX + text)])[0]


@pytest.mark.parametrize(
    ("text", "centres", "size"),
    [
        ("c = Cuboid(1, 1, 1)", [[0, 0, 0]], [1, 1, 1]),
        ("c = Cuboid(1, 1, 1)\n" + STANDING, [[0, -0.5, 0]], [1, 1, 1]),
        # Aligned: it grows across a gap, but not across a small one.
        ("c = Cuboid(2, 1, 2, True)\nsqueeze(c, bbox, bbox, bot, .5, .5)", [[0, 0, 0]], [2, 2, 2]),
        (
            "c = Cuboid(2, 1.94, 2, True)\nsqueeze(c, bbox, bbox, bot, .5, .5)",
            [[0, -0.03, 0]],
            [2, 1.94, 2],
        ),
        # Not aligned: it stretches and turns.
        (
            f"c = Cuboid(.1, 2, .1)\n{STANDING}attach(c, bbox, .5, 1, .5, 1, 1, .5)",
            [[0.5, 0, 0]],
            [0.1, 5**0.5, 0.1],
        ),
        (
            "c = Cuboid(1, 1, 1)\nattach(c, bbox, 0, 0, 0, 0, 0, 0)\nreflect(c, X)",
            [[-0.5, -0.5, -0.5], [0.5, -0.5, -0.5]],
            [1, 1, 1],
        ),
        (
            f"c = Cuboid(1, .2, 1)\n{STANDING}translate(c, Y, 2, 0.5)",
            [[0, -0.9, 0], [0, -0.4, 0], [0, 0.1, 0]],
            [1, 0.2, 1],
        ),
    ],
)
def test_worked_cases(text, centres, size):
    boxes = leaves(text)
    np.testing.assert_allclose(boxes.centre, centres, atol=1e-4)
    np.testing.assert_allclose(boxes.size, [size] * len(centres), atol=1e-4)


@pytest.mark.parametrize("category", ["chair", "table", "storage"])
def test_corners_agree_with_the_authors(category, data, val):
    with np.load(data / f"geometry/{category}_val.npz") as file:
        names, offsets, rows = file["names"], file["offsets"], file["boxes"]
    theirs = Boxes(rows[:, :3], rows[:, 3:6], rows[:, 6:].reshape(-1, 3, 3).swapaxes(1, 2))
    expected = dict(zip(names, np.split(theirs.corners(), offsets[1:-1]), strict=True))

    def agrees(program, boxes):
        ours, wanted = boxes.corners().reshape(-1, 3), expected[program.name].reshape(-1, 3)
        apart = np.linalg.norm(ours[:, None] - wanted[None], axis=-1)
        return len(ours) == len(wanted) and max(apart.min(0).max(), apart.min(1).max()) < 1e-3

    programs = val[category]
    assert np.mean(list(map(agrees, programs, sm.execute(programs)))) >= 0.995


def test_an_aligned_cuboid_grows_to_a_tilted_target_as_to_an_upright_one():
    def reaching(top, start):
        text = f"c = Cuboid(.2, 2, .2)\n{STANDING}attach(c, bbox, .5, 1, .5, {top}, 1, .5)\n"
        text += f"d = Cuboid(.3, .2, .2, True)\nattach(d, bbox, 0, .5, .5, 0, {start}, .52)\n"
        return sm.parse_program(f"{BBOX}{text}attach(d, c, 1, .5, .5, 0, .5, .5)")

    programs = [reaching(top, start) for top in (0.5, 0.71, 0.93) for start in (0.31, 0.67)]
    for program, boxes in zip(programs, sm.execute(programs), strict=True):
        assert boxes.size[1, 0] > 0.6
        np.testing.assert_allclose(boxes.corners(), reference.execute(program).corners(), atol=1e-4)


def test_programs_of_two_languages_keep_their_order():
    texts = [f"{BBOX}Cuboid(1, 1, 1)", "bbox = Bounds(3, 3, 3)\nPart()", f"{BBOX}Cuboid(2, 1, 1)"]
    assert [shape.size[0, 0] for shape in sm.execute([*map(sm.parse_program, texts)])] == [1, 3, 2]


def test_rows_made_in_bulk_are_those_of_each_program():
    library = sm.parse_library("def pair(x):\nCuboid(0.1, x, 0.1, True)\nreflect(X)")
    programs = [
        *sm.furniture(30),
        sm.parse_program(SHAPE_ASSEMBLY.example),
        sm.parse_program(
            "bbox = Cuboid(1, 1, 1, True)\npair(0.5)\ntranslate(Z, 3, 0.4)", "p", library
        ),
    ]
    for some in programs, programs[-2:-1]:
        expected = packing.join(list(map(SHAPE_ASSEMBLY.tabulate, some)))
        np.testing.assert_equal(tuple(SHAPE_ASSEMBLY.join(some))[1:], tuple(expected)[1:])
