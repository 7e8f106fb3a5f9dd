"""The benchmark's measurements within one process: cold, warm, and in plain NumPy."""

import time
import tracemalloc
from collections.abc import Callable, Iterator, Sized
from contextlib import contextmanager

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

import shapemod_jax as sm
from experiments.common import workloads
from experiments.common.experiment import Experiment
from experiments.common.tables import Row
from shapemod_jax import devices
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.scoring import bulk_matching, matching
from shapemod_jax.shapes import execution, packing
from shapemod_jax.shapes.language import language_of
from tests.reference import executor as plain_executor
from tests.reference import scorer as plain_scorer

_COMPILE = "backend_compile"
_REPEATS = 5
_PLAIN = 200  # Shapes or sub-programs that a baseline is timed on.
_PLAIN_BLOCKS = 5  # Listing every order of larger sub-programs takes hours, so it leaves them out.


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


@contextmanager
def cold_compilations() -> Iterator[list[float]]:
    """Sets the persistent cache aside, and yields a list that gains each compilation's seconds."""
    durations: list[float] = []

    def listen(event: str, duration_secs: float, **_: str | int) -> None:
        if _COMPILE in event:
            durations.append(duration_secs)

    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield durations
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
        jax.config.update("jax_enable_compilation_cache", was_enabled)
        compilation_cache.reset_cache()


def measure(experiment: Experiment, categories: list[str]) -> list[Row]:
    """Executing and scoring, for each category's train split."""

    def stage(name: str, count: int, work: Callable[[], object], plain: Callable[[], Sized]) -> Row:
        compiling.clear()
        first, warm = seconds(work), seconds(work, _REPEATS)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        started = time.perf_counter()
        plain_rate = len(plain()) / (time.perf_counter() - started)
        return {
            "stage": name,
            "first call, s": first,
            "compiling, s": sum(compiling),
            "warm, a second": round(count / warm),
            "NumPy, a second": round(plain_rate),
            "warm host peak, MB": peak // 2**20,
        }

    def of(category: str) -> list[Row]:
        programs, library = experiment.programs(category, "train"), experiment.published(category)
        executing = stage(
            f"execute {category}, shapes",
            len(programs),
            lambda: sm.execute(programs),
            lambda: list(map(plain_executor.execute, programs[:_PLAIN])),
        )
        shapes = language_of(programs[0]).join(programs)
        batches = [batch for batch, _ in packing.share_scenes(shapes)]
        from_arrays = stage(
            f"execute {category} from packed arrays, shapes",
            len(programs),
            lambda: list(map(execution.execute_packed, batches)),
            lambda: list(map(plain_executor.execute, programs[:_PLAIN])),
        )
        scorer, rng = sm.Scorer(programs), np.random.default_rng(0)
        subprograms = prepare(programs).corpus.subprograms
        small = [s for s in subprograms if len(s.needs) <= _PLAIN_BLOCKS][:_PLAIN]
        scoring = stage(
            f"score a new library on {category}, sub-programs",
            len(subprograms),
            lambda: scorer.score([workloads.unseen_library(library, rng)]),
            lambda: [plain_scorer.best_cost(subprogram, library) for subprogram in small],
        )
        return [executing, from_arrays, scoring]

    with cold_compilations() as compiling:
        return [row for category in categories for row in of(category)]


def rates(experiment: Experiment) -> list[Row]:
    """The matching kernel beside what the machine can do."""
    square = np.ones((2048, 2048), np.float32)
    ones = np.ones(2**26, np.float32)
    target = ones.copy()
    rows = [
        {
            "what": "NumPy matrix product",
            "GFLOP/s": 2 * 2048**3 / 1e9 / seconds(lambda: square @ square, 5),
        },
        {
            "what": "NumPy copy, read + written",
            "GB/s": 2 * ones.nbytes / 1e9 / seconds(lambda: np.copyto(target, ones), 5),
        },
    ]
    corpus = prepare(experiment.programs("table", "train")).corpus
    language, macro = corpus.language, experiment.published("table").flat["nfunc_19"]
    affine = matching.affine_of(macro, language)
    windows = corpus.windows(affine.signature).lines
    tiles = bulk_matching.upload(corpus.lines, windows, affine.signature, language)
    constraints = matching.constraints_of(affine, 0.05)
    padded = len(tiles) * devices.mesh().size * tiles[0].tiles.values.shape[-1]

    def kernel(macros: int) -> Row:
        job = bulk_matching.Job([constraints] * macros, tiles)
        took = seconds(lambda: list(bulk_matching.errors_of([job])), _REPEATS)
        return {
            "what": f"matcher, {macros} at once",
            "GFLOP/s": 2 * constraints.residual_map.size * padded * macros / 1e9 / took,
            "GB/s": sum(array.nbytes for batch in tiles for array in batch.tiles) / 1e9 / took,
            "million matches a second": padded * macros / 1e6 / took,
        }

    return [*rows, kernel(1), kernel(4)]
