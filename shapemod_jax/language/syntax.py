"""The syntax that programs and libraries share: statements, literals and format marks."""

import difflib
import itertools
import re
import sys
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

from shapemod_jax import limits
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language.grammar import Kind, Language, Type
from shapemod_jax.language.library import Call, Value
from shapemod_jax.language.linear import format_number

NAME = r"[^\W\d]\w*"
_STATEMENT = re.compile(rf"(?:([^=()]*+)=)?\s*+({NAME})\s*+\((.*)\)[\s,;]*")
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MARK = re.compile(r"#\s*shapemod\s+(\w+),?\s+format\s+(\d{1,9})\b", re.IGNORECASE)
# What word processors and web pages make of a minus sign and of spaces.
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u200b": None})


class Statement(NamedTuple):
    """A call whose arguments are still text."""

    line: int
    function: str
    arguments: tuple[str, ...]
    results: tuple[str, ...]
    argument_lines: tuple[int, ...] = ()  # Of each argument, if they are not all on its line.

    def line_of(self, argument: int) -> int:
        return self.argument_lines[argument] if self.argument_lines else self.line


def format_mark(kind: str, language: Language) -> str:
    """The comment that begins a file and gives its format's version."""
    mark = f"# shapemod {kind}, format {language.format}"
    return mark if language.format == 1 else f"{mark}, {language.name}"


def marked_kind(text: str) -> str | None:
    """What a file's format mark says that it is."""
    mark = _MARK.match(text.lstrip())
    return mark[1].lower() if mark else None


def check_mark(text: str, kind: str, language: Language) -> None:
    """Refuses a file that is marked as something else, or as a later format."""
    mark = _MARK.match(text.lstrip())
    if mark and mark[1].lower() != kind:
        raise InputError(f"this is a {mark[1]} file, not a {kind}", line=1)
    if mark and int(mark[2]) > language.format:
        known = f"this version reads for {language.name} ({language.format})"
        cause = f"format {mark[2]} is newer than {known}; please upgrade"
        raise InputError(cause, line=1)


def code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yields the numbered lines that hold code, without comments or indentation."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    has_comments = "#" in text or "//" in text
    for number, line in enumerate(text.split("\n"), start=1):
        code = (line.partition("#")[0].partition("//")[0] if has_comments else line).strip()
        if len(code) > limits.LINE_CHARACTERS:
            cause = f"the line is longer than the limit of {limits.LINE_CHARACTERS:,} characters"
            raise InputError(cause, line=number)
        if code:
            yield number, code


def parse_statement(number: int, code: str) -> Statement:
    """Reads `a, b = function(x, y)`."""
    match = _STATEMENT.fullmatch(code)
    if not match:
        cause = f"expected a call such as 'name = function(a, b)', found {quoted(code)}"
        raise InputError(cause, line=number)
    names, function, arguments = match.groups()
    try:
        results = _names(names) if names else ()
    except InputError as error:
        error.line = number
        raise
    return Statement(number, function, split_list(arguments), results)


@lru_cache(maxsize=2**12)  # Programs then share their names, too.
def _names(text: str) -> tuple[str, ...]:
    names = split_list(text)
    for name in names:
        if not name.isidentifier():
            raise InputError(f"{quoted(name)} is not a valid name")
    return names


def split_list(text: str) -> tuple[str, ...]:
    """Splits at commas. The last item may be followed by one."""
    items = tuple(map(str.strip, text.split(",")))
    return items if items[-1] else items[:-1]


def resolve(word: str, known: Collection[str], what: str) -> str:
    """Finds a keyword or a name, in any letter case if that leaves no doubt."""
    if word in known:
        return sys.intern(word)
    matches = [name for name in known if name.casefold() == word.casefold()]
    if len(matches) == 1:
        return matches[0]
    close = difflib.get_close_matches(word[:60], known, n=1)
    hint = f"; did you mean {quoted(close[0])}?" if close else ""
    raise InputError(f"unknown {what} {quoted(word)}{hint}")


@lru_cache(maxsize=2**15)  # Few numbers have only a few decimals.
def parse_number(text: str) -> float:
    """Reads a finite number within the limit."""
    if not _NUMBER.fullmatch(text):
        raise InputError(f"expected a finite number, found {quoted(text)}")
    value = float(text)
    if abs(value) > limits.MAGNITUDE:
        raise InputError(f"{quoted(text)} is beyond the limit of {limits.MAGNITUDE:g}")
    return value


def parse_literal(text: str, type: Type) -> Value:
    """Reads a value of any type but a reference."""
    if text in type.choices:
        return sys.intern(text)
    if type.kind is Kind.BOOLEAN and text in ("True", "False"):
        return text == "True"
    if type.kind is Kind.FLOAT:
        return parse_number(text)
    if type.kind is Kind.COUNT:
        value = parse_number(text)
        if not value.is_integer():
            raise InputError(f"a count must be a whole number, found {quoted(text)}")
        return int(value)
    word = text.strip("'\"")
    words = ("True", "False") if type.kind is Kind.BOOLEAN else type.choices
    try:
        word = resolve(word, words, type.name)
    except InputError:
        raise InputError(f"expected one of {', '.join(words)}, found {quoted(text)}") from None
    return word == "True" if type.kind is Kind.BOOLEAN else word


def check_arity(statement: Statement, names: Collection[str]) -> None:
    """Refuses a call that does not have one argument for each of a function's parameters."""
    if len(statement.arguments) != len(names):
        raise InputError(
            f"{statement.function} takes {len(names)} arguments ({', '.join(names)}), "
            f"found {len(statement.arguments)}"
        )


def name_results(statement: Statement, count: int, taken: Collection[str]) -> tuple[str, ...]:
    """The names of the objects that a call creates. Names that are left out are made up."""
    if not (count or statement.results):
        return ()
    if not statement.results:
        spare = (f"_{n}" for n in range(len(taken) + count) if f"_{n}" not in taken)
        return tuple(itertools.islice(spare, count))
    if len(statement.results) != count:
        cause = f"{statement.function} creates {count}, but {len(statement.results)} are named"
        raise InputError(cause)
    for index, name in enumerate(statement.results):
        if name in taken or (index and name in statement.results[:index]):
            raise InputError(f"the name {quoted(name)} is already in use")
    return statement.results


def format_value(value: Value) -> str:
    """Writes an argument. A float keeps its decimal point, which tells it from a count."""
    return _format_float(value) if isinstance(value, float) else str(value)


@lru_cache(maxsize=2**15)
def _format_float(value: float) -> str:
    text = format_number(value)
    return text if "." in text else f"{text}.0"


def format_call(call: Call) -> str:
    """Writes one line."""
    function, arguments, results = call
    written = [_format_float(a) if isinstance(a, float) else str(a) for a in arguments]
    line = f"{function}({', '.join(written)})"
    return f"{', '.join(results)} = {line}" if results else line
