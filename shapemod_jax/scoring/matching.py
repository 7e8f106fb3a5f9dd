"""Matches macros against windows.

A macro's floats are `basis @ parameters + offset @ context`: an affine subspace. The least-squares
residual of a window is therefore a fixed linear map of its floats and context,

    (identity - basis @ pinv(basis)) @ (floats - offset @ context),

and matching is one matrix product, a threshold and some integer comparisons.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from shapemod_jax import devices
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import Kind, Language, Type
from shapemod_jax.language.library import Macro
from shapemod_jax.language.linear import as_matrix
from shapemod_jax.scoring.lines import CONTEXT, Lines, options, scale
from shapemod_jax.scoring.objective import ROUNDING
from shapemod_jax.scoring.windows import (
    Signature,
    signature_types,
    window_codes,
    window_context,
    window_floats,
)

FREE = 2**14  # In place of a constant code: the slot holds a parameter.
COUNT_TOLERANCE = 1e-4  # Above rounding, far below one copy.


class AffineMacro(NamedTuple):
    """A macro that calls commands only, as arrays over the slots of its lines."""

    signature: Signature
    basis: Float[np.ndarray, "floats parameters"]
    offset: Float[np.ndarray, "floats context"]
    counts: Bool[np.ndarray, " floats"]
    constant: Int[np.ndarray, " codes"]  # The code that a slot must have, or `FREE`.
    link: Int[np.ndarray, " codes"]  # The first slot that holds the same parameter.


class Constraints(NamedTuple):
    """What a window must satisfy for a macro to fit it, padded to the width of a tile."""

    residual_map: Float[AnyArray, "*macros floats values"]
    tolerance: Float[AnyArray, "*macros floats"]
    constant: Int[AnyArray, "*macros codes"]
    link: Int[AnyArray, "*macros codes"]


class Tile(NamedTuple):
    """Windows along the last axis, where the CPU vectorises."""

    values: Float[AnyArray, "*tiles values windows"]  # The padded floats, the context, and 1.
    codes: Int[AnyArray, "*tiles codes windows"]


def signature_of(macro: Macro) -> Signature:
    return tuple(line.function for line in macro.body)


def affine_of(macro: Macro, language: Language) -> AffineMacro:
    """Lays out a macro that calls commands only."""
    numeric = [p.name for p in macro.parameters if p.type.kind.numeric]
    discrete = {p.name for p in macro.parameters if not p.type.kind.numeric}
    objects = {name: -1 - index for index, name in enumerate(macro.results)}
    objects |= {language.context.name: CONTEXT} if language.context else {}
    types = [p.type for line in macro.body for p in language.by_name[line.function].parameters]
    slots = list(zip(types, (a for line in macro.body for a in line.arguments), strict=True))
    floats = [(type, value) for type, value in slots if type.kind.numeric]
    codes = [(type, value) for type, value in slots if not type.kind.numeric]

    def constant(type: Type, value: str | bool) -> int:
        if value in discrete:
            return FREE
        return objects[str(value)] if type.kind is Kind.REFERENCE else options(type).index(value)

    expressions = [value * scale(type) for type, value in floats]
    matrix = as_matrix(expressions, [*numeric, *language.context_floats])
    values = [value for _, value in codes]
    links = [values.index(value) if value in discrete else i for i, value in enumerate(values)]
    return AffineMacro(
        signature_of(macro),
        basis=matrix[:, : len(numeric)],
        offset=matrix[:, len(numeric) :],
        counts=np.array([type.kind is Kind.COUNT for type, _ in floats], bool),
        constant=np.array([constant(*slot) for slot in codes], np.int32),
        link=np.array(links, np.int32),
    )


def fit(
    affine: AffineMacro,
    floats: Float[np.ndarray, "windows floats"],
    context: Float[np.ndarray, "windows context"],
) -> Float[np.ndarray, "windows parameters"]:
    """The least-squares values of a macro's numeric parameters in some windows."""
    return (floats - context @ affine.offset.T) @ np.linalg.pinv(affine.basis, 1e-9).T


