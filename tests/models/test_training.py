import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import shapemod_jax as sm
from shapemod_jax.files import outputs
from shapemod_jax.models import folder, journal, tasks
from shapemod_jax.models.training import train
from tests.models import toy


@pytest.fixture(scope="module", autouse=True)
def toy_task():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "module", lambda task: toy)
        patch.setattr(journal, "_curves", lambda rows: b"")  # The command's test draws them.
        yield


@pytest.fixture(scope="module")
def whole(stools, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    return out, train(stools, out)


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole[0], tmp_path / "moved")


def metrics(out):
    return [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]


def test_the_best_checkpoint_is_the_model(whole, copy):
    scores = {
        row["step"]: row["validation/score"] for row in metrics(copy) if "validation/score" in row
    }
    assert list(scores) == [40, 80, 120]
    assert whole[1].best_step == min(scores, key=scores.get) < 120
    assert toy.Task.validate(None, folder.load_model(copy))["score"] == min(scores.values())


def test_a_killed_run_resumes_exactly(stools, whole, tmp_path):
    def kill(text, done):
        if done >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(stools, tmp_path, progress=kill)
    assert folder.read_record(tmp_path).step == 40
    with (tmp_path / "metrics.jsonl").open("a") as stream:
        stream.write('{"step": 8')
    (tmp_path / "checkpoints" / "80" / "training.orbax-checkpoint-tmp").mkdir(parents=True)
    record = train(stools, tmp_path)
    assert metrics(tmp_path) == metrics(whole[0])
    assert dataclasses.replace(record, seconds=whole[1].seconds) == whole[1]


