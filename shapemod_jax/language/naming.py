"""Gives macros, their parameters and their objects new names."""

import itertools
import keyword
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from shapemod_jax.language.grammar import Language, Parameter
from shapemod_jax.language.library import Call, Library, Macro
from shapemod_jax.language.linear import Linear
from shapemod_jax.language.program import Program, split_blocks


class Naming(NamedTuple):
    """Wishes for a macro. Names that clash get numbers."""

    name: str
    doc: str
    parameters: Sequence[str]
    results: Sequence[str]


class Home(NamedTuple):
    """Where a parameter first stands alone, in a macro that calls commands only."""

    block: int
    line: Call
    slot: str


def homes(macro: Macro, language: Language) -> list[Home]:
    """The home of each parameter of a discovered macro."""
    found: dict[object, Home] = {}
    for index, block in enumerate(split_blocks(macro.body, language)):
        for line in block:
            for slot, value in zip(
                language.by_name[line.function].parameters, line.arguments, strict=True
            ):
                name = value.bare if isinstance(value, Linear) else value
                found.setdefault(name, Home(index, line, slot.name))
    return [found[parameter.name] for parameter in macro.parameters]


def plain_naming(macro: Macro, language: Language) -> Naming:
    """Names a macro, which calls commands only, after them. This suits any language."""
    commands = [line.function for line in macro.body]
    period = next(n for n in itertools.count(1) if commands[:n] * (len(commands) // n) == commands)
    repeats = len(commands) // period
    name = "_".join(commands[:period]).lower()
    name += {1: "", 2: "_pair", 3: "_triple"}.get(repeats, f"_times_{repeats}")
    slots = sum(len(line.arguments) for line in macro.body)
    doc = f"{', '.join(commands)}: {len(macro.parameters)} parameters set {slots} arguments."
    return Naming(
        name if len(commands) > 1 else f"simple_{name}",
        doc,
        [home.slot for home in homes(macro, language)],
        [line.function.lower() for line in macro.body if line.results],
    )


def rename(library: Library, namings: Mapping[str, Naming]) -> tuple[Library, dict[str, str]]:
    """Returns the library with some macros renamed, and their new names by their old ones."""
    language = library.language
    taken = [name for name in library.functions if name not in namings]
    names = dict(zip(namings, _distinct([n.name for n in namings.values()], taken), strict=True))
    macros = []
    for macro in library.macros:
        if macro.name in namings:
            naming = namings[macro.name]
            reserved = [*language.constants, *taken, *names.values()]
            wishes = _distinct([*naming.parameters, *naming.results], reserved)
            words = dict(
                zip((*(p.name for p in macro.parameters), *macro.results), wishes, strict=True)
            )
            numeric = {p.name for p in macro.parameters if p.type.kind.numeric}
            values = {old: Linear.of(new) if old in numeric else new for old, new in words.items()}
            parameters = tuple(Parameter(words[name], type) for name, type in macro.parameters)
            body = _call_by(names, (call.substitute(values) for call in macro.body))
            macro = Macro(names[macro.name], parameters, body, naming.doc, macro.helper)
        macros.append(macro)
    return Library(language, tuple(macros)), names


def follow(program: Program, library: Library, names: Mapping[str, str]) -> Program:
    """The program as it reads with a renamed library."""
    subprograms = (sub._replace(calls=_call_by(names, sub.calls)) for sub in program.subprograms)
    return Program(program.name, tuple(subprograms), library)


def _call_by(names: Mapping[str, str], calls: Iterable[Call]) -> tuple[Call, ...]:
    return tuple(Call(names.get(c.function, c.function), c.arguments, c.results) for c in calls)


def _distinct(wishes: Sequence[str], taken: Collection[str]) -> list[str]:
    names: list[str] = []
    for wish in wishes:
        numbered = itertools.chain([wish], (f"{wish}_{number}" for number in itertools.count(2)))
        names.append(next(n for n in numbered if n not in (*taken, *names, *keyword.kwlist)))
    return names
