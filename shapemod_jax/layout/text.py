"""A `Part` is one call with nine arguments, but is written with a line for each axis.

    seat = Part()
    fill(X, 0.02, 0.02)    # the gaps to the left and right walls
    hold(bot, 0.45, 0.05)  # the gap to that wall, and the side
    centre(Z, 0, 0.5)      # the offset from the middle, and the side

An axis that has no line fills its room, and has no sliders.
"""

from collections.abc import Sequence

from shapemod_jax.assembly.commands import AXES, AXIS, FACE, FACES
from shapemod_jax.errors import InputError, located
from shapemod_jax.language import syntax
from shapemod_jax.language.library import Call, Implied
from shapemod_jax.language.linear import Linear
from shapemod_jax.language.syntax import Statement
from shapemod_jax.layout.commands import FILL, HIGH, HOLD, LOW, MID, PART

AXIS_LINES = {
    "fill": ("axis", "gap", "gap"),
    "hold": ("face", "gap", "side"),
    "centre": ("axis", "offset", "side"),
}
_SPELLINGS = {"center": "centre"}


def join_lines(statements: Sequence[Statement]) -> list[Statement]:
    """Folds each `fill`, `hold` and `centre` into the `Part()` before it."""
    joined: list[Statement] = []
    part = None  # Where the open `Part()` is.
    given: set[int] = set()  # The axes that it has lines for.
    for statement in statements:
        function = statement.function.casefold()
        function = _SPELLINGS.get(function, function)
        if function in AXIS_LINES:
            with located(line=statement.line):
                if part is None:
                    raise InputError(f"{function} must follow a line such as 'name = Part()'")
                axis, hold = _axis_and_hold(statement._replace(function=function))
                if axis in given:
                    raise InputError(f"this part has a line for {AXES[axis]} already")
            given.add(axis)
            joined[part] = _with_axis(joined[part], axis, hold, statement)
            continue
        if function == PART.name.casefold() and not statement.arguments:
            part, given = len(joined), set()
            lines = (statement.line,) * len(PART.parameters)
            statement = statement._replace(arguments=(FILL, "0", "0") * 3, argument_lines=lines)
        elif statement.results or function == PART.name.casefold():
            part = None
        joined.append(statement)
    return joined


def split_line(call: Call) -> list[Call]:
    """The lines that a call is written as. An axis that just fills its room may be left out."""
    if call.function != PART.name or not set(HOLD.choices).issuperset(call.arguments[::3]):
        return [call]
    lines = [Call(PART.name, (), call.results)]
    for axis in range(3):
        hold, *lengths = call.arguments[3 * axis : 3 * axis + 3]
        if hold in (LOW, HIGH):
            lines.append(Call("hold", (FACES[2 * axis + (hold == HIGH)], *lengths)))
        elif hold == MID:
            lines.append(Call("centre", (AXES[axis], *lengths)))
        elif not all(isinstance(length, Implied) or length == Linear() for length in lengths):
            lines.append(Call("fill", (AXES[axis], *lengths)))
    return lines


def as_written(call: Call, statement: Statement) -> Call:
    """A call that was read from a joined statement, with no sliders where that has no line."""
    lines = statement.argument_lines
    return _without(call, [a for a in range(3) if lines and lines[3 * a] == statement.line])


def without_small_gaps(call: Call, tolerance: float) -> Call:
    """Leaves out each axis of a `Part` that fills its room to within a tolerance."""
    if call.function != PART.name:
        return call
    holds = (call.arguments[start : start + 3] for start in (0, 3, 6))
    fills = (hold == FILL and max(map(abs, gaps)) <= tolerance for hold, *gaps in holds)
    return _without(call, [axis for axis, is_full in enumerate(fills) if is_full])


def _without(part: Call, axes: Sequence[int]) -> Call:
    arguments = list(part.arguments)
    for axis in axes:
        arguments[3 * axis + 1 : 3 * axis + 3] = Implied(), Implied()
    return part._replace(arguments=tuple(arguments))


def _axis_and_hold(statement: Statement) -> tuple[int, str]:
    syntax.check_arity(statement, AXIS_LINES[statement.function])
    syntax.name_results(statement, 0, ())
    if statement.function == "hold":
        axis, end = divmod(FACES.index(syntax.parse_literal(statement.arguments[0], FACE)), 2)
        return axis, (LOW, HIGH)[end]
    axis = AXES.index(syntax.parse_literal(statement.arguments[0], AXIS))
    return axis, FILL if statement.function == "fill" else MID


def _with_axis(part: Statement, axis: int, hold: str, statement: Statement) -> Statement:
    arguments, lines = list(part.arguments), list(part.argument_lines)
    arguments[3 * axis : 3 * axis + 3] = hold, *statement.arguments[1:]
    lines[3 * axis : 3 * axis + 3] = [statement.line] * 3
    return part._replace(arguments=tuple(arguments), argument_lines=tuple(lines))