def widths(floats: int, codes: int) -> tuple[int, int]:
    """The padded numbers of floats and codes. Each width is compiled once."""
    width = devices.bucket(max(floats, 2 * codes), least=16)
    return width, width // 2


def widths_of(signature: Signature, language: Language) -> tuple[int, int]:
    return widths(*map(len, signature_types(signature, language)))


def constraints_of(
    affine: AffineMacro, tolerance: float, padded: tuple[int, int] | None = None
) -> Constraints:
    floats, codes = len(affine.basis), len(affine.link)
    width, code_width = padded or widths(floats, codes)
    # `basis @ pinv(basis)`, without the inverse.
    directions, strengths, _ = np.linalg.svd(affine.basis, full_matrices=False)
    spanned = directions[:, strengths > 1e-9 * strengths.max(initial=0)]
    complement = np.eye(floats) - spanned @ spanned.T
    residual_map = np.zeros((width, width + affine.offset.shape[1]), np.float32)
    residual_map[:floats, :floats] = complement
    residual_map[:floats, width:] = -complement @ affine.offset
    tolerances = np.full(width, tolerance + ROUNDING, np.float32)
    tolerances[:floats][affine.counts] = COUNT_TOLERANCE
    constant, link = np.zeros(code_width, np.int32), np.arange(code_width, dtype=np.int32)
    constant[:codes], link[:codes] = affine.constant, affine.link
    return Constraints(residual_map, tolerances, constant, link)


def tile_of(
    lines: Lines,
    rows: Int[np.ndarray, "windows length"],
    signature: Signature,
    language: Language,
    padded: tuple[int, int] | None = None,
) -> Tile:
    """Gathers the arguments of some windows."""
    floats = window_floats(lines, rows, signature, language)
    codes = window_codes(lines, rows, signature, language)
    context = window_context(lines, rows)
    width, code_width = padded or widths(floats.shape[1], codes.shape[1])
    tile = Tile(
        np.zeros((width + context.shape[1], len(rows)), np.float32),
        np.zeros((code_width, len(rows)), np.int16),
    )
    tile.values[: floats.shape[1]], tile.values[width:] = floats.T, context.T
    tile.codes[: codes.shape[1]] = codes.T
    return tile


def code_mismatches(
    constant: Int[AnyArray, " codes"],
    link: Int[AnyArray, " codes"],
    codes: Int[AnyArray, "codes windows"],
) -> Bool[Array, "codes windows"]:
    """Where a window's discrete arguments are not what a macro can produce."""
    # A parameter names an object made before the call; those of the window have negative codes.
    parameter_fails = (codes != codes[link]) | (codes < 0)
    return jnp.where((constant == FREE)[:, None], parameter_fails, codes != constant[:, None])


def match(macro: Constraints, windows: Tile) -> Float[Array, " windows"]:
    """The sum of a macro's absolute residuals in each window; infinite where it does not fit.

    The residuals are those of the parameters' least-squares values. A macro fits if none is past
    the tolerance, and the window has the macro's counts, choices and references.
    """
    # Accelerators round float32 products to fewer bits unless told not to, which would move
    # residuals across the tolerance.
    residuals = jnp.abs(jnp.matmul(macro.residual_map, windows.values, precision="highest"))
    errors = jnp.where(residuals <= macro.tolerance[:, None], residuals, jnp.inf)
    mismatches = jnp.where(code_mismatches(macro.constant, macro.link, windows.codes), jnp.inf, 0)
    return sum_rows(errors) + sum_rows(mismatches)


def sum_rows(rows: Float[Array, "rows columns"]) -> Float[Array, " columns"]:
    """`rows.sum(axis=0)`, written out: on a CPU that fuses into one vectorised pass."""
    return sum(rows[1:], start=rows[0])
