"""Paints parallelograms with dark rims, all at once, keeping the nearest at each pixel.

A face crosses each row of pixels in three *runs*: rim, inside and rim. Along a run the depth is
linear. Depth and colour share one integer, depth above, so one minimum finds the nearest colour.
"""

import numpy as np
from jaxtyping import Float, Int

EMPTY = np.iinfo(np.int64).max  # Further than anything, and white.
_COLOUR_BITS = 24
_DEPTH_UNIT, _DEEPEST = 2.0**-22, 2.0**15  # In pixels.
_PIXELS_AT_ONCE = 2**21  # Counted by the faces' bounding rectangles. It bounds the memory.


def paint(
    canvas: Int[np.ndarray, "side side"],
    faces: Float[np.ndarray, "faces 4 3"],
    colours: Int[np.ndarray, "faces 2"],
) -> None:
    """Paints faces where they are nearer than what the canvas has.

    Args:
      canvas: For each pixel, `at_depth` of its depth plus its colour.
      faces: Corners in order round each face, as (column, row, depth). None may be seen edge on.
      colours: Of the inside and the rim of each face, in 24 bits.
    """
    rectangles = (np.ptp(faces[..., :2], axis=1) + 1).prod(axis=1)
    ends = (np.flatnonzero(np.diff(rectangles.cumsum() // _PIXELS_AT_ONCE)) + 1).tolist()
    for some in map(slice, [0, *ends], [*ends, None]):
        np.minimum.at(canvas.reshape(-1), *_fragments(faces[some], colours[some], len(canvas)))


def at_depth(depths: np.ndarray) -> np.ndarray:
    """The integers for black at some depths."""
    return np.rint(depths.clip(-_DEEPEST, _DEEPEST) / _DEPTH_UNIT).astype(np.int64) << _COLOUR_BITS


def _fragments(
    faces: Float[np.ndarray, "faces 4 3"], colours: Int[np.ndarray, "faces 2"], side: int
) -> tuple[Int[np.ndarray, " fragments"], Int[np.ndarray, " fragments"]]:
    """The pixels whose centres the faces cover, and the depth and colour at each."""
    centres, edges = faces.mean(axis=1), faces[:, [1, 3]] - faces[:, :1]
    # Takes a point's offset from the centre to the face's own coordinates, from -1/2 to 1/2.
    to_face = np.linalg.inv(edges[..., :2].mT)
    depth_slopes = (to_face * edges[..., 2:]).sum(axis=1)
    # How far those coordinates reach: in all, and inside a rim one pixel wide.
    halves = np.stack([np.full((len(faces), 2), 0.5), 0.5 - np.linalg.norm(to_face, axis=2)])

    heights = np.sort(faces[..., 1], axis=1)
    top, bottom = _next_centres(heights.T[[0, -1]], side)
    face = np.arange(len(faces)).repeat(bottom - top)
    row = _progressions(top, np.ones_like(top), bottom - top)
    down = row + 0.5 - centres[face, 1]
    by_column, by_row = to_face.T[:, :, face]
    by_column = by_column + 1e-12  # Never zero.
    # On a row, each of the two coordinates is within its half over one interval of columns.
    middles = centres[None, face, 0] - by_row * down[None] / by_column
    reaches = halves.mT[:, :, face] / np.abs(by_column)[None]
    left, inner_left = _next_centres((middles[None] - reaches).max(axis=1), side)
    right, inner_right = _next_centres((middles[None] + reaches).min(axis=1), side)
    # Sorted, so that a row which is all rim has no inside.
    starts = np.maximum.accumulate([left, np.minimum(inner_left, right), inner_right])
    lengths = np.diff(starts, axis=0, append=np.maximum(right, starts[2])[None])

    slope = depth_slopes[face, 0][None].repeat(len(starts), axis=0)
    at_centre = centres[face, 2] + depth_slopes[face, 1] * down
    depths = at_centre[None] + slope * (starts + 0.5 - centres[None, face, 0])
    keys = at_depth(depths) + colours[face].T[[1, 0, 1]]
    pixels = _progressions(starts + (row * side)[None], np.ones_like(starts), lengths)
    return pixels, _progressions(keys, at_depth(slope), lengths)


def _next_centres(positions: np.ndarray, side: int) -> np.ndarray:
    """The first pixel whose centre is not before each position."""
    return np.ceil(positions - 0.5).clip(0, side).astype(np.int64)


def _progressions(firsts: np.ndarray, steps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Arithmetic progressions of integers, end to end."""
    kept = np.flatnonzero(lengths)
    firsts, steps, lengths = firsts.take(kept), steps.take(kept), lengths.take(kept)
    changes = steps.repeat(lengths)
    lasts = firsts + steps * (lengths - 1)
    changes[lengths.cumsum() - lengths] = firsts - np.append(0, lasts)[:-1]
    return changes.cumsum(out=changes)
