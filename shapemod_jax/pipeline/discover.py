"""Discovery from end to end: programs in, a named library and the refactored programs out."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence

import numpy as np

from shapemod_jax.discovery import loop, methods
from shapemod_jax.discovery.default import method as default
from shapemod_jax.discovery.factoring import factor
from shapemod_jax.errors import InputError
from shapemod_jax.files import outputs
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.language import naming
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Library
from shapemod_jax.language.library_text import format_library, parse_library
from shapemod_jax.language.program import Program
from shapemod_jax.layout.language import LAYOUT
from shapemod_jax.naming.macros import name_macros
from shapemod_jax.pipeline import runs
from shapemod_jax.pipeline.preparing import Prepared, common_language, default_objective, prepare
from shapemod_jax.pipeline.reducing_drift import reduce_drift
from shapemod_jax.pipeline.refactoring import MAX_DRIFT, refactor_prepared
from shapemod_jax.pipeline.runs import Discovery
from shapemod_jax.pipeline.scoring import score_prepared
from shapemod_jax.progress import Progress, silent
from shapemod_jax.scoring.objective import STANDARD, Objective
from shapemod_jax.settings import changed, convert
from shapemod_jax.shapes import execution
from shapemod_jax.shapes.language import ShapeLanguage

# The default `min_shapes`. In Layout a small collection gets one for every 25 programs, 3 at least.
_MIN_SHAPES, _SHAPES_A_USE, _FEWEST_SHAPES = 20, 25, 3


@outputs.claiming("out")
def discover(
    programs: Sequence[Program],
    *,
    out: PathLike | None = None,
    method: str = "default",
    effort: int = 1,
    seed: int = 0,
    library: Library | None = None,
    layout: bool = False,
    objective: Objective | None = None,
    max_parameters: int = 10,
    min_shapes: int | None = None,
    max_drift: float | None = MAX_DRIFT,
    settings: Mapping[str, object] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Discovery:
    """Finds macros that make the programs short.

    Args:
      programs: In any one language.
      out: A run folder to write. It holds the best library so far after every round, and a run
        that was stopped goes on from there when it is given the same arguments again.
      method: `default`, `paper` or `baseline`.
      effort: 1, 2 or 3. The default method searches two to three times as long at each one.
      seed: The same seed gives the same library.
      library: Macros to start from. They are kept as they are.
      layout: Convert the programs to Layout, whose macros suit editing, and discover there.
      objective: What to minimise. Without it, the language's own weights.
      max_parameters: For each new macro. The baseline has no such cap.
      min_shapes: A new macro must fit at least this many programs. Without it, 20, or in Layout
        a twenty-fifth of a smaller collection.
      max_drift: No corner of a refactored shape moves further than this.
      settings: Changes to the method's own settings, such as `{"rounds": 5}`.
      overwrite: Start afresh in `out`, replacing the files of an earlier run.
      progress: Called with a line of text and the share of the work that is done.
    """
    language = _language(programs, library, layout=layout)
    start = library if library and library.macros else Library(language)
    plans = methods.plans(method, language, convert("effort", effort, like=1), settings or {})
    if min_shapes is None:
        suited = max(len(programs) // _SHAPES_A_USE, _FEWEST_SHAPES)
        min_shapes = min(suited, _MIN_SHAPES) if language == LAYOUT else _MIN_SHAPES
    max_drift = convert("max_drift", math.inf if max_drift is None else max_drift, like=0.1)
    seed = convert("seed", seed, like=0)
    max_parameters = convert("max_parameters", max_parameters, like=10)
    min_shapes = convert("min_shapes", min_shapes, like=20)
    objective = changed(STANDARD, dataclasses.asdict(objective or default_objective(language)))
    request = {
        "method": method,
        "seed": seed,
        "objective": dataclasses.asdict(objective),
        "max_parameters": max_parameters,
        "min_shapes": min_shapes,
        "inputs": _digest(programs, library),
    }
    # Stored only where they are not the default, so that a run folder without them still matches.
    if language != programs[0].library.language:
        request["language"] = language.name
    if max_drift != MAX_DRIFT:
        request["max_drift"] = str(max_drift)
    requests = [{**request, "settings": plan.recorded} for plan in plans]
    folder = runs.RunFolder(out, requests, programs, overwrite=overwrite)
    build, chosen, _ = plans[folder.version]
    if folder.history:
        progress("This run is finished already, so its folder is left as it is", 1.0)
        stored = folder.library(language)
        return _finish(
            prepare(programs, objective, language), stored, stored, folder.history, max_drift
        )
    if language != programs[0].library.language:
        execution.compile_early(language)
    if isinstance(chosen, default.Rounds):
        default.compile_early(language)
    progress(f"Preparing {len(programs):,} programs", 0.0)
    prepared = prepare(programs, objective, language)
    corpus = prepared.corpus
    shapes = np.repeat(np.arange(len(programs)), [len(p.subprograms) for p in prepared.programs])
    problem = loop.Problem(corpus, shapes, start, max_parameters, min_shapes, seed)
    searcher = build(problem, chosen)

    state = folder.restore(corpus.language) or loop.begin(problem)
    folder.save(state, searcher.result(state))
    for state in loop.run(problem, searcher, state):  # noqa: B020
        best = searcher.result(state)
        folder.save(state, best)
        lowest = state.objectives[state.libraries.index(best)]
        text = f"objective {state.objectives[0]:.2f} -> {lowest:.2f}, {len(best.public)} macros"
        rounds = searcher.rounds(state)
        progress(f"Round {state.round}/{rounds}: {text}", 0.9 * state.round / rounds)

    result = searcher.result(state)
    if (
        isinstance(chosen, default.Settings)
        and isinstance(language, ShapeLanguage)
        and not language.refits
    ):
        progress("Measuring drift", 0.9)
        result = reduce_drift(
            result,
            prepared,
            enough=chosen.drift,
            kept=len(start.macros),
            max_parameters=max_parameters,
        )
    progress("Refactoring and naming", 0.95)
    # The paper's macros call each other already. In Layout a macro is named as a thing, and a
    # body such as `bottom = stretcher(...)` would mislead.
    if method != "paper" and not language.has_dimensions:
        result = factor(result, len(start.macros), objective)
    found = _finish(prepared, result, start, state.objectives, max_drift)
    folder.finish(state, found, prepared.programs)
    progress(f"Objective {found.before.objective:.2f} -> {found.after.objective:.2f}", 1.0)
    return found


def _language(programs: Sequence[Program], library: Library | None, *, layout: bool) -> Language:
    """The language to discover in."""
    written_in = common_language(programs)
    if not layout:
        return library.language if library else written_in
    if library and library.macros and library.language != LAYOUT:
        raise InputError(f"the library's macros are in {library.language.name}, not in Layout")
    return LAYOUT


def _digest(programs: Sequence[Program], library: Library | None) -> str:
    """Tells one run's inputs from another's."""
    digest = hashlib.sha256(format_library(library).encode() if library else b"")
    for program in programs:
        digest.update(repr(program).encode(errors="replace"))
    return digest.hexdigest()


def _finish(
    prepared: Prepared,
    library: Library,
    start: Library,
    history: tuple[float, ...],
    max_drift: float,
) -> Discovery:
    """Refactors the programs, and names the macros that are not in the starting library."""
    language = library.language
    refactoring = refactor_prepared(prepared, library, max_drift)
    programs, roles = refactoring.with_roles()
    new = [macro.name for macro in library.macros[len(start.macros) :]]
    library, names = name_macros(library, new, programs, roles)
    library = parse_library(format_library(library), language)  # Exactly what its file will say.
    before, after = score_prepared(prepared, [Library(language), library])
    return Discovery(
        library,
        [naming.follow(program, library, names) for program in programs],
        before,
        after,
        history,
        refactoring.drifts,
        prepared.bounded,
        refactoring.held,
    )
