"""Warm rates of executing and scoring, as a script that runs on any checkout of the package.

    PYTHONPATH=CHECKOUT python -P throughput.py PROGRAMS LIBRARY...

It prints JSON. No two of the libraries may share a macro, so that each is new to the scorer.
"""

import itertools
import json
import statistics
import sys
import time
from collections.abc import Callable, Sequence

import shapemod_jax as sm

_REPEATS = 5


def rate(amount: int, work: Callable[[], object], repeats: int = _REPEATS) -> float:
    """The median, after a first call that compiles."""
    work()
    moments = [time.perf_counter()]
    for _ in range(repeats):
        work()
        moments.append(time.perf_counter())
    return amount / statistics.median(b - a for a, b in itertools.pairwise(moments))


def measure(programs: Sequence[sm.Program], libraries: list[sm.Library]) -> dict[str, float]:
    scorer, subprograms = sm.Scorer(programs), sum(len(p.subprograms) for p in programs)
    return {
        "execute, from programs": rate(len(programs), lambda: sm.execute(programs)),
        "score a new library": rate(
            subprograms, lambda: scorer.score([libraries.pop()]), len(libraries) - 1
        ),
    }


if __name__ == "__main__":
    programs_path, *library_paths = sys.argv[1:]
    found = measure(sm.read_programs(programs_path), list(map(sm.read_library, library_paths)))
    print(json.dumps(found))
