"""Pictures of boxes, drawn in software with a depth buffer. No display or GPU is needed."""

import io
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from shapemod_jax.geometry import facets
from shapemod_jax.geometry.boxes import QUADS, Boxes

_PAPER = (255, 255, 255)
_INK = (60, 66, 76)
_PLAIN = (208, 216, 228)
_ACCENT = (255, 146, 56)
_POINT = (24, 96, 208)
OVERSAMPLING = 2
_MARGIN = 0.05  # Of the picture's side.
_EDGE_SHADE = 0.42
_SHOW_THROUGH = 0.4  # How strongly a hidden highlighted part tints what hides it.
_MOST_BIAS = 0.1  # Of a face's depth, in pixels.
_CAPTION_HEIGHT = 18

_YAW, _PITCH = math.radians(32), math.radians(22)
_RIGHT = np.array([math.cos(_YAW), 0, -math.sin(_YAW)])
_AWAY = -np.array([math.sin(_YAW), math.tan(_PITCH), math.cos(_YAW)]) * math.cos(_PITCH)
CAMERA = np.stack([_RIGHT, np.cross(_AWAY, _RIGHT), _AWAY], axis=1)  # Right, down, away.
LIGHT = np.array([-0.3, -0.75, -0.59])  # In the camera's frame.


def render(
    boxes: Boxes,
    *,
    highlight: Iterable[int | np.integer | np.bool_] | None = None,
    points: ArrayLike | None = None,
    size: int = 200,
    frame: np.ndarray | None = None,
) -> Image.Image:
    """Draws a shape from the front (+z), a little from the right and above, filling the picture.

    Args:
      boxes: The shape's leaves.
      highlight: Leaves to draw in the accent colour, as indices or a mask. They show faintly
        through whatever hides them.
      points: A cloud `[n, 3]` in the shape's frame. The boxes hide the points behind them.
      size: The picture's side, in pixels.
      frame: More corners `[n, 8, 3]` to leave room for, so that several pictures share a scale.
    """
    side = size * OVERSAMPLING
    corners = Boxes(*(np.asarray(field, float) for field in boxes)).corners()
    cloud = np.zeros((0, 3)) if points is None else np.asarray(points, float)
    framed, cloud = project(corners if frame is None else np.vstack([corners, frame]), cloud, side)
    corners = framed[: len(corners)]
    marked = np.zeros(len(corners), bool)
    if highlight is not None and (chosen := list(highlight)):
        marked[np.array(chosen)] = True

    faces, colours, box = _visible_faces(corners, marked)
    canvas = np.full((side, side), facets.EMPTY)
    accents = None
    if marked[box].any():
        facets.paint(canvas, faces[marked[box]], colours[marked[box]])
        accents = canvas.copy()
    if not marked[box].all():
        facets.paint(canvas, faces[~marked[box]], colours[~marked[box]])
    if len(cloud):
        _draw_points(canvas, cloud)
    image = _image(canvas)
    if accents is not None:
        np.copyto(canvas, accents, where=accents != facets.EMPTY)
        image = Image.blend(image, _image(canvas), _SHOW_THROUGH)
    return image.reduce(OVERSAMPLING)


def contact_sheet(
    images: Sequence[Image.Image],
    *,
    captions: Sequence[str] | None = None,
    columns: int | None = None,
) -> Image.Image:
    """Lays pictures out in rows, each above its caption. By default the grid is about square."""
    columns = columns or max(math.ceil(math.sqrt(len(images))), 1)
    rows = max(math.ceil(len(images) / columns), 1)
    width = max((image.width for image in images), default=1)
    height = max((image.height for image in images), default=1)
    pitch = height + (_CAPTION_HEIGHT if captions else 0)
    sheet = Image.new("RGB", (columns * width, rows * pitch), _PAPER)
    font = ImageFont.load_default(12)
    for index, image in enumerate(images):
        row, column = divmod(index, columns)
        cell = Image.new("RGB", (width, pitch), _PAPER)  # It clips a long caption.
        cell.paste(image, ((width - image.width) // 2, (height - image.height) // 2))
        if captions:
            caption = " ".join(captions[index].split())
            left = max((width - font.getlength(caption)) / 2, 2)
            ImageDraw.Draw(cell).text((left, height), caption, _INK, font)
        sheet.paste(cell, (column * width, row * pitch))
    return sheet


def png_bytes(image: Image.Image) -> bytes:
    """The picture as a PNG file."""
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def _visible_faces(corners: np.ndarray, marked: np.ndarray) -> tuple[np.ndarray, ...]:
    """The faces that are turned to the camera, their colours, and the box that each is of."""
    faces = corners[:, QUADS].reshape(-1, 4, 3)
    box = np.arange(len(corners)).repeat(len(QUADS))
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 3] - faces[:, 0])
    # A mirrored box winds its faces the other way, so point the normals out by position.
    outward = faces.mean(axis=1) - corners.mean(axis=1)[box]
    normals *= np.sign((normals * outward).sum(axis=1, keepdims=True))
    seen = np.flatnonzero(normals[:, 2] < -1e-3)
    seen = seen[np.argsort(~marked[box[seen]], kind="stable")]
    faces, normals, box = faces[seen], normals[seen], box[seen]
    # Faces in one plane go to the first of them, without speckle.
    faces[..., 2] += np.linspace(0, _MOST_BIAS, len(faces))[:, None]
    shades = 0.72 + 0.3 * (normals @ LIGHT) / np.linalg.norm(normals, axis=1)
    shades = np.outer(shades.clip(max=1), (1, _EDGE_SHADE))
    colours = np.where(marked[box, None], _ACCENT, _PLAIN)
    return faces, _packed(shades[..., None] * colours[:, None]), box


def _draw_points(canvas: np.ndarray, points: np.ndarray) -> None:
    """Draws dots a little in front of their places, so that those on a surface show."""
    side = len(canvas)
    offsets = np.arange(max(side // 130, 2))
    corners = (points[:, :2] - offsets.mean()).astype(int)
    x = (corners[:, 0, None, None] + offsets[None, None, :]).clip(0, side - 1)
    y = (corners[:, 1, None, None] + offsets[None, :, None]).clip(0, side - 1)
    dots = facets.at_depth(points[:, 2, None, None] - 0.02 * side) + _packed(_POINT)
    np.minimum.at(canvas, (y, x), dots)


def project(corners: np.ndarray, cloud: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Turns boxes and points to face the camera, and centres and scales them to fill the view."""
    corners, cloud = corners @ CAMERA, cloud @ CAMERA
    everything = np.concatenate([corners.reshape(-1, 3), cloud])
    if not len(everything):
        return corners, cloud
    low, high = everything.min(axis=0), everything.max(axis=0)
    scale = side * (1 - 2 * _MARGIN) / max((high - low)[:2].max(), 1e-9)
    shift = side / 2 - scale * (low + high) / 2
    return corners * scale + shift, cloud * scale + shift


def _packed(colours: ArrayLike) -> np.ndarray:
    """From red, green and blue along the last axis."""
    return np.asarray(np.asarray(colours, np.int64) @ (1, 2**8, 2**16))


def _image(canvas: np.ndarray) -> Image.Image:
    return Image.frombytes("RGB", canvas.shape, canvas.astype("<u4").tobytes(), "raw", "RGBX")
