"""Reads points from text with one point a row: `.xyz`, `.pts`, `.csv` and their kin."""

import io
import re

import numpy as np
from jaxtyping import Float

from shapemod_jax.errors import InputError, quoted

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_STRIPPED = str.maketrans("\"'()[]\t\xa0", "        ")
_COMMENT = re.compile(r"(?:#|//|%).*")
# Scanners write the number of points on a line of its own, before each scan.
_COUNT = re.compile(r"^ *\d+[ ,;]*$", re.MULTILINE)
_FIRST_ROW = re.compile(rf"^(?:[^\s,;]*[ ,;]+)?{_NUMBER}[ ,;]+{_NUMBER}(?:[ ,;].*)?$", re.MULTILINE)
_MISSING = frozenset({"", "na", "n/a", "null", "none", "-nan(ind)"})
_HEADER_CHARACTERS = 20_000  # The first row must begin within these.


def parse_points(text: str) -> Float[np.ndarray, "points 3"]:
    """Returns the columns that a header names x, y and z, or else the first three.

    Missing values become NaN. The first row of numbers decides how all rows are separated.
    """
    text = text.lower().translate(_STRIPPED)
    head = text[:_HEADER_CHARACTERS].split("\n")
    rows = (_COMMENT.sub("", line).strip() for line in head)
    start, first = next(((n, row) for n, row in enumerate(rows) if _is_row(row)), (0, None))
    if first is None:
        if re.search(r"\d", _COUNT.sub("", _COMMENT.sub("", "\n".join(head)))):
            raise InputError("has no row of numbers; expected x y z on each line")
        return np.empty((0, 3))

    separator, decimal_commas = _punctuation(first)
    columns = _named_columns(head[:start], separator) or (0, 1, 2)
    body = _COUNT.sub("", _COMMENT.sub("", text.split("\n", start)[-1]))
    body = body.replace(",", ".") if decimal_commas else body
    try:
        return np.loadtxt(io.StringIO(body), delimiter=separator, usecols=columns, ndmin=2)
    except ValueError:
        # NumPy's reader is many times faster, but takes no empty cell and names no line.
        numbered = enumerate(body.split("\n"), start + 1)
        points = [_parse_row(row, n, separator, columns) for n, row in numbered if row.strip()]
        return np.array(points)


def _is_row(line: str) -> bool:
    return len(line) < 2_000 and bool(_FIRST_ROW.match(line))


def _punctuation(row: str) -> tuple[str | None, bool]:
    """What separates cells (None for spaces), and whether a comma is the decimal mark."""
    if ";" in row.rstrip("; "):
        return ";", True
    cells = row.split()
    if len(cells) >= 3 and not any(
        cell.startswith(",") or cell.endswith(",") for cell in cells[:2]
    ):
        return None, True
    return ("," if "," in row else None), False


def _named_columns(header: list[str], separator: str | None) -> tuple[int, ...] | None:
    for line in reversed(header):
        cells = line.lstrip("#/% ").split(separator)
        # `x`, `x (m)`, `pos_x` and `points:x` all name the x column; `nx` does not.
        words = [re.split(r"[^a-z]+", cell) for cell in cells]
        found = [[n for n, own in enumerate(words) if axis in own] for axis in "xyz"]
        exact = [[n for n, cell in enumerate(cells) if cell.strip() == axis] for axis in "xyz"]
        prose = separator is None and line.lstrip().startswith(("#", "%"))
        if all(found) and not (prose and cells[0] not in ("x", "y", "z", "id", "index")):
            columns = tuple((named or own)[0] for named, own in zip(exact, found, strict=True))
            return columns if len(set(columns)) == 3 else None
    return None


def _parse_row(row: str, line: int, separator: str | None, columns: tuple[int, ...]) -> list[float]:
    cells = [cell.strip() for cell in row.split(separator)]
    if len(cells) <= max(columns):
        raise InputError(f"expected x, y and z, found {quoted(row.strip())}", line=line)
    point = []
    for cell in (cells[column] for column in columns):
        try:
            point.append(np.nan if cell in _MISSING else float(cell.rstrip(",;.")))
        except ValueError:
            raise InputError(f"expected a number, found {quoted(cell)}", line=line) from None
    return point
