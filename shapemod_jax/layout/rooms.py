"""Places the parts of one sub-program in its bbox, before any is tilted.

Only sums and constant factors are used, so the lengths may be linear expressions, and every
part's place is affine in a program's floats.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from shapemod_jax.assembly.commands import AXES, FACES
from shapemod_jax.language.library import Call
from shapemod_jax.language.linear import Number
from shapemod_jax.layout.commands import AGAINST, FILL, HIGH, LOW, PART, REFLECT, ROW, WALLS

_AXIS_AND_END = {face: divmod(index, 2) for index, face in enumerate(FACES)}

Length = TypeVar("Length", float, Number)


class Span(NamedTuple, Generic[Length]):
    """An interval on one axis, measured from the bbox's centre."""

    low: Length
    high: Length

    @property
    def side(self) -> Length:
        return self.high - self.low

    @property
    def centre(self) -> Length:
        return 0.5 * (self.low + self.high)


class Row(NamedTuple, Generic[Length]):
    parts: int  # As many as one sees, the first included.
    reach: Length  # From the first to the last.


class Placed(NamedTuple, Generic[Length]):
    """A block's first part, and how it is repeated."""

    name: str
    lines: Sequence[Call]
    holds: Sequence[str]
    spans: Sequence[Span[Length]]
    rows: Mapping[int, Row[Length]]  # By axis.
    mirrors: Sequence[int]  # The axes that it, with its rows, is reflected on.

    @property
    def sides(self) -> tuple[Length, ...]:
        x, y, z = self.spans
        return x.high - x.low, y.high - y.low, z.high - z.low

    def extent(self, axis: int) -> Span[Length]:
        """What it takes up on an axis, with its row but without its mirror image."""
        span = self.spans[axis]
        return Span(span.low, span.high + self.rows[axis].reach) if axis in self.rows else span


def place(lines: Iterable[Call], bbox: Sequence[Length]) -> dict[str, Placed[Length]]:
    """Places each block of some lines that call commands only, by name."""
    blocks: list[list[Call]] = []
    for line in lines:
        if line.function == PART.name:
            blocks.append([])
        blocks[-1].append(line)
    placed: dict[str, Placed[Length]] = {}
    whole = bbox_spans(bbox)
    for block in blocks:
        placed[block[0].results[0]] = _place_block(block, whole, placed)
    return placed


def bbox_spans(sides: Sequence[Length]) -> list[Span[Length]]:
    return [Span(-0.5 * side, 0.5 * side) for side in sides]


def room_of(
    walls: Sequence[Call],
    axis: int,
    bbox: Span[Length],
    earlier: Mapping[str, Placed[Length]],
    *,
    halved: bool,
) -> Span[Length]:
    """The bbox on one axis, with its walls moved by `against` and `flush` lines.

    A `halved` room ends at the mirror, unless a line moves that wall: two doors share a width.
    """
    if not walls and not halved:
        return bbox
    ends, moved = list(bbox), [False, False]
    for wall in walls:
        face, name = wall.arguments
        wall_axis, end = _AXIS_AND_END[face]
        if wall_axis == axis and name in earlier:  # The bbox's walls are these already.
            side = 1 - end if wall.function == AGAINST.name else end
            ends[end], moved[end] = earlier[name].extent(axis)[side], True
            if is_between_pair(earlier[name], axis, end) and not moved[1 - end]:
                ends[1 - end] = -ends[end]
    return Span(ends[0], 0.0 if halved and not moved[1] else ends[1])


def is_between_pair(neighbour: Placed[Length], axis: int, end: int) -> bool:
    """Whether a wall at a neighbour has a mirror image at the room's other end.

    That is so if the neighbour is reflected, and held at this end: a rail then spans two legs.
    """
    return axis in neighbour.mirrors and neighbour.holds[axis] == (LOW, HIGH)[end]


def held(hold: str, first: Length, second: Length, room: Span[Length]) -> Span[Length]:
    """Where a hold and its two lengths put a part."""
    if hold == FILL:
        return Span(room.low + first, room.high - second)
    if hold == LOW:
        low = room.low + first
    elif hold == HIGH:
        low = room.high - first - second
    else:
        low = room.centre + first - 0.5 * second
    return Span(low, low + second)


def lengths(hold: str, part: Span[float], room: Span[float]) -> tuple[float, float]:
    """The two lengths with which a hold puts a part where it is: the inverse of `held`."""
    below, above = part.low - room.low, room.high - part.high
    if hold == FILL:
        return below, above
    place = below if hold == LOW else above if hold == HIGH else 0.5 * (below - above)
    return place, part.high - part.low


def _place_block(
    block: Sequence[Call], bbox: Sequence[Span[Length]], earlier: Mapping[str, Placed[Length]]
) -> Placed[Length]:
    (_, arguments, (name,)), *lines = block
    walls: list[list[Call]] = [[], [], []]
    mirrors, repeats = [], {}
    for line in lines:
        if line.function in WALLS:
            walls[_AXIS_AND_END[line.arguments[0]][0]].append(line)
        elif line.function == REFLECT.name:
            mirrors.append(AXES.index(line.arguments[0]))
        elif line.function == ROW.name:
            repeats[AXES.index(line.arguments[0])] = line.arguments[1:]
    spans, rows = [], {}
    for axis in range(3):
        hold, first, second = arguments[3 * axis : 3 * axis + 3]
        halved = hold == FILL and axis in mirrors
        room = room_of(walls[axis], axis, bbox[axis], earlier, halved=halved)
        spans.append(held(hold, first, second, room))
        count, gap = repeats.get(axis, (1, 0.0))
        if count != 1:
            rows[axis] = Row(count, room.high - gap - spans[axis].high)
    return Placed(name, block, arguments[::3], spans, rows, sorted(mirrors))
