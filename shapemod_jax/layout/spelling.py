"""Chooses walls and holds for parts whose places are known.

Many spellings put a part in the same place, and differ in what it does when the shape is edited.
A spelling is *valid* if the part then stays in touch with what it touches, stretches if it is
long, and keeps its thickness if it is short.
"""

import itertools
import operator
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
_ENDS = {FILL: (0, 1), LOW: (0,), HIGH: (1,), MID: (0, 1)}  # The walls that a hold measures from.
_REFLECTIONS = [Call(REFLECT.name, (axis,)) for axis in AXES]


class _Choice(NamedTuple):
    """One way to place a part on one axis."""

    walls: tuple[Call, ...]
    arguments: tuple[str, float, float]  # The hold and its two lengths, as they are written.
    row: tuple[Call, ...] = ()


def spellings(
    part: Placed[float],
    earlier: Mapping[str, Placed[float]],
    later: Sequence[Placed[float]],
    bbox: Sequence[Span[float]],
) -> list[Block]:
    """A part's valid blocks, the most natural first. Its holds are ignored; its tilts are kept."""
    neighbours = [other for other in earlier.values() if touches(part, other)]
    choices = [_choices(part, axis, neighbours, earlier, later, bbox[axis]) for axis in range(3)]
    if len(choices[0]) == len(choices[1]) == len(choices[2]) == 1:
        best: list[tuple[int, ...]] = [(0, 0, 0)]
    else:
        numbered = itertools.product(*map(range, map(len, choices)))
        best = sorted(numbered, key=sum)[:_MOST_SPELLINGS]
    reflections = tuple([_REFLECTIONS[axis] for axis in part.mirrors])
    tilts = tuple([line for line in part.lines if line.function in TILTS])
    blocks = []
    for picks in best:
        x, y, z = map(operator.getitem, choices, picks)
        opening = Call(PART.name, x.arguments + y.arguments + z.arguments, (part.name,))
        walls = x.walls + y.walls + z.walls
        blocks.append((opening, *x.row, *y.row, *z.row, *reflections, *walls, *tilts))
    return blocks


def touches(part: Placed[float], other: Placed[float]) -> bool:
    return (
        overlap(part, other, 1) >= -TOUCH
        and overlap(part, other, 0) >= -TOUCH
        and overlap(part, other, 2) >= -TOUCH
    )


def overlap(part: Placed[float], other: Placed[float], axis: int) -> float:
    """The length that two parts share on an axis, or minus the gap. Mirror images count."""
    (low, high), (start, end) = part.extent(axis), other.extent(axis)
    shared = (high if high < end else end) - (low if low > start else start)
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
    later: Sequence[Placed[float]],
    bbox: Span[float],
) -> list[_Choice]:
    """The valid choices on one axis."""
    span, is_mirrored = part.spans[axis], axis in part.mirrors
    side = span.high - span.low
    found = _walls(part, axis, neighbours, bbox) if neighbours else ([], [])
    walls = (*found[0][:1], *found[1][:1])
    room = rooms.room_of(walls, axis, bbox, earlier, halved=False)
    if axis in part.rows:
        gap = _written(room.high - part.extent(axis).high)
        row = Call(ROW.name, (AXES[axis], part.rows[axis].parts, gap))
        return [_Choice(walls, _arguments(LOW, span, room), (row,))]

    to_fill = rooms.room_of(walls, axis, bbox, earlier, halved=True) if is_mirrored else room
    share = side / max(to_fill.high - to_fill.low, 1e-9)
    joined = [bool(options) and options[0].function == AGAINST.name for options in found]
    holds = _holds(part, axis, room, share, joined, later)
    if not walls:
        if neighbours and share > _STRETCHY and _would_part(holds, neighbours, axis):
            holds = [FILL]
        return [_Choice((), _arguments(h, span, to_fill if h == FILL else room)) for h in holds]
    if side < _THIN and FILL in holds:
        # Between walls, a board's thickness would be what others leave, and could come to nothing.
        holds = [HIGH if joined == [False, True] or not found[0] else LOW]

    choices = []
    for hold in holds:
        options = list(itertools.product(*[found[end] for end in _ENDS[hold] if found[end]]))
        # A wall that is all but the bbox's says little, and one that is only flush holds nothing.
        needed = [
            wall
            for wall in options[-1]
            if (wall.function == AGAINST.name or hold in (LOW, HIGH) or axis == _UP)
            and rooms.room_of([wall], axis, bbox, earlier, halved=False).side
            < bbox.side - 2 * TOUCH
        ]
        if len(needed) < len(options[-1]):
            options.append(tuple(needed))
        for chosen in options:
            room = rooms.room_of(chosen, axis, bbox, earlier, halved=is_mirrored and hold == FILL)
            choices.append(_Choice(chosen, _arguments(hold, span, room)))
    return choices


