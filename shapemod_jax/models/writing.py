"""Writes one sub-program from a code, line by line, within its language's rules."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from shapemod_jax import devices, traces
from shapemod_jax.devices import AnyArray, SharedArray
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.models import sketches
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.positions import Positions
from shapemod_jax.models.rules import Rules, State, rules_for
from shapemod_jax.models.sketcher import Sketcher
from shapemod_jax.models.vocabulary import ABSENT, DECIMALS, Lines, Vocabulary
from shapemod_jax.shapes.language import LEAST_SIDE

_LARGEST_SIDE = 100.0

Cloud = Float[Array, "3 points"]  # The long axis is last, which is the one that a CPU vectorises.


class Eye(Protocol):
    """A network that looks at a cloud while a program is written for it."""

    def cue(self, cloud: Cloud, frame: Boxes) -> Float[Array, " width"]:
        """What to add to the code of the sub-program whose bbox is `frame`."""

    def correct(
        self, cloud: Cloud, frame: Boxes, drawn: Float[Array, "made 9"], state: Array
    ) -> Float[Array, "made 9"]:
        """A line's sketches, moved to where the cloud has those parts."""


class Prompt(NamedTuple):
    """What a sub-program is written from."""

    code: Float[AnyArray, "*prompts width"]
    frame: Boxes  # Its bbox, in the shape. A size of NaN leaves a root's to the decoder.
    depth: Int[AnyArray, "*prompts"]
    seed: Int[AnyArray, "*prompts"]
    cloud: Float[AnyArray, "*prompts points 3"]  # With no `Eye`, it has no points.


@traces.storable
class Written(NamedTuple):
    """A sub-program as arrays."""

    bbox: Float[SharedArray, "3"]
    lines: Lines  # Stop tokens follow the last.
    parts: Boxes  # Where each is sketched, in the shape.
    holds: Bool[SharedArray, " cuboids"]
    codes: Float[SharedArray, "cuboids width"]


class _Carry(NamedTuple):
    position: Int[Array, ""]
    state: Float[Array, " width"]
    line: Lines  # The one that was written last.
    grammar: State
    output: Written


def write(
    prompt: Prompt, decoder: Decoder, eye: Eye | None, temperature: Float[Array, ""]
) -> Written:
    """Writes one sub-program. Pure: `vmap` it over prompts."""
    vocabulary, rules = decoder.vocabulary, rules_for(decoder.vocabulary)
    cuboids, most_lines = vocabulary.cuboids, rules.block_lines * vocabulary.cuboids
    code, cloud = jnp.asarray(prompt.code), jnp.asarray(prompt.cloud).T
    bbox = _bbox(prompt, decoder)
    frame = prompt.frame._replace(size=bbox)
    if eye:
        code += jnp.where(prompt.depth > 0, eye.cue(cloud, frame), 0.0)  # A root's code is its cue.
    reminder = decoder.reminders(code)

    def step(carry: _Carry) -> _Carry:
        index, state, read, grammar, output = carry
        keys = jax.random.split(jax.random.fold_in(jax.random.key(prompt.seed), index), 4)
        made = jnp.asarray(vocabulary.makes)[read.function]
        at = Positions(read, read, read.sketches, bbox, prompt.depth, grammar.declared, made)
        gates = decoder.reader.gates(decoder.reader.embed(at))
        state = decoder.reader.step(state, gates + reminder)

        # The parts of the line that was just read. Rows past the table's end are dropped.
        rows = jnp.where(made, grammar.declared - made.sum() + jnp.arange(len(made)), cuboids)
        holds = decoder.holds_logits(state, code)
        holds = _noisy(jnp.stack([jnp.zeros_like(holds), holds]), keys[0], temperature)
        parts = sketches.boxes_of(jnp.asarray(read.sketches), frame)
        can_hold = prompt.depth + 1 < vocabulary.levels
        output = output._replace(
            parts=jax.tree.map(lambda table, new: table.at[rows].set(new), output.parts, parts),
            holds=output.holds.at[rows].set((holds.argmax(axis=0) == 1) & can_hold),
            codes=output.codes.at[rows].set(decoder.child_codes(state, code)),
        )

        is_stop = jnp.arange(vocabulary.size) == vocabulary.stop
        allowed = jnp.where(index < most_lines, rules.allowed_functions(grammar, bbox), is_stop)
        informed, drawn = state, read.sketches
        if decoder.sketcher:
            kind, drawn = _sketch(decoder.sketcher, state, allowed, bbox, keys[3], temperature)
            if eye:
                drawn = eye.correct(cloud, frame, drawn, state)
            informed = decoder.sketcher.informed(state, kind, drawn, bbox)
            allowed &= decoder.sketcher.functions_of(kind)

        function = _best(_noisy(decoder.function_head(informed), keys[1], temperature), allowed)
        logits = _noisy(decoder.choice_logits(informed, function), keys[2], temperature)
        choices = _choose(vocabulary, rules, grammar, function, logits)
        line = Lines(function, choices, read.numbers, drawn)
        numbers = rules.clamp(function, decoder.numbers(informed, line, bbox), bbox)
        line = line._replace(numbers=numbers)
        lines = jax.tree.map(lambda table, row: table.at[index].set(row), output.lines, line)
        grammar = rules.advance(grammar, line)
        return _Carry(index + 1, state, line, grammar, output._replace(lines=lines))

    blank = Written(
        bbox,
        devices.stack([vocabulary.token(vocabulary.stop)] * (most_lines + 1)),
        jax.tree.map(lambda field: jnp.repeat(field[None], cuboids, axis=0), frame),
        jnp.zeros(cuboids, bool),
        jnp.zeros((cuboids, len(code))),
    )
    carry = _Carry(jnp.int32(0), code, vocabulary.token(vocabulary.start), rules.begin(), blank)
    return jax.lax.while_loop(lambda c: c.line.function != vocabulary.stop, step, carry).output


