import csv
import io
import json
import os
import subprocess
import sys

import pytest

import shapemod_jax as sm
from shapemod_jax.cli.main import COMMANDS, main

POST = """
def post(w, d, u, v):
    Cuboid(w, bbox.h, d, True)
    squeeze(bbox, bbox, top, u, v)
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sm.write_programs("shapes", sm.furniture(9), classic=True)
    (tmp_path / "post.txt").write_text(POST)
    return tmp_path


def output(capsys, line, status=0):
    assert main(line.split()) == status
    captured = capsys.readouterr()
    return captured.err if status else captured.out


def test_help_lists_every_command_and_loads_no_array_library():
    script = (
        "import sys; from shapemod_jax.cli.main import COMMANDS, main;"
        "main(['--help']); [main([name, '--help']) for name in COMMANDS];"
        "assert not {'jax', 'numpy'} & sys.modules.keys()"
    )
    text = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    for name in COMMANDS:
        assert f"Usage: shapemod {name} ".encode() in text


def test_help_for_a_reader_that_has_left_is_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    script = "from shapemod_jax.cli.main import run; run('discover', '--help')"
    done = subprocess.run([sys.executable, "-c", script], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_every_public_name_exists():
    assert all(getattr(sm, name) for name in sm.__all__)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("scroe", 2, "did you mean 'score'"),
        ("score", 2, "--programs is required"),
        ("score shapes", 2, "--programs is required"),
        ("score --programs shapes --jsno", 2, "jsno"),
        ("score --programs nowhere", 1, "nowhere: cannot be read"),
        ("score --programs post.txt", 1, "post.txt:2: "),
        ("score --programs shapes --weight float=2", 1, "unknown setting 'float'"),
        ("score --programs shapes --weight call=-1", 1, "call takes a value such as 8.0"),
        ("discover --programs shapes --out run --set round=3", 1, "unknown setting 'round'"),
        ("discover --programs shapes --out run --set rounds=many", 1, "a value such as"),
        ("discover --programs shapes --out run --set sample=0", 1, "a value such as"),
        ("discover --programs shapes --out shapes", 1, "already exists"),
        ("refactor --programs shapes --library post.txt --out o --max_drift nan", 1, "0 or more"),
    ],
)
def test_a_mistake_gets_one_line(here, capsys, line, status, message):
    last = output(capsys, line, status).splitlines()[-1]
    assert message in last
    assert {path.name for path in here.iterdir()} == {"shapes", "post.txt"}


def test_bad_files_are_all_listed_unless_they_are_to_be_skipped(here, capsys):
    clean = output(capsys, "score --programs shapes --json")
    (here / "shapes" / "a.txt").write_text("bbox = Cuboid(1, 1, 1)\nc = Cuboid(1, nan, 1)")
    (here / "shapes" / "b.txt").write_text("bbox = Cuboid(1, 1, 1)\n\nc = Cuboid(1, 0, 1)")
    first, second, advice = output(capsys, "score --programs shapes", 1).splitlines()
    assert first.startswith("shapes/a.txt:2: ")
    assert second.startswith("shapes/b.txt:3: ")
    assert "--skip_bad" in advice
    assert output(capsys, "score --programs shapes --json --skip_bad") == clean


def test_refactoring_and_expanding_keep_the_score(here, capsys):
    score = json.loads(output(capsys, "score --programs shapes --library post.txt --json"))
    assert list(score) == [
        "library",
        "objective",
        "macros",
        "calls",
        "references",
        "floats",
        "choices",
        "booleans",
    ]
    said = output(capsys, "refactor --programs shapes --library post.txt --out short")
    assert f"Objective: {score['objective']:.2f}" in said
    assert "= post(" in "".join(path.read_text() for path in (here / "short").iterdir())
    output(capsys, "expand --programs short --library post.txt --out long")
    assert output(capsys, "score --programs long") == output(capsys, "score --programs shapes")
    said = output(capsys, "refactor --programs shapes --library post.txt --out b --max_drift 0")
    assert "at most 0.0000" in said
    assert "The bound on drift costs" in said


def test_a_folder_of_libraries_is_ranked(here, capsys):
    (here / "=all").mkdir()
    (here / "=all" / "a.txt").write_text("def rare(): \n reflect(Y)\n reflect(Y)")
    (here / "=all" / "b.txt").write_text(POST)
    text = output(capsys, "score --programs shapes --library =all --csv")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["library"] for row in rows] == ["'=all/b.txt", "'=all/a.txt"]
    [base] = sm.score(sm.read_programs("shapes"), [sm.furniture(1)[0].library])
    assert float(rows[1]["objective"]) == pytest.approx(base.objective + 1, abs=1e-3)


def test_the_editing_preset_prices_floats_higher(here, capsys):
    standard, editing = (
        json.loads(output(capsys, f"score --programs shapes --json --preset {preset}"))
        for preset in ("standard", "editing")
    )
    subprograms = sum(len(program.subprograms) for program in sm.read_programs("shapes"))
    extra = (editing["objective"] - standard["objective"]) * subprograms / 9
    assert extra > standard["floats"] * 0.99
