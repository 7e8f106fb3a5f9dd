"""Chooses walls and holds for parts whose places are known.

Many spellings put a part in the same place, and differ in what it does when the shape is edited.
A spelling is *valid* if the part then stays in touch with what it touches, stretches if it is
long, and keeps its thickness if it is short.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shapemod_jax.assembly.commands import AXES, FACES
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import Block
from shapemod_jax.layout import rooms
from shapemod_jax.layout.commands import (
    AGAINST,
    FILL,
    FLUSH,
    HIGH,
    LOW,
    MID,
    PART,
    REFLECT,
    ROW,
    TILTS,
)
from shapemod_jax.layout.rooms import Placed, Span

# Lengths are for a shape whose diagonal is about 2.
TOUCH = 0.05  # Sides that are nearer than this meet.
_SHALLOW, _DEEPEST = 0.06, 0.15  # How far a part goes into one that it is against, or stands in.
_LONG, _RATHER_LONG, _SHORT = 0.7, 0.6, 0.5  # Shares of the room. Between, a part may stretch.
_STRETCHY = 0.3  # The least share at which a part stretches, to stay in touch with others.
_THIN = 0.07
_NEAR_THE_TOP = 0.2  # Heights are measured from the floor, except in this share of the room.
_MOST_SPELLINGS = 6
_DECIMALS, _ROUNDING = 4, 1.6e-4
_UP = 1


class _Choice(NamedTuple):
    """One way to place a part on one axis."""

    walls: tuple[Call, ...]
    hold: str
    lengths: tuple[float, float]
    row_gap: float


def spellings(
    part: Placed[float],
    earlier: Mapping[str, Placed[float]],
    later: Sequence[Placed[float]],
    bbox: Sequence[Span[float]],
) -> list[Block]:
    """A part's valid blocks, the most natural first. Its holds are ignored; its tilts are kept."""
    neighbours = [other for other in earlier.values() if touches(part, other)]
    bears = _UP not in part.rows and any(
        facing_gap(other, part, _UP, end) is not None for other in later for end in (0, 1)
    )
    choices = [_choices(part, axis, neighbours, earlier, bbox, bears=bears) for axis in range(3)]
    if sum(map(len, choices)) == 3:
        return [_block(part, [only for [only] in choices])]
    numbered = itertools.product(*(range(len(options)) for options in choices))
    best = sorted(numbered, key=sum)[:_MOST_SPELLINGS]
    return [_block(part, list(map(list.__getitem__, choices, picks))) for picks in best]


def touches(part: Placed[float], other: Placed[float]) -> bool:
    return (
        overlap(part, other, 1) >= -TOUCH
        and overlap(part, other, 0) >= -TOUCH
        and overlap(part, other, 2) >= -TOUCH
    )


def overlap(part: Placed[float], other: Placed[float], axis: int) -> float:
    """The length that two parts share on an axis, or minus the gap. Mirror images count."""
    (low, high), (start, end) = part.extent(axis), other.extent(axis)
    shared = min(high, end) - max(low, start)
    if axis in part.mirrors or axis in other.mirrors:
        return max(shared, min(high, -start) - max(low, -end))
    return shared


def facing_gap(part: Placed[float], other: Placed[float], axis: int, end: int) -> float | None:
    """The gap from one end of a part to another's facing side, if it stands against that."""
    mine, theirs = part.extent(axis), other.extent(axis)
    gap = theirs.low - mine.high if end else mine.low - theirs.high
    if not -_DEEPEST <= gap <= TOUCH or -gap > min(0.6 * mine.side, 0.9 * theirs.side):
        return None
    for across in (axis + 1) % 3, (axis + 2) % 3:
        narrower = min(part.extent(across).side, other.extent(across).side)
        if overlap(part, other, across) < 0.25 * narrower:
            return None
    return gap


def _choices(
    part: Placed[float],
    axis: int,
    neighbours: Sequence[Placed[float]],
    earlier: Mapping[str, Placed[float]],
    bbox: Sequence[Span[float]],
    *,
    bears: bool,
) -> list[_Choice]:
    """The valid choices on one axis. `bears` says that a later part stands on or under it."""
    span, is_mirrored = part.spans[axis], axis in part.mirrors

    def room_for(walls: Sequence[Call], hold: str) -> Span[float]:
        return rooms.room_of(walls, axis, bbox[axis], earlier, halved=is_mirrored and hold == FILL)

    def choice(walls: Sequence[Call], hold: str) -> _Choice:
        room = room_for(walls, hold)
        row_gap = room.high - part.extent(axis).high
        return _Choice(tuple(walls), hold, rooms.lengths(hold, span, room), row_gap)

    found = _walls(part, axis, neighbours, bbox[axis]) if neighbours else [[], []]
    walls = [options[0] for options in found if options]
    if axis in part.rows:
        return [choice(walls, LOW)]
    share = span.side / max(room_for(walls, FILL).side, 1e-9)
    joined = [bool(options) and options[0].function == AGAINST.name for options in found]
    holds = _holds(span, room_for(walls, LOW), share, joined, axis, is_mirrored, bears)
    if not walls and share > _STRETCHY and _would_part(holds, neighbours, axis):
        holds = [FILL]
    if walls and span.side < _THIN and FILL in holds:
        # Between walls, a board's thickness would be what others leave, and could come to nothing.
        holds = [HIGH if joined == [False, True] or not found[0] else LOW]
    choices = []
    for hold in holds:
        ends = {FILL: (0, 1), LOW: (0,), HIGH: (1,), MID: (0, 1)}[hold]
        for chosen in itertools.product(*(found[end] for end in ends if found[end])):
            choices.append(choice(chosen, hold))
        # A wall that is all but the bbox's says little, and one that is only flush holds nothing.
        needed = [
            wall
            for wall in choices[-1].walls
            if room_for([wall], LOW).side < bbox[axis].side - 2 * TOUCH
            and (wall.function == AGAINST.name or hold in (LOW, HIGH) or axis == _UP)
        ]
        if len(needed) < len(choices[-1].walls):
            choices.append(choice(needed, hold))
    return list(dict.fromkeys(choices))


