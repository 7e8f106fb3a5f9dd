"""Macros and programs as arrays, for those who call the matcher from their own JAX code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from shapemod_jax import devices
from shapemod_jax.errors import InputError
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.program import Program
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.scoring import matching
from shapemod_jax.scoring.objective import STANDARD, Objective


class MatchInputs(NamedTuple):
    """The two arguments of `match`, and where each window comes from."""

    macros: matching.Constraints  # A pytree, with the library's macros along its first axes.
    windows: matching.Tile  # A pytree, with the windows along its last axes.
    program: Int[np.ndarray, " windows"]  # An index into the programs.
    lines: list[tuple[Call, ...]]  # What each window covers.


def match_inputs(
    programs: Sequence[Program], library: Library, *, objective: Objective = STANDARD
) -> MatchInputs:
    """Lays out a library's macros, but for its helpers, and every window that one could fit.

    A window is a run of lines that is consecutive in some valid order and spelling of a
    sub-program. Those are listed whose commands are the commands of one of the macros.
    """
    if not library.callable:
        raise InputError("the library has no macros")
    prepared = prepare(programs, objective)
    expanded, corpus = prepared.programs, prepared.corpus
    language, lines = corpus.language, corpus.lines
    if library.language != language:
        raise InputError("the library is for another language than the programs")
    affine = [matching.affine_of(macro, language) for macro in library.callable]
    signatures = list(dict.fromkeys(macro.signature for macro in affine))
    # All share one width. One more code names the signature, so that a macro fits no other's.
    floats, codes = max(len(m.basis) for m in affine), max(len(m.link) for m in affine)
    padded = matching.widths(floats, codes + 1)

    constraints = [matching.constraints_of(macro, objective.tolerance, padded) for macro in affine]
    macros = devices.stack(constraints)
    macros.constant[:, -1] = [signatures.index(macro.signature) for macro in affine]

    tiles, covered = [], []
    for index, signature in enumerate(signatures):
        rows = corpus.windows(signature).lines
        tiles.append(matching.tile_of(lines, rows, signature, language, padded))
        tiles[-1].codes[-1] = index
        covered += rows.tolist()

    program_of = np.repeat(np.arange(len(expanded)), [len(p.subprograms) for p in expanded])
    segments = lines.segment[[row[0] for row in covered]]
    return MatchInputs(
        macros,
        matching.Tile(*map(np.hstack, zip(*tiles, strict=True))),
        program_of[lines.subprogram[segments]],
        [tuple(lines.calls[line] for line in row) for row in covered],
    )
