import json
import zipfile

import shapemod_jax as sm
from shapemod_jax.cli.main import main
from tests.importing import shapes
from tests.importing.shapes import CHAIR, LEGS, SEAT, within

STOOL = shapes.boxes(SEAT, *LEGS)


def run(source, out, *flags):
    return main(["import", "--boxes", str(source), "--out", str(out), *flags])


def test_a_folder_of_mixed_files(tmp_path, capsys):
    files = {
        "one/chair.json": shapes.structurenet(CHAIR),
        "two/deep/Chair.OBJ": shapes.obj(CHAIR),
        "list.txt": shapes.box_line("first", CHAIR) + "broken:Cuboid(1,1)\n",
        **dict.fromkeys([".DS_Store", "._a.json", "__MACOSX/a.obj", "list.txt~", "#a.txt#"], "?"),
    }
    for name, text in files.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text(text)
    assert run(tmp_path / "in", tmp_path / "out") == 0

    printed = capsys.readouterr()
    assert "Imported 3 of 4" in printed.out
    assert "list.txt:2: Cuboid takes 3 arguments" in printed.err
    programs = sm.read_programs(tmp_path / "out")
    assert [program.name for program in programs] == ["deep-Chair", "first", "one-chair"]
    assert all(within(leaves, CHAIR, 0.005) for leaves in sm.execute(programs))
    assert (tmp_path / "out" / "shapes.png").read_bytes().startswith(b"\x89PNG")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    rows = {row["name"]: row for row in report["shapes"]}
    assert rows["first"]["error"] < 0.005
    assert "takes 3 arguments" in rows["broken"]["refusal"]


def test_names_stay_apart_and_inside_the_folder(tmp_path):
    names = ["a", "A", "a", "../../up", ".hidden", "x" * 400, "c:\\d", ""]
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("list.txt", "".join(shapes.box_line(name, STOOL) for name in names))
    assert run(tmp_path / "in.zip", tmp_path / "out") == 0
    written = {program.name for program in sm.read_programs(tmp_path / "out")}
    assert written == {"a", "A-2", "a-3", "_.._up", "hidden", "x" * 100, "c__d", "list_8"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zip", "out"]


def test_nothing_is_written_if_nothing_is_imported(tmp_path, capsys):
    assert run(tmp_path / "missing.obj", tmp_path / "out") == 1
    assert "missing.obj: cannot be read" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_folder_in_use_is_kept_unless_asked(tmp_path):
    (tmp_path / "a.obj").write_text(shapes.obj(STOOL))
    assert run(tmp_path / "a.obj", tmp_path) == 1
    assert not (tmp_path / "a.txt").exists()
    assert run(tmp_path / "a.obj", tmp_path, "--overwrite", "--up", "Z") == 0
    assert (tmp_path / "a.txt").exists()
