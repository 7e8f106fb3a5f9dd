"""Reads and writes libraries in the authors' notation: `shapemod_dsl.py`, or the same as JSON."""

import ast
import json
import re
import warnings
from collections.abc import Mapping
from typing import Any

from shapemod_jax.assembly.commands import BBOX, SHAPE_ASSEMBLY
from shapemod_jax.errors import InputError, located, quoted
from shapemod_jax.language.definitions import Definition, build_library
from shapemod_jax.language.grammar import COUNT_SCALE, Kind, Type
from shapemod_jax.language.library import Call, Library, Macro
from shapemod_jax.language.linear import Linear
from shapemod_jax.language.syntax import Statement, format_value

_WORDS = {
    "f_1": "1",
    "f_bb_x": "bbox.w",
    "f_bb_y": "bbox.h",
    "f_bb_z": "bbox.d",
    "i_bbox": BBOX,
    "b_1": "True",
    "b_0": "False",
}
_SPELLINGS = {ours: theirs for theirs, ours in _WORDS.items()}
_PREFIXES = {
    Kind.FLOAT: "f",
    Kind.COUNT: "f",
    Kind.CHOICE: "c",
    Kind.BOOLEAN: "b",
    Kind.REFERENCE: "i",
}
_PARAMETER = re.compile(r"\b[fcbi]_var_\d+\b")


def is_notation(text: str) -> bool:
    """Whether a library's text is in the authors' notation."""
    return bool(re.search(r"^\s*+(ADD_FUNCS\s*=|\{)", re.sub(r'(?s)""".*?"""', "", text), re.M))


def parse_notation(text: str) -> Library:
    """Reads `ADD_FUNCS` and `RM_FUNCS` as literals. The file is never run."""
    entries, helpers = _literals(text)
    definitions = []
    # What a call to each function creates, and which of its arguments are counts.
    creates = {command.name: int(command.creates) for command in SHAPE_ASSEMBLY.commands}
    counts = {"translate": {1}}
    for name, calls in entries:
        found = re.search(rf"""["']{re.escape(name)}["']\s*,\s*[\[(]""", text)
        line = text.count("\n", 0, found.start()) + 1 if found else 1
        with located(line=line):
            definitions.append(_definition(line, name, calls, creates, counts))
    for helper in sorted(helpers - creates.keys()):
        raise InputError(f"RM_FUNCS names {quoted(helper)}, which is not defined")
    definitions = [d._replace(helper=d.name in helpers) for d in definitions]
    return build_library(definitions, SHAPE_ASSEMBLY)


def format_notation(library: Library) -> str:
    """Writes `shapemod_dsl.py`. Macros become `nfunc_N`; comments keep their names."""
    names = {macro.name: f"nfunc_{index}" for index, macro in enumerate(library.macros)}
    orders: dict[str, list[int]] = {}
    rows = ["ADD_FUNCS = ["]
    for macro in library.macros:
        calls, orders[macro.name] = _spell_macro(macro, library, orders)
        rows += [f"    # {macro.name}", f"    ({names[macro.name]!r}, ("]
        rows += [f"        {(names.get(c.function, c.function), *c.arguments)!r}," for c in calls]
        rows.append("    )),")
    helpers = [names[macro.name] for macro in library.macros if macro.helper]
    return "\n".join([*rows, "]", f"RM_FUNCS = {helpers!r}", ""])


def _literals(text: str) -> tuple[list[Any], set[str]]:
    try:
        values = json.loads(text) if text.lstrip().startswith("{") else _assignments(text)
    except json.JSONDecodeError as error:
        raise InputError(f"invalid JSON: {error.msg}", line=error.lineno) from None
    except SyntaxError as error:
        raise InputError(f"invalid syntax: {error.msg}", line=error.lineno) from None
    except (ValueError, TypeError, RecursionError, MemoryError):
        raise InputError("ADD_FUNCS and RM_FUNCS must be plain literals", line=1) from None

    def is_list(value: Any, holding: Any) -> bool:
        return isinstance(value, list | tuple) and all(map(holding, value))

    def is_words(value: Any) -> bool:
        return is_list(value, lambda word: isinstance(word, str))

    def is_entry(value: Any) -> bool:
        match value:
            case [str(name), calls]:
                return name.isidentifier() and is_list(calls, lambda c: is_words(c) and c)
        return False

    entries, helpers = values.get("ADD_FUNCS", ""), values.get("RM_FUNCS", [])
    if not is_list(entries, is_entry) or not is_words(helpers):
        cause = "expected ADD_FUNCS = [(name, ((callee, argument, ...), ...)), ...], all strings"
        raise InputError(cause, line=1)
    return entries, set(helpers)


