"""Reads and writes programs of any language: one call a line, in optional sections."""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from shapemod_jax import limits
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language import meanings, syntax
from shapemod_jax.language.grammar import Command, Kind, Language
from shapemod_jax.language.library import Call, Library, Macro, Value
from shapemod_jax.language.program import Program, SubProgram
from shapemod_jax.language.syntax import Statement

ROOT = "Program_0"  # The name of the only sub-program of a file without headers.

_HEADER = re.compile(rf"assembly\s+({syntax.NAME})\s*\{{?", re.IGNORECASE)

_FLOAT, _COUNT, _REFERENCE = Kind.FLOAT, Kind.COUNT, Kind.REFERENCE  # Enums are slow to look up.

Lines = list[tuple[int, Call]]  # Calls to commands, each with the line that it came from.


class Section(NamedTuple):
    """The text of one sub-program."""

    name: str
    line: int
    statements: list[Statement]


def parse_program(text: str, name: str, library: Library) -> Program:
    """Reads a program in the library's language."""
    return bind_program(parse_sections(text, library), name, library)[0]


def format_program(program: Program) -> str:
    """Writes a program as `parse_program` reads it, with a record of what its macros mean."""
    mark, _, sections = format_calls(program).partition("\n")
    functions = (call.function for sub in program.subprograms for call in sub.calls)
    return f"{mark}\n{meanings.format_records(functions, program.library)}{sections}"


def format_calls(program: Program) -> str:
    """Writes a program's format mark and its sections, and nothing else."""
    language = program.library.language

    def lines(subprogram: SubProgram) -> list[str]:
        return [
            syntax.format_call(x) for call in subprogram.calls for x in language.split_line(call)
        ]

    return f"{syntax.format_mark('program', language)}\n{format_sections(program, lines)}"


def format_sections(program: Program, write: Callable[[SubProgram], Iterable[str]]) -> str:
    """Writes each sub-program's section, with the lines that `write` gives."""
    rows = []
    for sub in program.subprograms:
        header = [syntax.format_call(sub.header)] if sub.header else []
        rows += [f"Assembly {sub.name} {{", *(f"\t{row}" for row in (*header, *write(sub))), "}"]
    return "\n".join(rows) + "\n"


def parse_sections(text: str, library: Library) -> list[Section]:
    """Splits a file into sections, with one statement for each call."""
    syntax.check_mark(text, "program", library.language)
    sections: list[Section] = []
    names: set[str] = set()
    inside = headless = False
    for count, (number, code) in enumerate(syntax.code_lines(text)):
        if count >= limits.LINES:
            raise InputError(f"more than the limit of {limits.LINES:,} lines", line=number)
        if code[0] in "Aa" and (header := _HEADER.fullmatch(code)):
            if inside or headless:
                cause = "a section begins here, but the lines before it are not closed by '}'"
                raise InputError(cause, line=number)
            if header[1] in names:
                raise InputError(f"a second section is named {quoted(header[1])}", line=number)
            names.add(header[1])
            sections.append(Section(sys.intern(header[1]), number, []))
            inside = True
        elif inside and code.rstrip(",; ") == "}":
            inside = False
        elif not (inside and code == "{" and not sections[-1].statements):
            statement = syntax.parse_statement(number, code)
            if not sections:
                sections.append(Section(ROOT, number, []))
                headless = True
            if not inside and not headless:
                raise InputError("this line is outside any section", line=number)
            sections[-1].statements.append(statement)
    if inside:
        raise InputError("this section is not closed by '}'", line=sections[-1].line)
    if not sections:
        raise InputError("the file holds no program", line=1)
    if library.macros:
        meanings.check_records(text, (s.function for x in sections for s in x.statements), library)
    join = library.language.join_lines
    return [Section(name, line, list(join(statements))) for name, line, statements in sections]


def resolve_function(name: str, library: Library) -> str:
    """Finds a command or a macro, in any letter case."""
    try:
        return syntax.resolve(name, library.functions, "function")
    except InputError as error:
        which = "the program's own library" if library.macros else "its library"
        raise InputError(f"{error.cause} (if it is a macro, pass {which} as --library)") from None


def bind_program(
    sections: Sequence[Section], name: str, library: Library
) -> tuple[Program, list[Lines]]:
    """Types and checks every statement. Also returns each section's expanded lines."""
    subprograms, expanded = [], []
    room = limits.LINES
    for section in sections:
        subprogram, lines = _bind_section(section, library, room)
        _check_blocks(lines, library.language)
        room -= len(lines)
        subprograms.append(subprogram)
        expanded.append(lines)
    return Program(name, tuple(subprograms), library), expanded


