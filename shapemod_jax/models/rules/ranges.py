"""The range of each of a function's numbers, found from the commands that it passes them to."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from shapemod_jax import limits
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.grammar import Kind
from shapemod_jax.language.linear import Linear
from shapemod_jax.models.vocabulary import Vocabulary
from shapemod_jax.shapes.language import LEAST_SIDE

FARTHEST = 10.0  # The bound of a number that nothing else bounds.

_MOST_COPIES = 64


class Ranges(NamedTuple):
    """Of one function, or with a row for each, of all."""

    low: Float[AnyArray, "*rows places"]
    high: Float[AnyArray, "*rows places"]
    whole: Bool[AnyArray, "*rows places"]
    countable: Bool[AnyArray, "*rows"]  # Whether these make every count a valid one.

    def clip(self, numbers: Float[Array, " places"]) -> Float[Array, " places"]:
        numbers = jnp.clip(jnp.nan_to_num(numbers), self.low, self.high)
        return jnp.where(self.whole, jnp.round(numbers), numbers)


def ranges_of(vocabulary: Vocabulary, row: int, plain: tuple[float, float]) -> Ranges:
    """`plain` is the range of a command's floats that are not sides."""
    places, used = vocabulary.places[row], vocabulary.numeric[row]
    low, high = np.array([[-FARTHEST], [FARTHEST]], np.float32) * used[None]
    whole, countable = np.zeros_like(used), True
    for line in vocabulary.functions[row].body:
        parameters = vocabulary.library.language.by_name[line.function].parameters
        for (_, type), argument in zip(parameters, line.arguments, strict=True):
            value = Linear() + argument if type.kind.numeric else Linear()
            if type.kind is Kind.COUNT:
                countable &= _is_count(value, places)
                for place in (places[name] for name, _ in value.terms if name in places):
                    low[place], high[place], whole[place] = 1, _MOST_COPIES, True
            elif value.bare in places and not whole[place := places[value.bare]]:
                least, most = (LEAST_SIDE, FARTHEST) if type.positive else plain
                low[place], high[place] = max(low[place], least), min(high[place], most)
    return Ranges(low, high, whole, np.array(countable))


def _is_count(value: Linear, places: dict[str, int]) -> bool:
    """Whether an expression is a count within the limit for any counts as its terms."""
    factors = [factor if name in places else -1.0 for name, factor in value.terms]
    if any(number % 1 for number in (value.constant, *factors)) or min(factors, default=1) < 0:
        return False
    least, most = (value.constant + sum(factors) * count for count in (1, _MOST_COPIES))
    return least >= 1 and most <= limits.COUNT
