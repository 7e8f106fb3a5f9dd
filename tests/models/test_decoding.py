import jax
import numpy as np
import pytest
from flax import nnx

import shapemod_jax as sm
from shapemod_jax.assembly.commands import BBOX, MOVES
from shapemod_jax.assembly.rows import attachments
from shapemod_jax.language.program import split_blocks
from shapemod_jax.models import decoding
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.layers import Heads
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.vocabulary import Vocabulary
from tests.models.conftest import LIBRARY

WIDTH = 32


@pytest.fixture(scope="module")
def decoder():
    """Untrained, so that nothing but the rules keeps its programs valid."""
    settings = Settings(width=WIDTH, head_widths=(WIDTH,))
    return Decoder(Vocabulary(LIBRARY, 10, 2), settings, nnx.Rngs(0))


def codes(count, scale):
    return scale * np.random.default_rng(0).standard_normal((count, WIDTH), np.float32)


@pytest.mark.parametrize(("scale", "temperature"), [(1, 0), (1, 3), (30, 30), (np.nan, 1)])
def test_any_code_gives_a_valid_program(decoder, scale, temperature):
    programs = decoding.decode(decoder, codes(60, scale), temperature=temperature)
    for program in programs:
        assert sm.parse_program(sm.format_program(program), "", LIBRARY).subprograms
        for sub in sm.expand(program).subprograms:
            for _, *lines in split_blocks(sub.calls, LIBRARY.language):
                targets = [
                    a[0] for line in lines if line.function in MOVES for a in attachments(line)
                ]
                parts = [target for target in targets if target != BBOX]
                assert 1 <= len(targets) <= 2
                assert len(set(parts)) == len(parts)
                assert sum(line.function not in MOVES for line in lines) <= 1
    if temperature > 1:
        called = {call.function for p in programs for sub in p.subprograms for call in sub.calls}
        assert called == set(LIBRARY.functions)


def test_a_known_bbox_is_kept_even_where_macros_do_not_fit_it(decoder):
    sizes = np.tile([0.012, 1.5, 0.2], (40, 1))
    for program in decoding.decode(decoder, codes(40, 1), sizes=sizes, temperature=5):
        assert program.subprograms[0].context == (0.012, 1.5, 0.2)
        assert "rest_then_slab" not in [call.function for call in program.subprograms[0].calls]
        sm.parse_program(sm.format_program(program), "", LIBRARY)


def test_the_seed_decides_the_choices(decoder):
    first, again, other = (
        decoding.decode(decoder, codes(8, 1), temperature=1, seed=s) for s in (1, 1, 2)
    )
    assert first == again != other


def test_private_heads_share_nothing():
    graph, state = nnx.split(
        nnx.eval_shape(lambda: Heads((4, 5, 3), np.array([7, 7, 9]), nnx.Rngs(0)))
    )
    rng = np.random.default_rng(0)
    heads = nnx.merge(
        graph, jax.tree.map(lambda x: rng.standard_normal(x.shape, np.float32), state)
    )
    gradient = jax.jit(jax.grad(lambda heads: heads(jax.numpy.ones(4))[2]))(heads)
    assert (
        np.any(np.asarray(gradient.first.kernel[...]), axis=0).tolist() == [False] * 5 + [True] * 5
    )
