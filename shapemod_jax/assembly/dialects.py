"""Reads ShapeAssembly in either dialect, and writes the classic one.

Programs are held in the interleaved dialect, which `language.program_text` writes.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

from shapemod_jax.assembly import rules
from shapemod_jax.assembly.commands import BBOX, COMMANDS, CUBOID, MOVES
from shapemod_jax.errors import InputError, located, quoted
from shapemod_jax.language import program_text, syntax
from shapemod_jax.language.grammar import COUNT_SCALE, Kind, Language
from shapemod_jax.language.library import Call, Library
from shapemod_jax.language.program import Program, SubProgram, expand, split_blocks
from shapemod_jax.language.program_text import Section
from shapemod_jax.language.syntax import Statement

# A classic line names the cuboid that it acts on, so it has one argument more.
_CLASSIC_ARITY = {c.name: len(c.parameters) + 1 for c in COMMANDS if not c.opens}


def parse_program(text: str, name: str, library: Library) -> Program:
    """Reads and checks a program. The numbers of arguments tell the dialects apart."""
    sections = program_text.parse_sections(text, library)
    for _, _, statements in sections:
        statements[:] = [_normalise(statement, library) for statement in statements]
    classic = any(_is_classic(s) for section in sections for s in section.statements)
    if classic:
        sections = [_interleave(section) for section in sections]
    else:
        sections = [_whole_counts(section, library) for section in sections]
    program, lines = program_text.bind_program(sections, name, library)
    rules.check(sections, lines)
    if classic:
        subprograms = tuple(
            SubProgram(sub.name, sub.header, tuple(map(flip_floor, sub.calls)))
            for sub in program.subprograms
        )
        return Program(name, subprograms, library)
    return program


def format_classic(program: Program) -> str:
    """Writes a program without macros in the classic dialect, which the authors' tools run."""
    return program_text.format_sections(
        expand(program), partial(_classic_lines, program.library.language)
    )


def flip_floor(line: Call) -> Call:
    """Takes a line's values from one dialect to the other: `y2` on the bbox is `1 - y2`."""
    if line.function != "attach" or line.arguments[0] != BBOX:
        return line
    target, x1, y1, z1, x2, y2, z2 = line.arguments
    flipped = _flipped(y2) if isinstance(y2, float) else 1 - y2
    return Call("attach", (target, x1, y1, z1, x2, flipped, z2))


@lru_cache(maxsize=2**12)
def _flipped(share: float) -> float:
    return round(1 - share, 9)


def _classic_lines(language: Language, subprogram: SubProgram) -> Iterator[str]:
    blocks = split_blocks(subprogram.calls, language)
    acting = [
        Call(line.function, (*block[0].results, *flip_floor(line).arguments))
        for block in blocks
        for line in block[1:]
    ]
    acting.sort(key=lambda line: line.function not in MOVES)
    return map(syntax.format_call, [*(block[0] for block in blocks), *acting])


def _normalise(statement: Statement, library: Library) -> Statement:
    """Spells the function's name as it is defined, and fills in a Cuboid's `aligned`."""
    if statement.function not in library.functions:
        with located(line=statement.line):
            name = program_text.resolve_function(statement.function, library)
        statement = statement._replace(function=name)
    if statement.function == CUBOID.name and len(statement.arguments) == 3:
        return statement._replace(arguments=(*statement.arguments, "False"))
    return statement


def _is_classic(statement: Statement) -> bool:
    return _CLASSIC_ARITY.get(statement.function) == len(statement.arguments)


def _whole_counts(section: Section, library: Library) -> Section:
    """The authors' interleaved files write a count in tenths, with a decimal point."""
    statements = []
    for statement in section.statements:
        arguments = list(statement.arguments)
        parameters = library.functions[statement.function].parameters
        for index, (text, parameter) in enumerate(zip(arguments, parameters, strict=False)):
            if parameter.type.kind is Kind.COUNT and "." in text:
                with located(line=statement.line):
                    arguments[index] = str(round(syntax.parse_number(text) / COUNT_SCALE))
        statements.append(statement._replace(arguments=tuple(arguments)))
    return section._replace(statements=statements)


def _interleave(section: Section) -> Section:
    """Gathers classic lines by their first argument, and puts each block after its needs."""
    declared = [s for s in section.statements if s.function == CUBOID.name]
    blocks = [[statement] for statement in declared]
    index = {name: i for i, s in reversed(list(enumerate(declared))) for name in s.results}
    needs: list[dict[int, int]] = [{} for _ in blocks]  # The line that names each needed block.
    line, is_in_order = section.line, True
    try:
        for statement in section.statements:
            line = statement.line
            if statement.function == CUBOID.name:
                continue
            if not _is_classic(statement):
                raise InputError(_not_classic(statement))
            subject, arguments = statement.arguments[0], statement.arguments[1:]
            block = index[syntax.resolve(subject, index, "cuboid")]
            if subject.casefold() == BBOX:
                raise InputError("the bbox cannot be moved or copied")
            blocks[block].append(Statement(line, statement.function, arguments, ()))
            for target in arguments[: MOVES.get(statement.function, 0)]:
                needed = index[syntax.resolve(target, index, "cuboid")]
                needs[block].setdefault(needed, line)
                is_in_order &= needed < block
    except InputError as error:
        error.line = line
        raise
    if not is_in_order:
        order = _after_needs(needs, [", ".join(statement.results) for statement in declared])
        blocks = [blocks[block] for block in order]
    return Section(section.name, section.line, list(itertools.chain.from_iterable(blocks)))


def _not_classic(statement: Statement) -> str:
    if statement.function not in _CLASSIC_ARITY:
        return "a macro cannot be called in the classic dialect, which this file uses"
    return (
        f"{statement.function} takes {_CLASSIC_ARITY[statement.function]} arguments in the "
        f"classic dialect, which this file uses; found {len(statement.arguments)}"
    )


def _after_needs(needs: Sequence[dict[int, int]], names: Sequence[str]) -> list[int]:
    """The valid order of blocks that is nearest to the declared one."""
    waiting = [set(needed) for needed in needs]
    dependents: list[list[int]] = [[] for _ in needs]
    for block, needed in enumerate(needs):
        for other in needed:
            dependents[other].append(block)
    ready = [block for block, needed in enumerate(waiting) if not needed]
    order = []
    while ready:
        order.append(heapq.heappop(ready))
        for block in dependents[order[-1]]:
            waiting[block].remove(order[-1])
            if not waiting[block]:
                heapq.heappush(ready, block)
    if len(order) == len(needs):
        return order

    path = [next(block for block, needed in enumerate(waiting) if needed)]
    while (step := min(waiting[path[-1]])) not in path:
        path.append(step)
    cycle = " needs ".join(quoted(names[block]) for block in [*path[path.index(step) :], step])
    raise InputError(f"the attachments form a cycle: {cycle}", line=needs[path[-1]][step])
