"""Runs the manual's examples as they are written."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.cli.main import main
from shapemod_jax.datasets.builtin_library import builtin_library

ROOT = Path(__file__).parents[1]


def blocks(page, kind):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{kind}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_api_examples(unoptimised):
    scope = {}
    exec("\n".join(blocks("api.md", "python")), scope)
    assert scope["mine"].uses["post"] > 0

    chair, seat = scope["chair"], scope["seat"]
    before, after = sm.execute([chair.program(chair.floats), chair.program(scope["floats"])])
    for boxes, is_raised in ((before, False), (after, True)):
        heights = boxes.corners()[..., 1]
        assert (abs(heights[seat].max() - heights.min() - 0.9) < 1e-3) == is_raised
    heights = [np.ptp(boxes.corners()[..., 1]) for boxes in sm.execute(scope["tables"])]
    assert heights == pytest.approx([0.8] * 8, abs=0.01)
    for losses in (scope["vae_losses"], scope["network_losses"]):
        assert np.mean(losses[-5:]) < 0.7 * np.mean(losses[:5])


def test_the_readmes_program_is_refactored_as_it_says():
    section = (ROOT / "README.md").read_text(encoding="utf-8").split("## ")[1]
    before, macro, after = section.split("```")[1::2]
    library = builtin_library()
    assert sm.parse_library(macro).macros[0].body == library.functions["four_legs"].body
    [short] = sm.refactor([sm.parse_program(before)], library)
    assert short == sm.parse_program(after, library=library)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in sm.__all__ if f"`{name}`" not in page] == []


def test_the_language_tutorial():
    [description], [script], [commands] = (
        blocks("other-languages.md", k) for k in ("toml", "python", "sh")
    )
    Path("fronts.toml").write_text(description)
    exec(script, {})
    for line in commands.splitlines()[1:]:
        assert main(shlex.split(line)[1:]) == 0

    library = sm.read_library("run", sm.read_language("fronts.toml"))
    base = sm.Library(library.language)
    originals = sm.read_programs("fronts", base)
    before, after = sm.score(originals, [base, library])
    assert (before.calls, before.floats) == (6, 15)
    assert after.calls <= 2
    assert after.floats == pytest.approx(5, abs=0.1)
    for original, again in zip(originals, sm.read_programs("long", base), strict=True):
        first, second = (
            {c.results: c.arguments for c in p.subprograms[0].calls if c.results}
            for p in (original, again)
        )
        assert first.keys() == second.keys()
        assert all(first[name] == pytest.approx(second[name], abs=0.05) for name in first)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("format = 1", "format = 2", 1, "newer"),
        ('"gap: float"', '"gap: flaot"', 21, "did you mean 'float'"),
        ('order = "follows"', 'order = "follows"\ncreates = true', 17, "cannot follow"),
        ("creates = true", "create = true", 12, "unknown key 'create'"),
        ('"steel"]', '"steel"', 12, "invalid TOML"),
    ],
)
def test_a_mistake_in_the_tutorials_language_is_located(old, new, line, cause):
    [description] = blocks("other-languages.md", "toml")
    Path("fronts.toml").write_text(description.replace(old, new))
    with pytest.raises(sm.InputError, match=rf"^fronts.toml:{line}: .*{cause}"):
        sm.read_language("fronts.toml")


def test_fixed_lines_keep_their_order_and_free_ones_need_not():
    program, macro = "a(1)\nb(1)\na(2)", "def twice(x, y):\n a(x)\n a(y)"
    calls = {}
    for order in ("fixed", "free"):
        tables = (
            f'[commands.{name}]\narguments = ["x: float"]\norder = "{order}"' for name in "ab"
        )
        Path("l.toml").write_text("\n".join(tables))
        library = sm.parse_library(macro, sm.read_language("l.toml"))
        calls[order] = sm.score([sm.parse_program(program, library=library)], [library])[0].calls
    assert calls == {"fixed": 3, "free": 2}


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
        for target, anchor in links:
            path = page.parent / (target or page.name)
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"


def test_the_architecture_page_has_true_costs_and_names_real_code():
    program, macro = blocks("architecture.md", "")
    library = sm.parse_library(macro)
    plain, best = sm.score([sm.parse_program(program)], [sm.Library(library.language), library])
    assert [*plain.costs, *best.costs] == pytest.approx([113.25, 47.95], abs=1e-3)

    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for path, name in re.findall(r"`(\w+/[\w/]+\.py)`(?:: `(\w+)`)?", page):
        file = ROOT / path if path.startswith("tests/") else ROOT / "shapemod_jax" / path
        assert re.search(rf"(def|class) {name}", file.read_text(encoding="utf-8")), (path, name)