def test_a_run_that_began_under_an_earlier_preset_goes_on_under_it(stools, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(toy, "PRESETS", toy.EARLIER_PRESETS)
        train(stools, tmp_path, settings={"batch": 4}, minutes=0)
    stored = json.loads((tmp_path / "model.json").read_text()) | {"format": 2}
    for name in ("sketch_modes", "sketch_weight", "arranges"):
        del stored["settings"][name]
    (tmp_path / "model.json").write_text(json.dumps(stored))
    with pytest.raises(sm.InputError, match="differs in its settings"):
        train(stools, tmp_path)
    assert train(stools, tmp_path, settings={"batch": 4}, minutes=0).step == 40
    record = train(stools, tmp_path, settings={"batch": 4})
    assert (record.step, record.finished) == (60, True)


def test_a_time_limit_stops_at_a_checkpoint(stools, tmp_path):
    record = train(stools, tmp_path, minutes=0)
    assert (record.step, record.best_step, record.finished) == (20, 20, False)


def test_a_loss_that_is_not_finite_keeps_the_last_checkpoint(stools, tmp_path):
    with pytest.raises(sm.InputError, match=r"not finite by step 60.*step 40 is kept"):
        train(stools, tmp_path, settings={"poisoned": 50})
    assert np.isfinite(folder.load_model(tmp_path).kernel[...]).all()


def test_another_run_or_other_files_are_not_overwritten(stools, copy, tmp_path):
    for change, name in (({"seed": 1}, "seed"), ({"settings": {"steps": 9}}, "settings")):
        with pytest.raises(sm.InputError, match=f"differs in its {name}"):
            train(stools, copy, **change)
    with pytest.raises(sm.InputError, match="differs in its data"):
        train(stools[1:], copy)
    with pytest.raises(sm.InputError, match="already exists"):
        train(stools, tmp_path)


def test_the_bound_on_drift_shapes_the_data_and_cannot_change(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(toy.Task, "__init__", lambda self, *given: seen.append(given[2]))
    monkeypatch.setattr(toy.Task, "left", 10**6, raising=False)
    library = sm.parse_library("def cube(side):\n    c = Cuboid(side, side, side, True)")
    text = """Assembly Program_0 {
        bbox = Cuboid(1, 1, 1, True)
        part = Cuboid(0.5, 0.52, 0.5, True)
        attach(bbox, 0.5, 0, 0.5, 0.5, 1, 0.5)
    }"""
    programs = [sm.parse_program(text, name) for name in "ab"]

    def sit(name, **bound):
        return train(programs, tmp_path / name, library=library, minutes=0, **bound)

    assert (sit("tight", max_drift=0.001).held, sit("free", max_drift=np.inf).held) == (2, 0)
    assert ["cube(" in sm.format_program(data[0]) for data in seen] == [False, True]
    with pytest.raises(sm.InputError, match=r"max_drift, which is 0\.001"):
        sit("tight")
    with pytest.raises(sm.InputError, match="max_drift, which is inf"):
        sit("free")

    # A run of format 1 had no bound, and keeps none however often it is resumed.
    record = json.loads((tmp_path / "free" / "model.json").read_text()) | {"format": 1}
    del record["max_drift"], record["held"]
    (tmp_path / "free" / "model.json").write_text(json.dumps(record))
    with pytest.raises(sm.InputError, match="max_drift, which is inf"):
        sit("free", max_drift=0.001)
    assert [sit("free").step, sit("free").step] == [40, 60]
    assert seen[-1] == seen[1]


def test_overwriting_deletes_the_earlier_run_and_nothing_else(stools, copy):
    theirs = ["sheets/costs.xlsx", "sheets/0000007.png", "tensorboard/events.out.tfevents.1.x"]
    theirs += ["checkpoints/2024-notes/a", "checkpoints/7/model/a", "checkpoints/120/notes.txt"]
    earlier = [*copy.glob("*/*.png"), *copy.glob("*/events*"), *copy.glob("checkpoints/*/*")]
    for name in theirs:
        outputs.write_file(copy / name, "kept")
    train(stools, copy, settings={"steps": 20, "validations": 1}, overwrite=True)
    assert [(copy / name).read_text() for name in theirs] == ["kept"] * len(theirs)
    assert len(earlier) > 4 and not any(path.exists() for path in earlier)


def test_a_run_goes_on_only_with_the_same_clouds(stools, tmp_path):
    (tmp_path / "clouds").mkdir()
    for stool in stools:
        np.save(tmp_path / "clouds" / f"{stool.name}.npy", np.eye(3))
    out, moved = tmp_path / "model", shutil.copytree(tmp_path / "clouds", tmp_path / "moved")
    train(stools, out, clouds=tmp_path / "clouds", minutes=0, seed=np.int64(1))
    np.save(tmp_path / "clouds" / f"{stools[0].name}.npy", 2 * np.eye(3))
    with pytest.raises(sm.InputError, match=r"differs in .* clouds"):
        train(stools, out, clouds=tmp_path / "clouds", seed=1)
    assert train(stools, out, clouds=moved, minutes=0, seed=1).step == 40


def test_a_disk_without_room_gets_one_error_and_loses_nothing(stools, tmp_path, caplog):
    resource = pytest.importorskip("resource")
    train(stools, tmp_path, minutes=0)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, before[1]))
    try:
        with pytest.raises(sm.InputError, match="cannot be written: File too large"):
            train(stools, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
    assert folder.read_record(tmp_path).step == 20
    assert train(stools, tmp_path).finished


@pytest.mark.parametrize(
    "setting", [{"step": 1}, {"steps": 0}, {"steps": "1.5"}, {"warmup": "nan"}]
)
def test_bad_settings_are_refused(stools, tmp_path, setting):
    with pytest.raises(sm.InputError, match="setting"):
        train(stools, tmp_path, settings=setting)


def test_no_truncated_file_gives_other_weights(copy):
    kernel = np.asarray(folder.load_model(copy).kernel[...])
    refused = set()
    for file in [path for path in copy.rglob("*") if path.is_file()]:
        content = file.read_bytes()
        file.write_bytes(content[: len(content) // 2])
        try:
            assert np.array_equal(folder.load_model(copy).kernel[...], kernel)
        except sm.InputError:
            refused.add(file.relative_to(copy).parts[0])
        file.write_bytes(content)
    assert refused == {"model.json", "library.txt", "checkpoints"}


def test_a_newer_format_and_another_task_are_refused(copy):
    with pytest.raises(sm.InputError, match="task 'generate'"):
        folder.load_model(copy, "infer")
    (copy / "model.json").write_text('{"format": 99}')
    with pytest.raises(sm.InputError, match="needs a newer"):
        folder.load_model(copy)


def test_two_devices_average_their_gradients_and_share_batch_statistics():
    script = """
import numpy as np
from flax import nnx
from shapemod_jax import devices
from shapemod_jax.models import updates
from tests.models import toy

settings = toy.PRESETS["cpu"]
task, model = toy.Task(settings, None, [], []), toy.build_model(settings, None, nnx.Rngs(0))
graph, state = updates.initialise(model, settings)
(x, y), _ = drawn = updates.draw(task, settings, 0, 0)
assert x.shape == (2, 4, 2) and not np.array_equal(*x)
x, y = x.reshape(8, 2), y.reshape(8, 1)
expected = x.T @ (x @ np.asarray(model.kernel[...]) - y) / 4
step = updates.compile_step(task, graph, settings)
state, _ = step(devices.replicate(state), devices.split(drawn), 0.1)
np.testing.assert_allclose(state.optimiser[0].mu["kernel"][...], 0.1 * expected, rtol=1e-4)

model = nnx.Sequential(model, nnx.BatchNorm(1, momentum=0.5, rngs=nnx.Rngs(0)))
graph, state = updates.initialise(model, settings)
step = updates.compile_step(task, graph, settings)
state, terms = step(devices.replicate(state), devices.split(drawn), 0.1)
loss, gradients = nnx.value_and_grad(lambda m: task.loss(m, (x, y), None)["squares"])(model)
np.testing.assert_allclose(terms["loss"], loss, rtol=1e-4)
np.testing.assert_allclose(state.others["layers"][1]["var"][...], model.layers[1].var[...], 1e-4)
found, expected = (tree["layers"][0]["kernel"][...] for tree in (state.optimiser[0].mu, gradients))
np.testing.assert_allclose(found, 0.1 * expected, rtol=1e-3)
"""
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
