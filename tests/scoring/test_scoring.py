import csv
from collections import defaultdict

import jax
import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.scoring import matching, windows
from shapemod_jax.scoring.objective import STANDARD
from shapemod_jax.scoring.pool import Pool
from tests.reference.scorer import best_cost
from tests.scoring.random_programs import PAIR, random_library, random_program


def posts(places):
    rows = [f"Cuboid(0.02, 1, 0.02, True)\nsqueeze(bbox, bbox, top, {u}, 0.5)" for u in places]
    return sm.parse_program("\n".join(["bbox = Cuboid(1, 1, 1, True)", *rows]), "posts")


@pytest.fixture(scope="module")
def scorer():
    rng = np.random.default_rng(0)
    return sm.Scorer([random_program(rng, f"shape{index}") for index in range(60)])


@pytest.mark.parametrize(("seed", "bridging"), [(1, False), (2, False), (3, True), (4, True)])
def test_costs_equal_a_brute_force_over_all_orders(scorer, seed, bridging):
    library = random_library(np.random.default_rng(seed), scorer.programs, bridging=bridging)
    base, score = scorer.score([sm.Library(library.language), library])
    expected = [
        best_cost(subprogram, library) for subprogram in prepare(scorer.programs).corpus.subprograms
    ]
    np.testing.assert_allclose(score.costs, expected, atol=2e-3)
    assert score.objective == pytest.approx(25 + np.mean(expected), abs=1e-3)
    assert (score.costs < base.costs).mean() > 0.5


def test_slack_gives_the_gain_of_a_macro_that_is_used_once(scorer):
    corpus = prepare(scorer.programs).corpus
    library = random_library(np.random.default_rng(5), scorer.programs, bridging=False)
    matches = corpus.matches(library.callable)
    present, candidates = matches[:8], matches[8:]
    pool, [before] = Pool(corpus, matches), corpus.costs([present])
    [slack], ([cost], [summed]) = pool.slacks([range(8)]), pool.gains([range(8)])
    assert cost == pytest.approx(before.mean(), abs=1e-3)
    afters = corpus.covers([*present, candidate] for candidate in candidates)
    exact = 0
    for candidate, after, mean_gain in zip(candidates, afters, summed[8:], strict=True):
        margins = slack.at(corpus.places(candidate.signature, candidate.window))
        gains = np.zeros(len(before))
        np.maximum.at(gains, candidate.segment, margins - candidate.step_costs.price)
        best = defaultdict(float)
        groups = corpus.groups(candidate.signature, candidate.window)
        for group, margin in zip(groups, margins - candidate.step_costs.price, strict=True):
            best[group] = max(best[group], margin)
        assert mean_gain == pytest.approx(sum(best.values()) / len(before), abs=1e-3)
        used = candidate.segment[after.match[after.function == len(corpus.commands) + 8]]
        once = np.bincount(used, minlength=len(before)) <= 1
        np.testing.assert_allclose(gains[once], (before - after.costs)[once], atol=2e-3)
        exact += np.count_nonzero(gains[once])
    assert exact > 20


@pytest.mark.parametrize("category", ["chair", "table", "storage"])
def test_every_real_subprogram_has_its_reference_cost(data, val, published, category):
    with (data / f"scores/{category}_val.csv").open() as file:
        rows = {(row["shape"], row["assembly"]): row for row in csv.DictReader(file)}
    keys = [(p.name, sub.name) for p in val[category] for sub in p.subprograms]
    libraries = {
        "no_macros": val[category][0].library,
        "published": published[category],
        "cross_cat": published["cross_cat"],
    }
    for column, score in zip(libraries, sm.score(val[category], libraries.values()), strict=True):
        expected = [float(rows[key][column]) for key in keys]
        np.testing.assert_allclose(score.costs, expected, atol=5e-3)


def test_counts_are_those_of_the_refactored_programs(scorer):
    library = random_library(np.random.default_rng(1), scorer.programs, bridging=False)
    [score] = scorer.score([library])
    parts = score.calls * 8 + score.references * 8 + score.floats
    parts += score.choices * 0.5 + score.booleans * 0.25
    exact = sm.Objective(error=0)
    [free] = sm.score(scorer.programs, [library], objective=exact)
    assert free.costs.mean() - 1e-3 <= parts <= score.costs.mean()
    assert sum(score.uses.values()) == round(score.calls * len(scorer.programs))


def test_a_library_of_short_macros_compiles_nothing_and_a_shared_macro_is_matched_once(
    scorer, monkeypatch
):
    library = random_library(np.random.default_rng(6), scorer.programs, bridging=False)
    [whole] = scorer.score([library])
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    monkeypatch.setattr(matching, "constraints_of", None)
    parts = scorer.score(sm.Library(library.language, library.macros[i:]) for i in range(10))
    assert not [name for name in events if "compile" in name]
    assert parts[0].objective == whole.objective
    assert (parts[9].costs >= whole.costs).all()


def test_twelve_free_blocks_are_searched_exactly():
    # Each post's mirror image is as far from it as it can be.
    places = [0.0, 0.08, 0.16, 0.24, 0.32, 0.4]
    scorer = sm.Scorer([posts([*places, *(1 - u for u in places)])])
    [score] = scorer.score([sm.parse_library(PAIR)])
    assert score.costs[0] == pytest.approx(6 * 10, abs=1e-3)
    assert scorer.bounded == []


def test_thirty_free_blocks_are_searched_within_bounds_and_say_so():
    scorer = sm.Scorer([posts([0.2, 0.8] * 15)])
    [score] = scorer.score([sm.parse_library(PAIR)])
    assert score.costs[0] == pytest.approx(15 * 10, abs=1e-3)
    assert scorer.bounded == ["posts"]


def test_a_long_macro_on_many_free_blocks_is_bounded_too(monkeypatch):
    monkeypatch.setattr(windows, "MOST_WINDOWS", 2000)
    body = "    Cuboid(w, 1, w, True)\n    squeeze(bbox, bbox, top, 0.5, 0.5)\n"
    scorer = sm.Scorer([posts([0.5] * 8)])
    [score] = scorer.score([sm.parse_library(f"def eight(w):\n{body * 8}")])
    assert score.costs[0] == pytest.approx(STANDARD.call + 1, abs=1e-3)
    assert scorer.bounded == ["posts"]
