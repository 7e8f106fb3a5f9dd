import itertools
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.discovery import methods
from shapemod_jax.discovery.factoring import factor
from shapemod_jax.discovery.template import macro_of, template_of
from shapemod_jax.language.linear import Linear
from shapemod_jax.naming.uses import find_uses
from shapemod_jax.pipeline.preparing import prepare
from shapemod_jax.pipeline.reducing_drift import reduce_drift
from shapemod_jax.scoring.matching import affine_of, signature_of
from shapemod_jax.scoring.objective import STANDARD
from tests.pipeline.test_refactoring import check_round_trip
from tests.scoring.random_programs import random_library, random_program

QUICK = {"rounds": 4}
FOUR_LEGS = ("Cuboid", "squeeze", "reflect") * 2


@pytest.fixture(scope="module")
def tables():
    return sm.furniture(250, categories=["table"])


@pytest.fixture(scope="module")
def run(tables, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return out, sm.discover(tables, out=out, settings=QUICK)


def is_about(expression, expected, at):
    """Whether two expressions agree, to within the noise, for typical values."""
    return abs((Linear() + expression - expected).substitute(at)) < 0.02


def test_the_planted_relations_are_found(run):
    library = run[1].library
    legs, tops = 0, 0
    for macro in library.callable:
        names = [*(p.name for p in macro.parameters), "bbox.w", "bbox.h", "bbox.d"]
        at = dict(zip(names, [*np.linspace(0.1, 0.15, len(names) - 3), 1.3, 0.8, 0.9], strict=True))
        cuboids = [line.arguments for line in macro.body if line.function == "Cuboid"]
        if signature_of(macro) == FOUR_LEGS:
            sides = [side for w, _, d, _ in cuboids for side in (w, d)]
            legs += (
                all(side.terms and is_about(side, sides[0], at) for side in sides)
                and all(is_about(h, Linear.of("bbox.h"), at) for _, h, _, _ in cuboids)
                and is_about(macro.body[1].arguments[4] + macro.body[4].arguments[4], 1, at)
            )
        elif len(cuboids) == 2:
            for (w, h, d, _), (_, below, _, _) in itertools.permutations(cuboids):
                sides = {"bbox.w": w, "bbox.h": h + below, "bbox.d": d}
                tops += all(is_about(side, Linear.of(name), at) for name, side in sides.items())
    assert legs and tops, sm.format_library(library)


def test_the_library_also_compresses_shapes_that_it_has_not_seen(run):
    library = run[1].library
    unseen = sm.furniture(250, seed=1, categories=["table"])
    before, after = sm.score(unseen, [sm.Library(library.language), library])
    assert after.objective < 0.55 * before.objective
    assert max(len(macro.parameters) for macro in library.macros) <= 10


def test_the_folder_holds_what_was_found(run, tables):
    out, found = run
    names = {"library.txt", "shapemod_dsl.py", "programs", "summary.json", "report.html"}
    assert {path.name for path in out.glob("[!.]*")} == names
    library = sm.read_library(out)
    assert library == found.library
    stored = sm.read_programs(out, library)
    assert stored == found.programs
    check_round_trip(tables, stored, library)
    summary = json.loads((out / "summary.json").read_text())
    [theirs] = sm.score(tables, [sm.read_library(out / "shapemod_dsl.py")])
    assert summary["objective"] == pytest.approx(theirs.objective, abs=1e-3)
    # Reducing drift may give a little back.
    assert -1e-3 < summary["objective"] / min(summary["history"]) - 1 < 0.01


def test_names_are_true_of_the_uses(run):
    found = run[1]
    assert not re.search(r"\bp\d|macro_\d|part\d", sm.format_library(found.library))
    uses = find_uses(found.programs)
    [name, *_] = [m.name for m in found.library.public if re.fullmatch(r"four_\w*legs", m.name)]
    shapes = sm.execute([found.programs[use.program] for use in uses[name]])
    lowest = [boxes.corners()[..., 1].min(axis=1) for boxes in shapes]
    on_floor = [np.count_nonzero(low < low.min() + 0.02) for low in lowest]
    assert np.mean(np.array(on_floor) == 4) > 0.8
    assert all(macro.doc for macro in found.library.macros)


def test_a_stopped_run_goes_on_to_the_same_library(run, tables, tmp_path):
    def interrupt(text, done):
        if text.startswith("Round 2"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sm.discover(tables, out=tmp_path, settings=QUICK, progress=interrupt)
    so_far = (tmp_path / "library.txt").read_text()
    [score] = sm.score(tables, [sm.parse_library(so_far)])
    assert score.objective == pytest.approx(min(run[1].history[:3]), abs=1e-3)

    with pytest.raises(sm.InputError, match="other programs or settings"):
        sm.discover(tables, out=tmp_path, settings=QUICK, seed=1)
    (tmp_path / "library.txt").write_text(so_far + "# mine\n")
    with pytest.raises(sm.InputError, match="was edited"):
        sm.discover(tables, out=tmp_path, settings=QUICK)
    (tmp_path / "library.txt").write_text(so_far)

    seen = []
    sm.discover(tables, out=tmp_path, settings=QUICK, progress=lambda text, _: seen.append(text))
    assert [text[:7] for text in seen if text.startswith("Round")] == ["Round 3", "Round 4"]
    for name in ("library.txt", "summary.json", "report.html"):
        assert (tmp_path / name).read_bytes() == (run[0] / name).read_bytes()


def test_rounds_stop_when_they_stop_paying_unless_their_number_is_given(tables):
    def rounds(**settings):
        found = sm.discover(tables, settings={"prices": (1.0,), "jobs": 2, "drift": 1} | settings)
        return np.array(found.history)

    history = rounds(least_gain=0.1)
    *paying, last = history[:-1] / history[1:] - 1
    assert len(history) < 6 and min(paying) >= 0.1 > last
    [explicit, _] = methods.plans("default", tables[0].library.language, 1, {"rounds": 30})
    assert (explicit.settings.rounds, explicit.settings.least_gain) == (30, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": True, "settings": {"drift": 0.1}}, "unknown setting 'drift'"),
        ({"layout": True, "settings": {"complexity": 0}}, "unknown setting 'complexity'"),
        ({"effort": 4}, "from 1 to 3"),
        ({"effort": 0}, "from 1 to 3"),
        ({"effort": 2, "method": "paper"}, "paper method must be 1"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(tables, options, message):
    with pytest.raises(sm.InputError, match=message):
        sm.discover(tables, **options)


@pytest.mark.parametrize("layout", [False, True])
def test_a_run_stopped_under_the_former_defaults_goes_on_with_them(layout, tmp_path):
    programs, seen = sm.furniture(12), []

    def interrupt(text, done):
        if text.startswith("Round"):
            seen.append(text.partition(":")[0])
            raise KeyboardInterrupt

    def go_on(**options):
        with pytest.raises(KeyboardInterrupt):
            sm.discover(programs, out=tmp_path, layout=layout, progress=interrupt, **options)
        return json.loads((tmp_path / "checkpoint.json").read_text())

    former = {"rounds": 14, "sample": 3000, "last_rounds": 2, "prices": [0.5, 0.7, 1.0]}
    former |= {"jobs": 22, "refit": True, "kicks": 2, "reserve": 60, "caution": 1.4}
    former |= {"complexity": 0.08, "drift": 0.026}
    if layout:
        former |= {"rounds": 3, "sample": 4000, "last_rounds": 0, "prices": [1.0], "jobs": 80}
        former |= {"kicks": 0, "caution": 1.0}
    checkpoint = go_on()
    checkpoint["request"]["settings"] = former
    (tmp_path / "checkpoint.json").write_text(json.dumps(checkpoint))
    with pytest.raises(sm.InputError, match="other programs or settings"):
        go_on(effort=2)
    assert go_on()["request"]["settings"] == former
    assert seen[-1] == f"Round 2/{former['rounds']}"


def test_a_finished_run_and_other_files_are_left_alone(run, tables, tmp_path):
    written = (run[0] / "library.txt").stat().st_mtime_ns
    assert sm.discover(tables, out=run[0], settings=QUICK).library == run[1].library
    assert (run[0] / "library.txt").stat().st_mtime_ns == written
    with pytest.raises(sm.InputError, match="already exists"):
        sm.discover(tables, out=run[0], settings=QUICK, seed=1)
    (tmp_path / "checkpoint.json").write_text('{"format": 1, "req')
    with pytest.raises(sm.InputError, match="damaged"):
        sm.discover(tables, out=tmp_path)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_report_is_offline_and_pictures_every_macro(run):
    out, found = run
    page = Tags((out / "report.html").read_text())
    links = [
        value for _, attrs in page.tags for key, value in attrs.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("#", "data:image/png")) for link in links)
    assert sum(tag == "img" for tag, _ in page.tags) >= 3 * len(found.library.macros)
    sliders = json.loads((out / "summary.json").read_text())["sliders"]
    assert f"Measured on {sliders['shapes']} of the" in page.text
    assert f"{sliders['redundant']:.1%}" in page.text
    for macro in found.library.macros:
        assert f"Called {found.after.uses[macro.name]:,} times" in page.text


def test_a_users_macros_are_kept_and_their_markup_stays_text(tables, tmp_path):
    given = sm.parse_library(
        'def mine(w, d, u, v):\n"""<script>alert(1)</script>"""\n'
        "Cuboid(w, bbox.h, d, True)\nsqueeze(bbox, bbox, top, u, v)"
    )
    programs = [sm.Program(f"<b onclick=x>{p.name}", p.subprograms, p.library) for p in tables]
    found = sm.discover(programs, out=tmp_path, library=given, settings={"rounds": 1})
    assert found.library.macros[0] == given.macros[0]
    assert found.after.objective < found.history[0] < found.before.objective
    page = Tags((tmp_path / "report.html").read_text())
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert "<script>alert(1)</script>" in page.text
    assert "<b onclick=x>table" in page.text


@pytest.mark.parametrize("method", ["default", "paper", "baseline"])
def test_a_dozen_shapes_give_an_empty_library(method, tmp_path):
    found = sm.discover(sm.furniture(12), out=tmp_path, method=method, settings={"rounds": 1})
    assert found.library.macros == ()
    assert found.after.objective == found.before.objective
    assert sm.read_library(tmp_path).macros == ()
    assert "The library is empty" in (tmp_path / "report.html").read_text()


def test_the_methods_rank_as_expected(run, tables):
    settings = {"rounds": 2, "proposal_steps": 600, "orders": 12}
    paper = sm.discover(tables, method="paper", settings=settings)
    baseline = sm.discover(tables, method="baseline")
    check_round_trip(tables, paper.programs, paper.library)
    check_round_trip(tables, baseline.programs, baseline.library)
    assert run[1].after.objective < paper.after.objective < baseline.after.objective
    assert baseline.after.calls < 0.6 * baseline.before.calls
    assert all(len(macro.body) <= 4 for macro in paper.library.macros)
    assert any(c.function in paper.library.flat for m in paper.library.macros for c in m.body)


@pytest.mark.parametrize("change", [{"greedy": True}, {"only_valid": False, "edits": 0}])
def test_the_papers_ablations_still_compress(tables, change):
    settings = {"rounds": 1, "proposal_steps": 300, "orders": 6, "integration_steps": 6}
    found = sm.discover(tables, method="paper", settings=settings | change)
    assert found.after.objective < 0.9 * found.before.objective


def test_reducing_drift_frees_the_tie_that_moves_shapes_and_no_other():
    rng = np.random.default_rng(0)
    post = "bbox = Cuboid(1, 2, 1, True)\npost = Cuboid(0.1, {}, 0.1, True)\n"
    post += "attach(bbox, 0.5, 0, 0.5, {}, {}, 0.5)"
    draws = zip(
        rng.uniform(0.5, 1, 60), rng.uniform(0, 1, 60), rng.uniform(0, 0.05, 60), strict=True
    )
    programs = [sm.parse_program(post.format(*np.round(row, 3))) for row in draws]
    library = sm.parse_library(
        "def post(h, x):\nCuboid(0.1, h, 0.1, True)\nattach(bbox, 0.5, 0, 0.5, x, 0, 0.5)"
    )
    options = {"enough": 0.026, "kept": 0, "max_parameters": 10}
    reduced = reduce_drift(library, prepare(programs), **options)
    assert len(reduced.macros[0].parameters) == 3
    moved = zip(sm.execute(programs), sm.execute(sm.refactor(programs, reduced)), strict=True)
    assert max(np.abs(a.centre - b.centre).max() for a, b in moved) < 1e-3
    for change in ({"enough": 0.1}, {"kept": 1}, {"max_parameters": 2}):
        assert reduce_drift(library, prepare(programs), **options | change) == library


def test_templates_and_factoring_keep_what_a_macro_can_make():
    rng = np.random.default_rng(8)
    programs = [random_program(rng, "shape", 2) for _ in range(5)]
    library = random_library(rng, programs, bridging=False)
    language = library.language

    def projection(macro):
        affine = affine_of(macro, language)
        away = np.eye(len(affine.basis)) - affine.basis @ np.linalg.pinv(affine.basis)
        return np.concatenate(
            [away.ravel(), (away @ affine.offset).ravel(), affine.constant, affine.link]
        )

    factored = factor(library, 0, STANDARD)
    assert any(call.function in library.flat for macro in factored.macros for call in macro.body)
    for macro in library.macros:
        again = macro_of(template_of(macro, language, 64, 32), signature_of(macro), language)
        for other in (again, factored.flat[macro.name]):
            np.testing.assert_allclose(projection(other), projection(macro), atol=1e-4)
