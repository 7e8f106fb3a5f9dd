"""A macro that is within the tolerance on text can still move a shape far."""

import math

import pytest

import shapemod_jax as sm
from shapemod_jax.cli.main import main
from tests.pipeline.test_refactoring import worst_corner

# The place is a share of a bbox that is 5 wide, so 0.04 in the text is 0.2 in the shape.
POST = """bbox = Cuboid(5, 1, 1, True)
c = Cuboid(0.1, 1, 0.1, True)
squeeze(bbox, bbox, top, 0.54, 0.5)"""
CENTRED = "def centred():\n    Cuboid(0.1, 1, 0.1, True)\n    squeeze(bbox, bbox, top, 0.5, 0.5)"


@pytest.mark.parametrize(
    ("options", "moved"), [({}, 0), ({"max_drift": math.inf}, 0.2), ({"max_drift": None}, 0.2)]
)
def test_the_bound_holds_unless_it_is_lifted(options, moved):
    post = sm.parse_program(POST)
    held = []
    [short] = sm.refactor([post], sm.parse_library(CENTRED), on_held=held.extend, **options)
    assert held == ([] if moved else [post.name])
    assert worst_corner(*sm.execute([post, short])) == pytest.approx(moved, abs=1e-5)


def test_commands_say_when_it_acted_and_score_ignores_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "post.txt").write_text(POST)
    (tmp_path / "macros.txt").write_text(CENTRED)
    given = ["--programs=post.txt", "--library=macros.txt"]
    for command in ["refactor"], ["discover", "--method=baseline"]:
        for bound, acts in ("0.1", True), ("inf", False):
            out = f"--out={command[0]}_{bound}"
            assert main([*command, *given, f"--max_drift={bound}", out]) == 0
            assert ("1 shape would have drifted past 0.1" in capsys.readouterr().err) == acts
    assert "centred(" not in (tmp_path / "discover_0.1" / "programs" / "post.txt").read_text()
    assert main(["score", *given, "--json"]) == 0
    assert '"calls": 1.0' in capsys.readouterr().out


def test_no_real_chair_drifts_past_it_under_the_published_library(val, published):
    before = sm.execute(val["chair"])
    for bound, is_held in (0.1, True), (None, False):
        after = sm.execute(sm.refactor(val["chair"], published["chair"], max_drift=bound))
        assert (max(map(worst_corner, before, after)) <= 0.1) == is_held
