from experiments.simulated_user import simulate
from shapemod_jax.editor.targets import make_target


def test_one_move_finds_the_one_slider_that_differs(stool, variant):
    first, second, third = simulate(stool, make_target(variant({3: 0.55})), moves=2)
    assert third <= second < 0.1 * first
