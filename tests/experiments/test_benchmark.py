import json
from pathlib import Path

import numpy as np

import shapemod_jax as sm
from experiments.common import processes, workloads
from shapemod_jax.cli.main import main


def test_copies_differ_from_their_originals_by_up_to_a_hundredth(miniature_data, tmp_path):
    original = miniature_data / "programs" / "chair_val.zip"
    workloads.write_jittered_copies(original, tmp_path / "many.zip", 3)
    copies = {program.name: program for program in sm.read_programs(tmp_path / "many.zip")}
    programs = sm.read_programs(original)
    assert len(copies) == 3 * len(programs)

    def floats(program):
        calls = (call for sub in program.subprograms for call in sub.calls)
        return [value for call in calls for value in call.arguments if isinstance(value, float)]

    for program in programs:
        first, _, last = (floats(copies[f"{program.name}_{n}"]) for n in range(3))
        # Reading the classic dialect takes some coordinates from 1.
        np.testing.assert_allclose(last, floats(program), rtol=0.011, atol=0.011)
        assert first != last


def test_another_checkout_runs_once_for_both_languages_and_rows_are_kept(
    miniature_data, tmp_path, monkeypatch
):
    other, ran = tmp_path / "other", []
    other.mkdir()

    def command(checkout, *arguments):
        ran.append((checkout == other, "--layout" in arguments))
        return {"seconds": 6.0 if checkout == other else 3.0 if "--layout" in arguments else 2.0}

    monkeypatch.setattr(processes, "command", command)
    line = f"experiment benchmark --data={miniature_data} --out={tmp_path / 'out'} --stages=demo"
    line = [*line.split(), f"--against={other}"]
    assert main(line) == 1
    (other / "launch.py").touch()
    assert main(line) == main(line) == 0
    assert ran == [(True, False), (False, False), (False, True)]
    table = json.loads(Path(tmp_path, "out", "benchmark", "processes.json").read_text())
    assert [row["times as fast"] for row in table["rows"]] == [3, 2]
