"""Models that the release trained hold the same weights, decode the same, and train on."""

import json
from pathlib import Path

import pytest

import shapemod_jax as sm
from tests.release import stored
from tests.release.conftest import assert_same, contents, recorded

pytestmark = pytest.mark.usefixtures("copy_of_fixtures")

# Processors round a network's sums differently, and decoded floats are rounded once more.
DECODED = 2e-3


@pytest.mark.parametrize(
    ("task", "decode"), [("generate", stored.generated), ("infer", stored.inferred)]
)
def test_a_model_decodes_the_same_programs(task, decode):
    model, wanted = sm.load_model(f"models/{task}", task), recorded("models")[task]
    assert_same(stored.weights(model), wanted["weights"])
    assert_same(decode(model), wanted["decoded"], DECODED)


@pytest.mark.parametrize("task", stored.TRAIN)
def test_a_finished_training_is_left_as_it_is_when_its_command_is_given_again(task, shapemod):
    before = contents("models")
    shapemod(f"{stored.TRAIN[task]} --out models/{task}")
    assert contents("models") == before


def test_a_stopped_training_goes_on_as_it_did_in_the_release(unoptimised):
    """Its loss at step 40 needs the weights and the optimiser's state from step 20."""

    def interrupt(text, share):  # Before the last step, whose validation is slow to compile.
        if share >= 40 / 200:
            raise KeyboardInterrupt

    programs, settings = stored.read_run("run"), stored.SETTINGS["generate"]
    assert losses("models/stopped").keys() == {20}
    with pytest.raises(KeyboardInterrupt):
        sm.train(programs, "models/stopped", settings=settings, progress=interrupt)
    found, wanted = losses("models/stopped"), losses("models/generate")
    assert found == {20: wanted[20], 40: pytest.approx(wanted[40], rel=1e-3)}


def losses(folder):
    rows = map(json.loads, Path(folder, "metrics.jsonl").read_text().splitlines())
    return {row["step"]: row["train/loss"] for row in rows if "train/loss" in row}
