"""The network that writes a tree of sub-programs from a code, and its teacher-forced loss."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float

from shapemod_jax.models import layers
from shapemod_jax.models.layers import FORBIDDEN, MLP, Reader, States, cross_entropy
from shapemod_jax.models.settings import Settings
from shapemod_jax.models.sketcher import Sketcher
from shapemod_jax.models.sketches import Sizes
from shapemod_jax.models.trees import TreeBatch
from shapemod_jax.models.vocabulary import Functions, Lines, Vocabulary


class Reading(NamedTuple):
    """What the decoder makes of a batch's true lines."""

    roots: Float[Array, "shapes width"]  # The codes that it was given.
    states: Float[Array, "positions width"]
    codes: Float[Array, "positions width"]  # Of the sub-program that each position is in.


class Decoder(nnx.Module):
    """One GRU for all levels. A sub-program's code is its first state."""

    def __init__(self, vocabulary: Vocabulary, settings: Settings, rngs: nnx.Rngs) -> None:
        width, hidden, private = settings.width, settings.head_widths, settings.private_heads
        made = vocabulary.made
        self.vocabulary = vocabulary
        self.float_weight, self.arranges = settings.float_weight, settings.arranges
        self.reader = Reader(vocabulary, settings, rngs)
        self.reminder = nnx.Linear(width, 3 * width, rngs=rngs) if settings.repeat_code else None

        self.function_head = MLP((width, *hidden, vocabulary.size), rngs)
        choices = vocabulary.choice_columns
        arguments = choices.function * len(vocabulary.slots) + choices.entry // vocabulary.options
        self.choice_head = layers.head((width, *hidden), arguments, private, rngs)
        known = width + vocabulary.discrete_width + layers.BBOX_FEATURES
        functions = vocabulary.number_columns.function
        self.number_head = layers.head((known, *hidden), functions, private, rngs)
        self.holds_head = MLP((2 * width, width // 2 + 1, 32, made), rngs)
        self.child_head = MLP((2 * width, width, width, made * width), rngs)
        self.bbox_head = MLP((width, width, width, 3), rngs)
        self.sketcher = Sketcher(vocabulary, settings, rngs) if settings.sketch_modes else None

    def bbox(self, code: Float[Array, "*shapes width"]) -> Float[Array, "*shapes 3"]:
        """The size of a root's bbox."""
        return 1 + self.bbox_head(code) / 4

    def reminders(self, code: Float[Array, "*codes width"]) -> Float[Array, "*codes gates"]:
        """What a code adds to the GRU's gates at every line."""
        return self.reminder(code) if self.reminder else jnp.zeros_like(jnp.tile(code, 3))

    def choice_logits(
        self, state: States, function: Functions
    ) -> Float[Array, "*lines slots options"]:
        valid = jnp.asarray(self.vocabulary.valid_options)[function]
        logits = self.vocabulary.choice_columns.gather(self.choice_head(state), function)
        return jnp.where(valid, logits.reshape(valid.shape), FORBIDDEN)

    def numbers(self, state: States, line: Lines, bbox: Sizes) -> Float[Array, "*lines places"]:
        """The numbers of a line whose function and choices are settled."""
        known = state, self.vocabulary.discrete(line), layers.bbox_features(bbox)
        columns = self.number_head(jnp.concatenate(known, axis=-1))
        return self.vocabulary.numbers(columns, line.function, bbox)

    def holds_logits(self, state: States, code: States) -> Float[Array, "*lines made"]:
        """Whether each cuboid of the line that was just read holds a sub-program."""
        return self.holds_head(jnp.concatenate([state, code], axis=-1))

    def child_codes(self, state: States, code: States) -> Float[Array, "*lines made width"]:
        codes = self.child_head(jnp.concatenate([state, code], axis=-1))
        return codes.reshape(*code.shape[:-1], -1, code.shape[-1])

    def loss(self, codes: Float[Array, "shapes width"], trees: TreeBatch) -> dict[str, Array]:
        """The terms of the loss, each summed over a shape and averaged over the shapes."""
        return self.terms(self.teacher_force(codes, trees), trees)

    def teacher_force(
        self, codes: Float[Array, "shapes width"], trees: TreeBatch, cues: Sequence[Array] = ()
    ) -> Reading:
        """Reads the true lines, root first.

        `cues` has, for each level below the root, what to add to each sub-program's code.
        """
        gates = trees.by_level(self.reader.gates(self.reader.embed(trees.positions)))
        states: list[Array] = []
        position_codes: list[Array] = []
        level_codes = codes
        for depth, (level, line_gates) in enumerate(zip(trees.levels, gates, strict=True)):
            if depth:
                parents = states[-1][level.parent], position_codes[-1][level.parent]
                level_codes = self.child_codes(*parents)[np.arange(len(level.last)), level.result]
                if cues:
                    level_codes += cues[depth - 1]
            subprogram = level.subprogram.ravel()
            reminders = self.reminders(level_codes)[subprogram]
            states.append(self.reader.run(level, line_gates + reminders, level_codes))
            position_codes.append(level_codes[subprogram])
        return Reading(codes, jnp.concatenate(states), jnp.concatenate(position_codes))

    def terms(self, reading: Reading, trees: TreeBatch) -> dict[str, Array]:
        """`loss`, from the states that `teacher_force` gave."""
        at, line = trees.positions, trees.positions.written
        made = jnp.asarray(self.vocabulary.makes)[at.read.function]
        holds = self.holds_logits(reading.states, reading.codes)
        terms = {"children": made * optax.sigmoid_binary_cross_entropy(holds, at.children)}

        state, rivals, bbox_weight = reading.states, jnp.array(True), self.float_weight
        if self.sketcher:
            kind = jnp.asarray(self.sketcher.kinds)[line.function]
            terms |= self.sketcher.terms(state, kind, line.sketches, at.bbox)
            state = self.sketcher.informed(state, kind, at.seen, at.bbox)
            rivals, bbox_weight = self.sketcher.functions_of(kind), self.sketcher.weight
        functions = jnp.where(rivals, self.function_head(state), FORBIDDEN)
        weights = jnp.asarray(self.vocabulary.error_weights)[line.function]
        errors = jnp.abs(self.numbers(state, line, at.bbox) - line.numbers)
        terms |= {
            "functions": cross_entropy(functions, line.function)[:, None],
            "choices": cross_entropy(self.choice_logits(state, line.function), line.choices),
            "floats": self.float_weight * weights * errors,
        }
        sums = {name: jnp.sum(term, where=trees.used[:, None]) for name, term in terms.items()}
        errors = jnp.abs(self.bbox(reading.roots) - trees.bbox)
        sums["bbox"] = bbox_weight * jnp.sum(errors, where=trees.present[:, None])
        return {name: total / trees.present.sum() for name, total in sums.items()}
