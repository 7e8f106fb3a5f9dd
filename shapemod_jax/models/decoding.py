"""Turns codes into programs. Every program is valid, so none is thrown away.

The decoder drafts each program, within its language's rules. Its floats are then arranged, so that
its parts are where they were sketched, inside their bbox and out of each other. A draft that cannot
be arranged so is written again, and the last is cut short before the part that is at fault.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from shapemod_jax import devices, limits
from shapemod_jax.devices import AnyArray
from shapemod_jax.language.program import Program
from shapemod_jax.models import arranging, cutting
from shapemod_jax.models.decoder import Decoder
from shapemod_jax.models.drafting import Roots, draft
from shapemod_jax.models.rules import rules_for
from shapemod_jax.models.writing import Eye


def decode(
    decoder: Decoder,
    codes: Float[AnyArray, "shapes width"],
    *,
    sizes: Float[AnyArray, "shapes 3"] | None = None,
    eye: Eye | None = None,
    clouds: Float[np.ndarray, "shapes points 3"] | None = None,
    temperature: float = 0.0,
    rewrites: int = 2,
    seed: int = 0,
) -> list[Program]:
    """Writes a program for each code, named by its index.

    Args:
      decoder: The network.
      codes: The roots' codes.
      sizes: The roots' bboxes, where they are known.
      eye: A network that looks at `clouds` while their programs are written.
      clouds: One for each code, normalised.
      temperature: Of all that is chosen. At zero, the likeliest is taken.
      rewrites: How often a program with a fault is written again, at a temperature of one more.
      seed: Of what is chosen above zero temperature.
    """
    rng, rules = np.random.default_rng(seed), rules_for(decoder.vocabulary)
    library = decoder.vocabulary.library
    bboxes = np.full((len(codes), 3), np.nan) if sizes is None else np.asarray(sizes)
    clouds = np.zeros((len(codes), 0, 3), np.float32) if clouds is None else clouds
    roots = Roots(np.asarray(codes), bboxes, clouds)
    most = arranging.MOST_LEAVES if decoder.arranges else limits.LEAVES

    programs: dict[int, Program] = {}
    waiting = list(range(len(codes)))
    for attempt in range(1 + rewrites):
        if not waiting:
            break
        some = devices.take(roots, np.array(waiting))
        drafts = draft(decoder, eye, some, temperature + min(attempt, 1), rng)
        written = [Program("", tuple(each.subprograms), library) for each in drafts]
        written = [cutting.within(most, program, rules) for program in written]
        if decoder.arranges:
            written = arranging.arrange(written, [each.sketched for each in drafts])
        programs |= zip(waiting, written, strict=True)
        faults = cutting.first_faults(written, misplaced=decoder.arranges)
        waiting = [index for index, fault in zip(waiting, faults, strict=True) if fault]
    faulty = [programs[index] for index in waiting]
    programs |= zip(waiting, cutting.sound(faulty, rules, misplaced=decoder.arranges), strict=True)
    digits = len(str(len(codes) - 1))
    return [dataclasses.replace(programs[i], name=f"{i:0{digits}}") for i in range(len(codes))]