def _bind_section(section: Section, library: Library, room: int) -> tuple[SubProgram, Lines]:
    language, statements = library.language, section.statements
    header = None
    declared: set[str] = set()
    calls: list[Call] = []
    lines: Lines = []
    number = section.line
    try:
        if language.context:
            number = statements[0].line if statements else number
            header, statements = _bind_header(statements, language), statements[1:]
            declared.update(header.results)
        context = SubProgram(section.name, header, ()).context
        for statement in statements:
            number = statement.line
            function = library.functions.get(statement.function)
            function = function or library.functions[resolve_function(statement.function, library)]
            call = _bind(statement, function, declared)
            calls.append(call)
            declared.update(call.results)
            if isinstance(function, Command):  # Reading has held its numbers to the limit.
                _check_values(call, function, language.bounded_slots[function.name])
                lines.append((number, call))
            else:
                for line in library.expand(call, context):
                    _check_values(line, language.by_name[line.function], range(len(line.arguments)))
                    lines.append((number, line))
            if len(lines) > room:
                raise InputError(f"expands to more than the limit of {limits.LINES:,} lines")
    except InputError as error:
        error.line = error.line or number
        raise
    return SubProgram(section.name, header, tuple(calls)), lines


def _bind_header(statements: Sequence[Statement], language: Language) -> Call:
    assert language.context is not None
    name, command = language.context
    first = statements[0] if statements else Statement(0, "", (), ())
    words = [first.function.casefold(), *map(str.casefold, first.results)]
    if words != [command.name.casefold(), name.casefold()]:
        raise InputError(f"a sub-program must begin with '{name} = {command.name}(...)'")
    header = Call(command.name, _bind_arguments(first, command, ()), (name,))
    _check_values(header, command, range(len(header.arguments)))
    return header


def _bind(statement: Statement, function: Command | Macro, declared: set[str]) -> Call:
    if isinstance(function, Command):
        count = int(function.creates)
    elif function.helper:
        raise InputError(f"{function.name} is a helper, which only other macros can call")
    else:
        count = len(function.results)
    arguments = _bind_arguments(statement, function, declared)
    return Call(function.name, arguments, syntax.name_results(statement, count, declared))


def _bind_arguments(
    statement: Statement, function: Command | Macro, declared: Collection[str]
) -> tuple[Value, ...]:
    if len(statement.arguments) != len(function.parameters):
        syntax.check_arity(statement, [parameter.name for parameter in function.parameters])
    arguments: list[Value] = []
    try:
        for text, parameter in zip(statement.arguments, function.parameters):  # noqa: B905
            kind = parameter.type.kind
            if kind is _FLOAT:
                arguments.append(syntax.parse_number(text))
            elif kind is _REFERENCE:
                arguments.append(syntax.resolve(text, declared, "name"))
            else:
                arguments.append(syntax.parse_literal(text, parameter.type))
    except InputError as error:
        error.line = statement.line_of(len(arguments))
        raise
    return tuple(arguments)


def _check_values(line: Call, command: Command, slots: Iterable[int]) -> None:
    for slot in slots:
        (name, type), value = command.parameters[slot], line.arguments[slot]
        if type.positive and value <= 0:
            raise InputError(f"{command.name}'s {name} must be positive, found {value:g}")
        if type.kind is _COUNT and (value > limits.COUNT or value != int(value)):
            cause = f"must be a whole number within the limit of {limits.COUNT}, found {value:g}"
            raise InputError(f"{command.name}'s {name} {cause}")
        if type.kind is _FLOAT and abs(value) > limits.MAGNITUDE:
            raise InputError(f"{command.name}'s {name} is beyond the limit of {limits.MAGNITUDE:g}")


def _check_blocks(lines: Lines, language: Language) -> None:
    blocks = length = 0
    for number, line in lines:
        if line.function in language.opening:
            blocks, length = blocks + 1, 0
        length += 1
        if not blocks:
            raise InputError(f"{line.function} has nothing before it to act on", line=number)
        if blocks > limits.BLOCKS:
            cause = f"the sub-program has more than the limit of {limits.BLOCKS} blocks"
            raise InputError(cause, line=number)
        if length > limits.BLOCK_LINES:
            cause = f"the block has more than the limit of {limits.BLOCK_LINES} lines"
            raise InputError(cause, line=number)
