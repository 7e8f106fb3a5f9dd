"""What discovery finds, and the folder that holds it while it runs and when it is done."""

import contextlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from shapemod_jax import devices, limits
from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.assembly.notation import format_notation
from shapemod_jax.discovery.loop import State
from shapemod_jax.errors import InputError
from shapemod_jax.files import inputs, manifest, outputs, provenance
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.hosts import agreement
from shapemod_jax.language import syntax
from shapemod_jax.language.grammar import Language
from shapemod_jax.language.library import Library
from shapemod_jax.language.library_text import format_library, parse_library
from shapemod_jax.language.program import Program
from shapemod_jax.pipeline.loading import LIBRARY_FILE, read_library, write_programs
from shapemod_jax.pipeline.report import format_report
from shapemod_jax.pipeline.scoring import Score
from shapemod_jax.shapes import parameters
from shapemod_jax.shapes.language import tabulate
from shapemod_jax.shapes.sliders import measure_sliders

FORMAT = 1  # Of `summary.json` and `checkpoint.json`.
CHECKPOINT, SUMMARY, REPORT = "checkpoint.json", "summary.json", "report.html"
PROGRAMS, NOTATION, SET_ASIDE = "programs", "shapemod_dsl.py", ".earlier-programs"
_SLIDER_SAMPLE = 30  # Programs.
_SLIDER_WORK = 10**6  # Floats times pairs of leaves.


@dataclass(frozen=True)
class Discovery:
    """The result of a run."""

    library: Library
    programs: list[Program]  # Refactored with the library.
    before: Score  # With no macros.
    after: Score
    history: tuple[float, ...]  # The objective at the start and after each round.
    drifts: np.ndarray | None  # How far the worst corner moved, in each shape.
    bounded: list[str]  # The programs that were too large for all their orders to be searched.
    held: int = 0  # How many shapes would have drifted past the bound, and were covered again.


class RunFolder:
    """With no path, it keeps nothing. Process 0 alone reads and writes it, and tells the rest.

    A run is known by its request. `requests` are today's and then the forms that earlier versions
    gave the same one, and `version` says which of them the folder holds.
    """

    def __init__(
        self,
        path: PathLike | None,
        requests: Sequence[Mapping[str, Any]],
        programs: Sequence[Program],
        *,
        overwrite: bool,
    ) -> None:
        self._path = None if path is None else Path(path)
        self._requests = json.loads(json.dumps(requests))
        agreement.check_same("the programs or the settings", lambda: self._requests[0])
        self._saved, history, self._request = agreement.decide(
            lambda: self._look(programs, overwrite=overwrite)
        )
        self.version: int = self._requests.index(self._request)
        self.history = tuple(history)  # Not empty if it holds this very run, finished.

    def library(self, language: Language) -> Library:
        """That of the finished run."""
        path = self._path
        assert path is not None
        text = agreement.decide(lambda: format_library(read_library(path, language)))
        return parse_library(text, language)

    def restore(self, language: Language) -> State | None:
        """The state that a stopped run left."""
        if self._saved is None or self._path is None:
            return None
        try:
            texts = [*self._saved["libraries"], self._saved["reserve"]]
            *libraries, reserve = (parse_library(text, language) for text in texts)
            objectives = (float(self._saved["objectives"][i]) for i in range(len(libraries)))
            return State((libraries[0], *libraries[1:]), tuple(objectives), reserve)
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            raise _damaged(self._path) from None

    def save(self, state: State, best: Library, finished: Library | None = None) -> None:
        """Writes the checkpoint, then the best library so far."""
        if self._path is None or not devices.is_writer():
            return
        record = {
            "format": FORMAT,
            "request": self._request,
            "objectives": state.objectives,
            "libraries": list(map(format_library, state.libraries)),
            "reserve": format_library(state.reserve),
            "finished": finished and format_library(finished),
        }
        outputs.write_file(self._path / CHECKPOINT, json.dumps(record, indent=1), overwrite=True)
        outputs.write_file(
            self._path / LIBRARY_FILE, format_library(finished or best), overwrite=True
        )

    def finish(self, state: State, found: Discovery, originals: Sequence[Program]) -> None:
        """Writes the results, and only then gives up the checkpoint."""
        if self._path is None:
            return
        summary = summarise(found, self._request)
        # Its pictures execute shapes, and every process must take part in a kernel.
        report = format_report(summary, found.library, found.programs, originals)
        if not devices.is_writer():
            return
        self.save(state, found.library, found.library)
        with outputs.write_folder(self._path, overwrite=True) as folder:
            write_programs(folder / PROGRAMS, found.programs)
            files = {SUMMARY: json.dumps(summary, indent=2) + "\n", REPORT: report}
            if found.library.language == SHAPE_ASSEMBLY:
                try:
                    files[NOTATION] = format_notation(found.library)
                except InputError as error:  # A user's own macro may not fit that notation.
                    files[NOTATION] = f"# Not written: {error}\n"
            for name, text in files.items():
                (folder / name).write_bytes(text.encode(errors="replace"))
            _set_aside_unlisted(self._path, {program.name for program in found.programs})
        (self._path / CHECKPOINT).unlink()

    def _look(
        self, programs: Sequence[Program], *, overwrite: bool
    ) -> tuple[dict[str, Any] | None, list[float], dict[str, Any]]:
        """The checkpoint of a stopped run, the history of a finished one, and the request."""
        if self._path is None:
            return None, [], self._requests[0]
        stopped = not overwrite and (self._path / CHECKPOINT).is_file()
        if not (overwrite or stopped) and (finished := self._finished_run(self._path)):
            return None, *finished
        names = [CHECKPOINT, SUMMARY, REPORT, NOTATION, LIBRARY_FILE]
        names += [f"{PROGRAMS}/{program.name}.txt" for program in programs]
        outputs.check_free(self._path, overwrite=overwrite or stopped, names=names)
        saved = self._read_checkpoint(self._path) if stopped else None
        return saved, [], saved["request"] if saved else self._requests[0]

    @provenance.untracked()
    def _finished_run(self, path: Path) -> tuple[list[float], dict[str, Any]] | None:
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            summary = json.loads(inputs.read_text(path / SUMMARY, limit=limits.ARCHIVE_BYTES))
            if summary["request"] in self._requests and summary["history"]:
                return list(map(float, summary["history"])), summary["request"]
        return None

    @provenance.untracked()
    def _read_checkpoint(self, path: Path) -> dict[str, Any]:
        try:
            saved = json.loads(inputs.read_text(path / CHECKPOINT, limit=limits.ARCHIVE_BYTES))
            is_newer, request = saved["format"] > FORMAT, saved["request"]
            written = [*saved["libraries"], saved["finished"]]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise _damaged(path) from None
        if is_newer:
            raise InputError(
                "was written by a newer version; please upgrade", file=path / CHECKPOINT
            )
        if request not in self._requests:
            cause = "holds an unfinished run with other programs or settings"
            raise InputError(f"{cause}; repeat those, or pass --overwrite", file=path)
        if (path / LIBRARY_FILE).exists() and inputs.read_text(path / LIBRARY_FILE) not in written:
            cause = "was edited after the run stopped; move it elsewhere, and the run can go on"
            raise InputError(cause, file=path / LIBRARY_FILE)
        return saved