def _holds(
    span: Span[float],
    room: Span[float],
    share: float,
    joined: Sequence[bool],
    axis: int,
    is_mirrored: bool,
    bears: bool,
) -> list[str]:
    """The valid holds, best first. `joined` says which ends are against another part."""
    below, above = span.low - room.low, room.high - span.high
    is_wedged = all(joined) or (any(joined) and max(below, above) <= TOUCH)
    if is_wedged or share > _LONG:
        return [FILL]
    if any(joined):
        rigid = [LOW if joined[0] else HIGH]
    elif is_mirrored:
        rigid = [LOW]
    else:
        is_low = below <= above or (axis == _UP and above > _NEAR_THE_TOP * room.side)
        rigid = [LOW if is_low else HIGH]
        if abs(below - above) <= TOUCH < min(below, above) + TOUCH / 2:
            rigid = [MID] if axis != _UP else rigid if bears else [*rigid, MID]
    if share > _RATHER_LONG:
        return [FILL, *rigid]
    return [*rigid, FILL] if share > _SHORT else rigid


def _would_part(holds: Sequence[str], neighbours: Sequence[Placed[float]], axis: int) -> bool:
    """Whether a part may be held at one wall, while all that it touches is held at the other."""
    theirs = {other.holds[axis] for other in neighbours}
    return (theirs == {LOW} and HIGH in holds) or (theirs == {HIGH} and LOW in holds)


def _walls(
    part: Placed[float], axis: int, neighbours: Sequence[Placed[float]], bbox: Span[float]
) -> list[list[Call]]:
    """For each end of a part, the lines that could bring its wall nearer, nearest first."""
    found: list[list[Call]] = []
    for end in 0, 1:
        candidates = _against(part, axis, end, neighbours, bbox)
        command = AGAINST if candidates else FLUSH
        candidates = candidates or _flush(part, axis, end, neighbours, bbox)
        face = FACES[2 * axis + end]
        found.append([Call(command.name, (face, other.name)) for other in candidates[:2]])
        if not end and candidates and rooms.is_between_pair(candidates[0], axis, end):
            # The other wall moves with this one, unless some part stands in between.
            inner = [other for other in neighbours if axis not in other.mirrors]
            others = _against(part, axis, 1, inner, bbox)[:1]
            return [*found, [Call(AGAINST.name, (FACES[2 * axis + 1], o.name)) for o in others]]
    return found


def _against(
    part: Placed[float], axis: int, end: int, others: Sequence[Placed[float]], bbox: Span[float]
) -> list[Placed[float]]:
    """The parts that one end stands against, nearest first."""
    gaps = [(facing_gap(part, other, axis, end), other) for other in others]
    near = [
        (abs(gap), other)
        for gap, other in gaps
        if gap is not None
        and gap >= -_SHALLOW
        and bbox.low < other.extent(axis)[1 - end] < bbox.high
    ]
    return _nearest(near)


def _flush(
    part: Placed[float], axis: int, end: int, others: Sequence[Placed[float]], bbox: Span[float]
) -> list[Placed[float]]:
    """The parts that one end lines up with, and the short ones that it lies beside."""
    here, near = part.extent(axis)[end], []
    for other in others:
        beside = other.extent(axis)
        gap = abs(beside[end] - here)
        is_beside = beside.low - TOUCH <= here <= beside.high + TOUCH
        is_near = is_beside if beside.side < _SHORT * bbox.side else gap <= TOUCH
        if is_near and gap < abs(bbox[end] - here) - TOUCH:
            near.append((gap, other))
    return _nearest(near)[:1]


def _nearest(gaps: Sequence[tuple[float, Placed[float]]]) -> list[Placed[float]]:
    """The part with the least gap, and those that are all but as near."""
    ranked = sorted(gaps, key=lambda pair: pair[0])
    return [other for gap, other in ranked if gap <= ranked[0][0] + TOUCH / 2]


def _block(part: Placed[float], choices: Sequence[_Choice]) -> Block:
    def written(length: float) -> float:
        return round(length, _DECIMALS) if abs(length) > _ROUNDING else 0.0

    arguments = tuple(a for c in choices for a in (c.hold, *map(written, c.lengths)))
    return (
        Call(PART.name, arguments, (part.name,)),
        *(
            Call(ROW.name, (AXES[axis], row.parts, written(choices[axis].row_gap)))
            for axis, row in sorted(part.rows.items())
        ),
        *(Call(REFLECT.name, (AXES[axis],)) for axis in part.mirrors),
        *(wall for choice in choices for wall in choice.walls),
        *(line for line in part.lines if line.function in TILTS),
    )


def is_respelling(block: Block, written: Block) -> bool:
    """Whether a block says something else than the written one, and can stand in for it.

    Where a reflected part is held decides the rooms of later parts, so that must not change.
    """

    def words(lines: Block) -> list[object]:
        return [(c.function, [a for a in c.arguments if isinstance(a, str)]) for c in lines]

    mirrors = [AXES.index(line.arguments[0]) for line in written if line.function == REFLECT.name]
    holds, before = block[0].arguments[::3], written[0].arguments[::3]
    return words(block) != words(written) and all(holds[a] == before[a] for a in mirrors)
