import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from shapemod_jax import traces
from shapemod_jax.geometry.boxes import Boxes

POINT = np.arange(3, dtype=np.float32)


class Scale(nnx.Module):
    def __init__(self, factor, finish=jnp.negative):
        self.factor, self.finish = factor, finish
        self.layer = nnx.Linear(3, 3, rngs=nnx.Rngs(0))


@pytest.fixture
def folder(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path / "traces"
    jax.config.update("jax_compilation_cache_dir", before)


def run(point, model):
    """As a new process would: the centre, and whether the function had to be traced."""
    traced = []

    def box(point, model):
        traced.append(True)
        return Boxes(model.finish(model.factor * point), point, jnp.eye(3))

    found = jax.jit(traces.kept(box, "box"))(point, model)
    assert isinstance(found, Boxes)
    return found.centre.tolist(), bool(traced)


def test_a_kept_function_is_traced_once(folder):
    assert run(POINT, Scale(2)) == ([0, -2, -4], True)
    assert run(POINT + 1, Scale(2)) == ([-2, -4, -6], False)


def test_other_static_values_shapes_or_code_are_traced_again(folder, monkeypatch):
    run(POINT, Scale(2))
    assert run(POINT, Scale(3)) == ([0, -3, -6], True)
    assert run(POINT[1:], Scale(2)) == ([-2, -4], True)
    monkeypatch.setattr(traces, "_code", lambda: "edited")
    assert run(POINT, Scale(2)) == ([0, -2, -4], True)


def test_two_lambdas_are_not_taken_for_one(folder):
    plus, minus = Scale(1, lambda x: x + 1), Scale(1, lambda x: x - 1)
    assert [run(POINT, plus)[0], run(POINT, minus)[0]] == [[1, 2, 3], [-1, 0, 1]]


@pytest.mark.parametrize("length", [0, 10, -5])
def test_a_trace_that_was_cut_short_is_made_again(folder, length):
    run(POINT, Scale(2))
    [file] = folder.iterdir()
    file.write_bytes(file.read_bytes()[:length])
    assert run(POINT, Scale(2)) == ([0, -2, -4], True)
    assert run(POINT, Scale(2)) == ([0, -2, -4], False)


def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("in the way")
    assert [run(POINT, Scale(2)) for _ in range(2)] == [([0, -2, -4], True)] * 2
