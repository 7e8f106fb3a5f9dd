"""Decides whether a model folder holds the very run that is asked for."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from shapemod_jax import limits
from shapemod_jax.errors import InputError
from shapemod_jax.files import outputs, provenance
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.formats.clouds import find_clouds
from shapemod_jax.language.program import Program
from shapemod_jax.models import folder, tasks
from shapemod_jax.models.folder import Record
from shapemod_jax.models.settings import Settings
from shapemod_jax.pipeline.refactoring import MAX_DRIFT


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def clouds_digest(clouds: PathLike | None, programs: Sequence[Program]) -> str:
    """Of the bytes of the programs' clouds, wherever the folder is and whatever else it holds."""
    if not clouds:
        return ""
    files, running = find_clouds([clouds]), hashlib.sha256()
    for program in programs:
        if program.name in files:  # The task reports those that are missing.
            running.update(files[program.name].read())
    return running.hexdigest()


def look(out: Path, *, overwrite: bool) -> dict[str, Any] | None:
    """The fields of the folder's record, if there is a run to carry on with."""
    if overwrite or not (out / folder.RECORD).exists():
        outputs.check_free(out, overwrite=overwrite, names=(folder.RECORD, folder.LIBRARY))
        return None
    outputs.check_free(out, overwrite=True)
    with provenance.untracked():
        return dataclasses.asdict(folder.read_record(out))


def bound_for(max_drift: float | None, found: Record | None, out: Path) -> float:
    """The bound on drift, which must be that of the run in the folder. It is finite, for JSON."""
    wanted = math.inf if max_drift is None else float(max_drift)
    if not wanted >= 0:
        raise InputError(f"max_drift must be 0 or more, found {max_drift}")
    wanted = min(wanted, limits.MAGNITUDE)
    if found is None:
        return wanted
    if found.max_drift is None and wanted == MAX_DRIFT:
        wanted = limits.MAGNITUDE  # Format 1 had no bound, and the same command carries on.
    earlier = limits.MAGNITUDE if found.max_drift is None else found.max_drift
    if earlier != wanted:
        shown = math.inf if earlier == limits.MAGNITUDE else earlier
        cause = f"holds a run that differs in its max_drift, which is {shown:g}"
        raise InputError(f"{cause}; repeat that, or pass --overwrite", file=out)
    return wanted


def as_begun(found: Record, preset: str, changes: Mapping[str, object]) -> Settings | None:
    """A run's own settings, if they are what the same command meant before model format 3."""
    earlier = tasks.module(found.task).EARLIER_PRESETS[preset]
    stored = tasks.stored_settings(found.task, found.settings)
    with contextlib.suppress(InputError):  # Then the changes need today's preset.
        if earlier.changed(changes) == stored:
            return stored
    return None


def same_run(out: Path, found: Record, wanted: Record, without_clouds: str) -> Record:
    """The folder's record, if it is of the run that is asked for."""
    if found.data == without_clouds:  # Older folders leave the clouds out of the digest.
        found = dataclasses.replace(found, data=wanted.data)
    if found.task == wanted.task:
        stored = tasks.stored_settings(found.task, found.settings)
        found = dataclasses.replace(found, settings=dataclasses.asdict(stored))
    for name in ("task", "library", "seed", "data", "settings"):
        if getattr(found, name) != getattr(wanted, name):
            what = "data (its programs or clouds)" if name == "data" else name
            advice = "choose another path or pass --overwrite"
            raise InputError(f"holds a run that differs in its {what}; {advice}", file=out)
    return found
