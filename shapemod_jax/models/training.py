"""The training loop that every task shares: data, checkpoints, model selection and resuming."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np
from flax import nnx

from shapemod_jax import devices
from shapemod_jax.errors import InputError
from shapemod_jax.files import outputs
from shapemod_jax.files.inputs import PathLike
from shapemod_jax.hosts import agreement, termination
from shapemod_jax.language.library import Library
from shapemod_jax.language.program import Program
from shapemod_jax.language.program_text import format_calls
from shapemod_jax.models import folder, resuming, tasks, updates
from shapemod_jax.models.folder import Record
from shapemod_jax.models.journal import Journal
from shapemod_jax.models.preparing import written_within
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.pipeline.refactoring import MAX_DRIFT
from shapemod_jax.progress import Progress, silent
from shapemod_jax.settings import convert

_HELD_OUT = 0.05  # Of the programs, when no others are given to validate on.
_STRETCH = 20  # Steps between looks at the loss, each of which waits for the devices.


@outputs.claiming("out")
def train(
    programs: Sequence[Program],
    out: PathLike,
    *,
    task: str = "generate",
    library: Library | None = None,
    validation: Sequence[Program] | None = None,
    preset: str = "cpu",
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    max_drift: float | None = MAX_DRIFT,
    minutes: float | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    **options: Any,
) -> Record:
    """Trains a model into a folder, or carries on with the same run if the folder holds it.

    Args:
      programs: The shapes to learn from.
      out: The model folder.
      task: `generate` or `infer`.
      library: The macros that the model writes with. By default, those of the programs.
      validation: The shapes that select the checkpoint. By default, a twentieth is held out.
      preset: `cpu` or `paper`.
      settings: Values to use in place of the preset's, by name.
      seed: Decides the first weights, the batches and the shapes that are held out.
      max_drift: Refactoring moves no corner of a shape further. `math.inf` or `None` lifts it.
      minutes: Stops this sitting early, at a checkpoint that the next one starts from.
      overwrite: Starts afresh, in place of an earlier run. Other files in the folder stay.
      progress: Called with a line of text and the share that is done.
      **options: The task's own.
    """
    deadline = time.monotonic() + 60 * float(minutes) if minutes is not None else math.inf
    out, seed = Path(out), convert("seed", seed, like=0)
    chosen = tasks.preset(task, preset).changed(settings or {})
    stored = agreement.decide(lambda: resuming.look(out, overwrite=overwrite))
    if not programs:
        raise InputError("there are no programs to train on")
    found = Record(**stored) if stored else None
    if found and found.task == task:
        chosen = resuming.as_begun(found, preset, settings or {}) or chosen
    bound = resuming.bound_for(max_drift, found, out)

    progress("Preparing the programs", 0.0)
    library = library or programs[0].library
    programs, validation = _split(programs, validation, seed)
    given = "".join(map(format_calls, [*programs, *validation])) + repr(sorted(options))
    clouds = resuming.clouds_digest(options.get("clouds"), [*programs, *validation])
    programs, held = written_within(bound, library, programs)
    validation, also_held = written_within(bound, library, validation)
    vocabulary = Vocabulary.covering([*programs, *validation])
    record = Record(
        task,
        dataclasses.asdict(chosen),
        seed,
        data=resuming.digest(given + clouds),
        library=folder.library_digest(library),
        cuboids=vocabulary.cuboids,
        levels=vocabulary.levels,
        max_drift=bound,
        held=held + also_held,
    )
    agreement.check_same("the data or the settings", lambda: record)
    if found:
        record = resuming.same_run(out, found, record, resuming.digest(given))
        if record.finished:
            return record

    module = tasks.module(task)
    work = module.Task(chosen, vocabulary, programs, validation, **options)
    folder.begin(out, record, library)
    progress("Compiling", 0.0)
    run = _Run(out, record, chosen, work, module.build_model(chosen, vocabulary, nnx.Rngs(seed)))
    with contextlib.closing(run.journal), termination.postponed() as signalled:
        run.carry_on(deadline, signalled, progress)
    return run.record


class _Run:
    """A run from its last checkpoint on."""

    def __init__(
        self,
        out: Path,
        record: Record,
        settings: Settings,
        task: tasks.Task,
        model: nnx.Module,
    ) -> None:
        self.out, self.record, self.settings, self.task = out, record, settings, task
        self.graph, self.state = updates.initialise(model, settings)
        if record.step:
            restore = partial(folder.restore, out, record.step, "training", self.state)
            self.state = agreement.load(restore, like=self.state)
        self.state = devices.replicate(self.state)
        self.journal = Journal(out, record.step)
        self.saved_at = time.monotonic()

    def carry_on(self, deadline: float, signalled: threading.Event, progress: Progress) -> None:
        settings, step = self.settings, self.record.step
        advance = updates.compile_step(self.task, self.graph, settings)
        interval = math.ceil(settings.steps / settings.validations)
        first: tuple[int, float] | None = None  # The pace is taken from after compilation.
        while step < settings.steps:
            due = min((step // interval + 1) * interval, settings.steps)
            end = min((step // _STRETCH + 1) * _STRETCH, due)
            history = []
            for index in range(step, end):
                drawn = devices.split(updates.draw(self.task, settings, self.record.seed, index))
                rate = updates.learning_rate(settings, index)
                self.state, terms = advance(self.state, drawn, rate)
                history.append(terms)
            step, history = end, jax.device_get(history)
            means = {name: float(np.mean([terms[name] for terms in history])) for name in terms}
            self._check(means["loss"], step)
            self.journal.log(step, {**_prefixed("train", means), "learning_rate": float(rate)})

            late, warned = agreement.in_any(time.monotonic() >= deadline, signalled.is_set())
            if warned and step < due:
                self._save_and_leave(step)
            if step == due or late:
                self._checkpoint(step)
            text = f"Step {step:,} of {settings.steps:,}, loss {means['loss']:.2f}"
            if first:
                left = (time.monotonic() - first[1]) / (step - first[0]) * (settings.steps - step)
                text += f", {max(min(left, deadline - time.monotonic()), 0) / 60:.1f} min left"
            first = first or (step, time.monotonic())
            progress(text, step / settings.steps)
            if warned and step < settings.steps:
                self._leave()
            if late:
                return

    def _checkpoint(self, step: int) -> None:
        model = nnx.merge(self.graph, self.state.parameters, self.state.others, copy=True)
        model.eval()
        self._check_state(step)
        measures = {name: float(value) for name, value in self.task.validate(model).items()}
        self._check(measures["score"], step)
        self.journal.log(step, _prefixed("validation", measures))

        record = self._record_at(step)
        if record.best_score is None or measures["score"] < record.best_score:
            record = dataclasses.replace(record, best_step=step, best_score=measures["score"])
            folder.save(self.out, step, "model", nnx.state(model))
        if not record.finished:
            folder.save(self.out, step, "training", self.state)
        self.journal.illustrate(step, self.task.sheet(model))
        folder.commit(self.out, record)
        self.record = record

    def _save_and_leave(self, step: int) -> NoReturn:
        """A kill is seconds away, so there is no validation."""
        self._check_state(step)
        self.record = self._record_at(step)
        folder.save(self.out, step, "training", self.state)
        folder.commit(self.out, self.record)
        self._leave()

    def _leave(self) -> NoReturn:
        agreement.in_any(True)  # The others wait until process 0 has saved.
        saved = f"Step {self.record.step:,} is saved"
        raise termination.Terminated(f"{saved}; the same command, without --overwrite, carries on.")

    def _record_at(self, step: int) -> Record:
        seconds = self.record.seconds + time.monotonic() - self.saved_at
        self.saved_at = time.monotonic()
        return dataclasses.replace(self.record, step=step, seconds=round(seconds, 1))

    def _check_state(self, step: int) -> None:
        self._check(sum(np.sum(x) for x in jax.device_get(jax.tree.leaves(self.state))), step)

    def _check(self, value: float, step: int) -> None:
        if not math.isfinite(value):
            last = self.record.step
            kept = f"the checkpoint of step {last:,} is kept" if last else "nothing was saved"
            cause = f"the loss was not finite by step {step:,}, so training stopped and {kept}"
            raise InputError(f"{cause}; try a lower learning_rate", file=self.out)


def _split(
    programs: Sequence[Program], validation: Sequence[Program] | None, seed: int
) -> tuple[Sequence[Program], Sequence[Program]]:
    if validation:
        return programs, validation
    if len(programs) < 2:
        raise InputError("training needs at least two programs, as one is held out")
    count = math.ceil(_HELD_OUT * len(programs))
    held, kept = np.split(np.random.default_rng(seed).permutation(len(programs)), [count])
    return [programs[index] for index in sorted(kept)], [programs[index] for index in held]


def _prefixed(group: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{group}/{name}": value for name, value in values.items()}