def summarise(found: Discovery, request: Mapping[str, Any]) -> dict[str, Any]:
    """The content of `summary.json`."""
    drift = None
    if found.drifts is not None:
        figures = np.percentile(found.drifts, [50, 99, 100]).round(5).tolist()
        drift = dict(zip(("median", "99th_percentile", "maximum"), figures, strict=True))
        drift |= {"shapes": len(found.drifts), "held": found.held}
    return {
        "format": FORMAT,
        "language": found.library.language.name,
        "shapes": len(found.programs),
        "subprograms": len(found.after.costs),
        "objective": found.after.figures()["objective"],
        "before": found.before.figures(),
        "after": found.after.figures(),
        "uses": found.after.uses,
        "drift": drift,
        "sliders": _sliders(found.programs) if drift else None,
        "history": [round(objective, 4) for objective in found.history],
        "bounded": found.bounded,
        "request": request,
    }


def _sliders(programs: Sequence[Program]) -> dict[str, float] | None:
    """The slider measures of an even sample, leaving out shapes too large to measure quickly."""
    places = np.unique(np.linspace(0, len(programs) - 1, _SLIDER_SAMPLE, dtype=int))
    sample = [
        program
        for program in (programs[place] for place in places)
        if len(parameters.sites(program)) * len(tabulate(program).paths) ** 2 <= _SLIDER_WORK
    ]
    if not sample:
        return None
    measures = measure_sliders(sample)._asdict()
    return {"shapes": len(sample), **{name: round(value, 4) for name, value in measures.items()}}


def _set_aside_unlisted(path: Path, replaced: Collection[str]) -> None:
    """Moves the left-over programs of a finished run that has no manifest to a hidden folder.

    They call macros that are gone. Its programs are taken to be the oldest files that bear our
    mark, as many as it had shapes. That is no proof that they are ours, so none is deleted.
    """
    if (path / manifest.MANIFEST).exists():
        return
    with provenance.untracked():
        try:
            summary = json.loads(inputs.read_text(path / SUMMARY, limit=limits.ARCHIVE_BYTES))
            shapes = int(summary["shapes"]) if "request" in summary else 0
        except (ValueError, LookupError, TypeError, RecursionError):
            return
        marked = list(filter(_is_marked, (path / PROGRAMS).glob("*.txt")))
    for file in sorted(marked, key=lambda file: file.stat().st_mtime_ns)[:shapes]:
        aside = path / SET_ASIDE / file.name
        if not (file.stem in replaced or provenance.is_input(file) or aside.exists()):
            aside.parent.mkdir(exist_ok=True)
            file.rename(aside)


def _is_marked(file: Path) -> bool:
    try:
        return syntax.marked_kind(inputs.read_text(file)) == "program"
    except InputError:
        return False


def _damaged(path: Path) -> InputError:
    return InputError("is damaged; pass --overwrite to start again", file=path / CHECKPOINT)