def _bbox(prompt: Prompt, decoder: Decoder) -> Float[Array, "3"]:
    """A root's is rounded, as it will be written. A child's is its parent's to decide."""
    guess = jnp.nan_to_num(decoder.bbox(jnp.asarray(prompt.code))).clip(LEAST_SIDE, _LARGEST_SIDE)
    bbox = jnp.where(jnp.isnan(prompt.frame.size), guess, prompt.frame.size)
    return jnp.where(prompt.depth == 0, jnp.round(jnp.maximum(bbox, LEAST_SIDE), DECIMALS), bbox)


def _sketch(
    sketcher: Sketcher,
    state: Float[Array, " width"],
    allowed: Bool[Array, " size"],
    bbox: Float[Array, "3"],
    key: PRNGKeyArray,
    temperature: Float[Array, ""],
) -> tuple[Int[Array, ""], Float[Array, "made 9"]]:
    """The kind of the next line, among those of the allowed functions, and its sketches."""
    kind_key, mode_key = jax.random.split(key)
    logits = _noisy(sketcher.kind_head(state), kind_key, temperature)
    possible = sketcher.functions_of(jnp.arange(len(logits))) & allowed[None]
    kind = _best(logits, possible.any(axis=1))
    logits, modes = sketcher.mixture(state, kind, bbox)
    return kind, sketches.sound(modes[_noisy(logits, mode_key, temperature).argmax()], bbox)


def _choose(
    vocabulary: Vocabulary,
    rules: Rules,
    grammar: State,
    function: Int[Array, ""],
    logits: Float[Array, "slots options"],
) -> Int[Array, " slots"]:
    """Fills the slots in turn, since one choice narrows the next."""
    valid = jnp.asarray(vocabulary.valid_options)[function]
    chosen = jnp.full(len(vocabulary.slots), ABSENT)
    for slot in range(len(vocabulary.slots)):
        allowed = valid[slot] & rules.allowed_options(grammar, function, slot, chosen)
        chosen = chosen.at[slot].set(jnp.where(allowed.any(), _best(logits[slot], allowed), ABSENT))
    return chosen


def _noisy(logits: Array, key: PRNGKeyArray, temperature: Float[Array, ""]) -> Array:
    return jnp.nan_to_num(logits, nan=0.0) + temperature * jax.random.gumbel(key, logits.shape)


def _best(logits: Float[Array, " options"], allowed: Bool[Array, " options"]) -> Int[Array, ""]:
    return jnp.where(allowed, logits, -jnp.inf).argmax().astype(jnp.int32)