def _arguments(hold: str, span: Span[float], room: Span[float]) -> tuple[str, float, float]:
    first, second = rooms.lengths(hold, span, room)
    return hold, _written(first), _written(second)


def _written(length: float) -> float:
    return round(length, _DECIMALS) if abs(length) > _ROUNDING else 0.0


def _holds(
    part: Placed[float],
    axis: int,
    room: Span[float],
    share: float,
    joined: Sequence[bool],
    later: Sequence[Placed[float]],
) -> list[str]:
    """The valid holds, best first. `joined` says which ends are against another part."""
    if share > _LONG:
        return [FILL]
    below, above = part.spans[axis].low - room.low, room.high - part.spans[axis].high
    if all(joined) or (any(joined) and max(below, above) <= TOUCH):
        return [FILL]
    if any(joined):
        rigid = [LOW if joined[0] else HIGH]
    elif axis in part.mirrors:
        rigid = [LOW]
    else:
        is_low = below <= above or (axis == _UP and above > _NEAR_THE_TOP * room.side)
        rigid = [LOW if is_low else HIGH]
        if abs(below - above) <= TOUCH < min(below, above) + TOUCH / 2:
            rigid = [MID] if axis != _UP else rigid if _bears(part, later) else [*rigid, MID]
    if share > _RATHER_LONG:
        return [FILL, *rigid]
    return [*rigid, FILL] if share > _SHORT else rigid


def _bears(part: Placed[float], later: Sequence[Placed[float]]) -> bool:
    """Whether a later part stands on or under this one."""
    return any(facing_gap(other, part, _UP, end) is not None for other in later for end in (0, 1))


def _would_part(holds: Sequence[str], neighbours: Sequence[Placed[float]], axis: int) -> bool:
    """Whether a part may be held at one wall, while all that it touches is held at the other."""
    theirs = {other.holds[axis] for other in neighbours}
    return (theirs == {LOW} and HIGH in holds) or (theirs == {HIGH} and LOW in holds)


def _walls(
    part: Placed[float], axis: int, neighbours: Sequence[Placed[float]], bbox: Span[float]
) -> Sequence[list[Call]]:
    """For each end of a part, the lines that could bring its wall nearer, nearest first."""
    found: list[list[Call]] = []
    for end in 0, 1:
        candidates = _against(part, axis, end, neighbours, bbox)
        command = AGAINST if candidates else FLUSH
        candidates = candidates or _flush(part, axis, end, neighbours, bbox)
        found.append([])
        for other in candidates[:2]:
            found[end].append(Call(command.name, (FACES[2 * axis + end], other.name)))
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
    here, near = part.extent(axis)[end], []
    for other in others:
        facing = other.extent(axis)[1 - end]
        if -_SHALLOW <= (facing - here if end else here - facing) <= TOUCH:
            gap = facing_gap(part, other, axis, end)
            if gap is not None and bbox.low < facing < bbox.high:
                near.append((abs(gap), other))
    return _nearest(near) if near else []


def _flush(
    part: Placed[float], axis: int, end: int, others: Sequence[Placed[float]], bbox: Span[float]
) -> list[Placed[float]]:
    """The parts that one end lines up with, and the short ones that it lies beside."""
    here, near = part.extent(axis)[end], []
    furthest = abs(bbox[end] - here) - TOUCH
    for other in others if furthest > 0 else ():
        beside = other.extent(axis)
        gap = abs(beside[end] - here)
        if gap < furthest:
            is_beside = beside.low - TOUCH <= here <= beside.high + TOUCH
            if is_beside if beside.side < _SHORT * bbox.side else gap <= TOUCH:
                near.append((gap, other))
    return _nearest(near)[:1] if near else []


def _nearest(gaps: Sequence[tuple[float, Placed[float]]]) -> list[Placed[float]]:
    """The part with the least gap, and those that are all but as near."""
    ranked = sorted(gaps, key=operator.itemgetter(0))
    return [other for gap, other in ranked if gap <= ranked[0][0] + TOUCH / 2]


def is_respelling(block: Block, written: Block) -> bool:
    """Whether a block says something else than the written one, and can stand in for it.

    Where a reflected part is held decides the rooms of later parts, so that must not change.
    """
    holds, before = block[0].arguments[::3], written[0].arguments[::3]
    if holds == before:
        return _words(block[1:]) != _words(written[1:])
    mirrors = [AXES.index(line.arguments[0]) for line in written if line.function == REFLECT.name]
    return all(holds[axis] == before[axis] for axis in mirrors)


def _words(lines: Block) -> list[object]:
    return [(line.function, [a for a in line.arguments if isinstance(a, str)]) for line in lines]
