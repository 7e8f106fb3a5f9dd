"""The rules that make every decoded line valid: masks for what is chosen, bounds for numbers.

A macro is judged by all of its lines, through tables that are worked out once from the library.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol

from jaxtyping import Array, Bool, Float, Int

from shapemod_jax.assembly.language import SHAPE_ASSEMBLY
from shapemod_jax.language.program import Block
from shapemod_jax.models.rules.assembly import AssemblyRules, Size
from shapemod_jax.models.rules.layout import LayoutRules
from shapemod_jax.models.vocabulary import Lines, Vocabulary

Function = Int[Array, ""]
# How far a sub-program has come. Each language has its own, whose `declared` counts the parts.
State = Any


class Rules(Protocol):
    """A language's rules. The methods take one sub-program at a time; `vmap` them."""

    block_lines: int  # There is room for this many lines a part.

    def begin(self) -> State: ...

    def allowed_functions(self, state: State, bbox: Size) -> Bool[Array, " size"]:
        """What may come next, the stop token included."""

    def allowed_options(
        self, state: State, function: Function, slot: int, chosen: Int[Array, " slots"]
    ) -> Bool[Array, " options"]:
        """What one slot may take, once those before it are chosen."""

    def clamp(
        self, function: Function, numbers: Float[Array, " places"], bbox: Size
    ) -> Float[Array, " places"]:
        """Brings a line's numbers within their bounds, and rounds them."""

    def advance(self, state: State, line: Lines) -> State:
        """The state after one more line."""

    def instances(self, block: Block) -> int:
        """How many parts a block of commands makes, copies included."""

    def solid(self, bbox: Sequence[float]) -> Block:
        """One part that fills a bbox: what a root is left with if it loses all its lines."""


@cache
def rules_for(vocabulary: Vocabulary) -> Rules:
    if vocabulary.library.language == SHAPE_ASSEMBLY:
        return AssemblyRules(vocabulary)
    return LayoutRules(vocabulary)