def _assignments(text: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        nodes = ast.parse(text).body
    for node in nodes:
        match node:
            case ast.Assign(targets=[ast.Name(id="ADD_FUNCS" | "RM_FUNCS" as name)]):
                values[name] = ast.literal_eval(node.value)
    return values


def _definition(
    line: int, name: str, calls: Any, creates: dict[str, int], counts: dict[str, set[int]]
) -> Definition:
    """Rewrites a macro's words as ours, and notes in `creates` and `counts` how to call it."""
    words = [argument for _, *arguments in calls for argument in arguments]
    parameters = tuple(dict.fromkeys(p for word in words for p in _PARAMETER.findall(word)))
    # The notation holds a count in tenths. Ours are whole, so each is scaled where it is used.
    whole = {a[i].strip() for f, *a in calls for i in counts.get(f, ()) if i < len(a)}
    whole &= set(parameters)

    def translate(match: re.Match[str]) -> str:
        word = match[0]
        if word in whole:
            return f"({COUNT_SCALE} * {word})"
        return _WORDS.get(word, word if word in parameters else word.removeprefix("c_"))

    body, made = [], 0
    for callee, *arguments in calls:
        if callee not in creates:
            raise InputError(f"{name} calls {quoted(callee)}, which is not defined before it")
        texts = [re.sub(r"\b[fcbi]_\w+", translate, argument).strip() for argument in arguments]
        for index in counts.get(callee, set()) & set(range(len(texts))):
            texts[index] = f"({texts[index]}) / {COUNT_SCALE}"
        results = tuple(f"i_ret_{made + n}" for n in range(min(creates[callee], 64)))
        body.append(Statement(line, callee, tuple(texts), results))
        made += len(results)
    creates[name] = made
    counts[name] = {index for index, parameter in enumerate(parameters) if parameter in whole}
    return Definition(line, name, parameters, body)


def _spell_macro(
    macro: Macro, library: Library, orders: Mapping[str, list[int]]
) -> tuple[list[Call], list[int]]:
    """Returns the body in the authors' words, and the order in which they take its parameters."""
    types = dict(macro.parameters)
    words = {name: f"i_ret_{index}" for index, name in enumerate(macro.results)}
    seen: list[str] = []

    def parameter(name: str) -> str:
        if name not in seen:
            prefix = _PREFIXES[types[name].kind]
            words[name] = f"{prefix}_var_{sum(words[s][0] == prefix for s in seen)}"
            seen.append(name)
        return words[name]

    def spell(value: Any, type: Type) -> str:
        if not type.kind.numeric:
            word = str(value)
            return parameter(word) if word in types else (_SPELLINGS | words).get(word, f"c_{word}")
        expression = (Linear() + value) * _scale(type)
        terms = [(n, c / _scale(types[n]) if n in types else c) for n, c in expression.terms]
        first = Linear(expression.constant, tuple((n, round(c, 9)) for n, c in terms)).bare
        if first in types and first not in seen:
            return parameter(first)
        parts = [(parameter(n) if n in types else _SPELLINGS[n], c) for n, c in terms]
        if expression.constant or not parts:
            parts.insert(0, ("f_1", expression.constant))
        return " + ".join(f"{name} * {format_value(float(c))}" for name, c in parts)

    calls = []
    for call in macro.body:
        slots = library.functions[call.function].parameters
        order = orders.get(call.function, range(len(slots)))
        calls.append(
            Call(call.function, tuple(spell(call.arguments[i], slots[i].type) for i in order))
        )
    return calls, [list(types).index(name) for name in seen]


def _scale(type: Type) -> float:
    return COUNT_SCALE if type.kind is Kind.COUNT else 1.0
