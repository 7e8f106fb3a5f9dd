"""Decoding in Layout: its rules, arranging and cutting."""

import numpy as np
import pytest
from flax import nnx

import shapemod_jax as sm
from shapemod_jax.models import arranging, cutting, decoding
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.rules import rules_for
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.vocabulary import Vocabulary
from tests.models.conftest import upright

# Macros that begin inside a block, take the faces and axes that they claim, and can lack room.
LIBRARY = sm.parse_library("""# shapemod library, format 2, Layout
def legs(side):
    leg = Part()
    hold(left, 0, side)
    hold(back, 0, side)
    reflect(X)
    reflect(Z)

def mirror_then_slab(axis, thickness):
    reflect(axis)
    reflect(Y)
    slab = Part()
    hold(top, 0, thickness)

def wedged(face, other, first, second):
    filling = Part()
    against(face, first)
    against(other, second)

def shelves(count, gap):
    shelf = Part()
    hold(bot, gap, 0.03)
    row(Y, count, gap)
""")
VOCABULARY = Vocabulary(LIBRARY, 4, 2)
WIDTH = 16


def parse(*lines, children=""):
    root = "\n".join(["Assembly Program_0 {", "bbox = Bounds(1, 1, 1)", *lines, "}"])
    return sm.parse_program(f"{root}\n{children}", "", LIBRARY)


def slab(name, bottom, height):
    return f"{name} = Part(fill, 0, 0, low, {bottom}, {height}, fill, 0, 0)"


def spans(program):
    corners = sm.execute([program])[0].corners()[..., 1] + 0.5
    return np.column_stack([corners.min(axis=1), corners.max(axis=1)])


@pytest.fixture(scope="module")
def decoder():
    """Untrained, so that nothing but the rules keeps its programs valid."""
    settings = Settings(width=WIDTH, head_widths=(WIDTH,), sketch_modes=2, arranges=True)
    return Decoder(VOCABULARY, settings, nnx.Rngs(0))


@pytest.mark.parametrize(("scale", "temperature"), [(1, 0), (1, 3), (30, 30), (np.nan, 1)])
@pytest.mark.parametrize("arranges", [False, True])
def test_any_code_gives_a_valid_program(decoder, scale, temperature, arranges, monkeypatch):
    monkeypatch.setattr(arranging, "MOST_LEAVES", 16)  # Then one size is compiled.
    monkeypatch.setattr(decoder, "arranges", arranges)
    codes = scale * np.random.default_rng(0).standard_normal((48, WIDTH), np.float32)
    programs = decoding.decode(decoder, codes, temperature=temperature, rewrites=1)
    for program in programs:
        again = sm.parse_program(sm.format_program(program), program.name, LIBRARY)
        assert sm.format_program(again) == sm.format_program(program)
    if arranges:
        assert sm.Evaluator().measure(programs, quick=True).jumbled == 0
    elif temperature > 1:
        called = {call.function for p in programs for sub in p.subprograms for call in sub.calls}
        assert called == set(LIBRARY.functions)


def test_parts_go_where_they_were_sketched_as_far_as_their_macros_allow():
    program = parse("leg = legs(0.2)", slab("top", 0.7, 0.2))
    leg, top = ((-0.44, 0, -0.46), (0.12, 1, 0.08)), ((0, 0.45, 0), (1, 0.1, 1))
    goals = {
        ("Program_0", "leg"): upright(leg).select(0),
        ("Program_0", "top"): upright(top).select(0),
    }
    [arranged] = arranging.arrange([program], [goals])
    assert arranged.subprograms[0].calls[0].arguments[0] == pytest.approx(0.1, abs=0.01)
    np.testing.assert_allclose(spans(arranged)[-1], [0.9, 1], atol=0.015)
    assert arranged.subprograms[0].context == (1, 1, 1)


def test_parts_are_brought_inside_apart_and_together():
    outside = parse(slab("a", 0, 0.5), slab("b", 0.5, 0.75))
    crossing = parse(slab("a", 0, 0.7), slab("b", 0.3, 0.7))
    floating = parse(slab("a", 0, 0.4), slab("b", 0.55, 0.45))
    sound = parse(slab("a", 0, 0.5), slab("b", 0.4, 0.6))
    programs = [outside, crossing, floating, sound]
    faults = cutting.first_faults(programs, misplaced=True)
    assert faults == [("Program_0", "b"), ("Program_0", "b"), None, None]
    arranged = arranging.arrange(programs, [{}] * 4)
    assert cutting.first_faults(arranged, misplaced=True) == [None] * 4
    assert spans(arranged[2])[1, 0] - spans(arranged[2])[0, 1] < 0.02
    np.testing.assert_allclose(spans(arranged[3]), spans(sound), atol=0.002)


def test_a_cut_takes_what_a_part_holds_and_what_follows_it():
    child = "Assembly b {\nbbox = Bounds(1, 1, 1)\nleg = legs(0.1)\n}"
    lines = slab("a", 0, 0.5), slab("b", 0.5, 0.9), slab("c", 0.5, 0.1)
    only = parse(slab("a", 0.5, 0.9))
    programs, rules = [parse(*lines, children=child), only], rules_for(VOCABULARY)
    cut, solid = cutting.sound(programs, rules, misplaced=True)
    assert cut == parse(lines[0])
    np.testing.assert_allclose(spans(solid), [[0, 1]], atol=1e-6)


def test_a_shape_with_too_many_leaves_loses_its_last():
    program = parse("leg = legs(0.1)", "shelf = shelves(5, 0.1)", "reflect(X)")
    rules = rules_for(VOCABULARY)
    kept = [cutting.within(most, program, rules) for most in (14, 13, 3)]
    assert [len(shape.size) for shape in sm.execute(kept)] == [14, 4, 1]
