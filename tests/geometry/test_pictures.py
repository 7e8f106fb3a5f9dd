import io

import numpy as np
from PIL import Image

from shapemod_jax.geometry import pictures
from shapemod_jax.geometry.boxes import Boxes

# A small box wholly inside a large one.
NESTED = Boxes(np.zeros((2, 3)), np.array([[1.0] * 3, [0.4] * 3]), np.stack([np.eye(3)] * 2))


def pixels(boxes, **options):
    return np.asarray(pictures.render(boxes, size=64, **options), int)


def test_what_is_hidden_leaves_no_trace_in_either_order():
    alone = pixels(NESTED.select([0]))
    assert (alone < 250).mean() > 0.4
    np.testing.assert_array_equal(pixels(NESTED), alone)
    np.testing.assert_array_equal(pixels(NESTED.select([1, 0])), alone)


def test_a_mirrored_box_looks_the_same():
    assert abs(pixels(NESTED._replace(axes=-NESTED.axes)) - pixels(NESTED)).mean() < 0.5


def test_a_hidden_highlight_shows_faintly():
    def warmth(highlight):
        red, _, blue = pixels(NESTED, highlight=highlight)[36, 28]
        return red - blue

    assert warmth([]) < 0 < warmth([1]) < warmth([0])
    assert warmth(np.array([False, True])) == warmth([1])


def test_boxes_hide_points():
    np.testing.assert_array_equal(pixels(NESTED, points=[[0, 0, 0]]), pixels(NESTED))
    assert (pixels(NESTED, points=[[0, 0, 0.5]]) != pixels(NESTED)).any()


def test_no_boxes_give_a_blank_picture():
    assert (pixels(NESTED.select(slice(0))) == 255).all()


def test_a_sheet_keeps_its_order_and_survives_as_png():
    images = [Image.new("RGB", (40, 30), (shade, 0, 0)) for shade in (10, 20, 30)]
    sheet = pictures.contact_sheet(images, captions=["a", "b\nc", "long" * 50])
    with Image.open(io.BytesIO(pictures.png_bytes(sheet))) as read:
        assert [read.getpixel(at)[0] for at in ((5, 5), (45, 5), (5, 55), (45, 55))] == [
            10,
            20,
            30,
            255,
        ]
