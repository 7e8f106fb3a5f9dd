"""What discovery copies to the host, with an accelerator's settings forced on CPU devices."""

import os
import subprocess
import sys
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import shapemod_jax as sm
from experiments import transfers
from shapemod_jax import devices
from shapemod_jax.discovery import loop
from shapemod_jax.discovery.default.method import DefaultMethod, Settings
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.scoring import bulk_matching, matching
from shapemod_jax.scoring.corpus import Corpus
from shapemod_jax.scoring.lines import as_written

ACCELERATOR = 256  # Megabytes.


def jobs_and_answers(corpus, sizes):
    """For each count of macros and of windows, a job, and its errors from one plain call."""
    library = sm.parse_library("""
def squarish(w, h):
    a = Cuboid(w, h, w, True)

def flat(w, d):
    a = Cuboid(w, 0.05, d, True)
""")
    affines = [matching.affine_of(macro, corpus.language) for macro in library.macros]
    signature, rng = affines[0].signature, np.random.default_rng(0)
    rows = corpus.windows(signature).lines
    tile = matching.tile_of(corpus.lines, rows, signature, corpus.language)
    pool = [matching.constraints_of(a, tolerance) for a in affines for tolerance in (0.02, 0.2)]
    plain = np.asarray(jax.jit(jax.vmap(matching.match, (0, None)))(devices.stack(pool), tile))
    assert 0.1 < np.isfinite(plain).mean() < 0.9
    jobs, answers = [], []
    for macros, windows in sizes:
        which, where = rng.choice(len(pool), macros), rng.choice(len(rows), windows)
        batches = bulk_matching.upload(corpus.lines, rows[where], signature, corpus.language)
        jobs.append(bulk_matching.Job([pool[index] for index in which], batches))
        answers += list(plain[which][:, where])
    return jobs, answers


def fetched(sizes):
    """Checks the errors. Returns how often the host waited, and its bytes over the useful ones."""
    jobs, answers = jobs_and_answers(prepare(sm.furniture(6)).corpus, sizes)
    with mock.patch.object(jax, "device_get", wraps=jax.device_get) as spy:
        errors = list(bulk_matching.errors_of(jobs))
    for found, wanted in zip(errors, answers, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-6)
    copied = sum(page.nbytes for call in spy.call_args_list for page in call.args[0])
    return spy.call_count, copied / max(sum(answer.nbytes for answer in answers), 1)


def check_a_round():
    """Many signatures with a few macros each, and mostly far fewer windows than a tile."""
    waits, ratio = fetched([(4, windows) for windows in (0, 1, 7, 90, 333, 801, 2049, 5000)] * 2)
    assert waits == 1
    assert 1 <= ratio < 1.3


def test_a_round_is_one_fetch_with_little_padding(monkeypatch):
    monkeypatch.setattr(devices, "memory_budget", lambda: ACCELERATOR)
    check_a_round()


def check_a_discovery():
    """A whole run has about eight rounds, so a few hundred fetches leave 60 for each."""
    programs = sm.furniture(150)
    language = programs[0].library.language
    subprograms = [as_written(sub, language) for program in programs for sub in program.subprograms]
    shapes, nothing = np.arange(len(subprograms)), sm.Library(language)
    problem = loop.Problem(Corpus(subprograms, language), shapes, nothing, 10, 5, 0)
    with transfers.counting() as counts:
        [state] = loop.run(problem, DefaultMethod(problem, Settings(rounds=1)), loop.begin(problem))
    assert len(state.best.macros) > 5
    assert 10 < counts["fetches"] <= 60, counts
    assert 1 <= counts["fetched"] / counts["useful"] <= 3, counts


def check_a_few_items():
    """They fill a hundredth of an accelerator's chunks."""
    items = np.arange(50 * 1000, dtype=np.float32).reshape(50, 1000)
    with transfers.counting() as counts:
        np.testing.assert_array_equal(devices.map_chunks(jnp.negative, items, chunk=512), -items)
    assert counts["fetches"] == 1 and counts["fetched"] <= 2 * items.nbytes


def test_twelve_devices_fetch_seldom_and_little_padding():
    checks = "assert devices.mesh().size == 12; check_a_round(); check_a_discovery()"
    checks += "; check_a_few_items()"
    script = f"from {__name__} import *; {checks}"
    settings = {"JAX_NUM_CPU_DEVICES": "12", "SHAPEMOD_MEMORY_MB": str(ACCELERATOR)}
    environment = os.environ | settings | {"JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=240)


def test_a_full_buffer_is_fetched_and_used_again(monkeypatch):
    monkeypatch.setattr(devices, "memory_budget", lambda: 32)
    waits, ratio = fetched([(3, 10), (45, 1900), (50, 9000), (3, 0)])
    assert waits > 1
    assert ratio < 1.3


def test_no_windows_need_no_fetch():
    assert fetched([(2, 0)]) == (0, 0)
