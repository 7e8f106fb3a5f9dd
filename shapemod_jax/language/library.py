"""Calls, macros and libraries, and the expansion of a call into commands."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

from shapemod_jax.language.grammar import Command, Kind, Language, Parameter
from shapemod_jax.language.linear import Linear, Number

Value = Number | bool | str  # Of an argument. A count is an int.


class Implied(float):
    """An argument that a program's text leaves out. It is no slider."""


class Call(NamedTuple):
    """One line: `results = function(arguments)`.

    In a program, an argument is a float, an int (a count), a bool, or a str (a choice, or the
    name of an object). In a macro, a number may be a `Linear`, and a str may name a parameter.
    """

    function: str
    arguments: tuple[Any, ...]  # Each is a `Value`, of the kind that only its parameter can tell.
    results: tuple[str, ...] = ()

    def substitute(self, values: Mapping[str, Any]) -> "Call":
        """Replaces names, all at once, in the arguments and the results."""
        arguments = tuple([_substitute(argument, values) for argument in self.arguments])
        return Call(self.function, arguments, tuple(values.get(r, r) for r in self.results))


@dataclass(frozen=True)
class Macro:
    """A function made of calls. It returns every object that its body creates, in order."""

    name: str
    parameters: tuple[Parameter, ...]
    body: tuple[Call, ...]
    doc: str = ""
    helper: bool = False  # Only other macros call it, and the objective does not count it.

    def __hash__(self) -> int:
        # Caches ask often, and a body is slow to hash. A name and a docstring tell macros apart.
        return hash((self.name, self.doc or self.body))

    @cached_property
    def results(self) -> tuple[str, ...]:
        return tuple(result for call in self.body for result in call.results)

    def bind(self, call: Call) -> dict[str, Any]:
        """What a call gives to each name in the body."""
        names = (*(parameter.name for parameter in self.parameters), *self.results)
        return dict(zip(names, call.arguments + call.results, strict=True))


@dataclass(frozen=True)
class Library:
    """A language and macros over it. A macro calls only commands and the macros before it."""

    language: Language = field(repr=False)
    macros: tuple[Macro, ...] = ()

    @cached_property
    def functions(self) -> dict[str, Command | Macro]:
        """Everything that can be called, helpers included, by name."""
        return {**self.language.by_name, **{macro.name: macro for macro in self.macros}}

    @cached_property
    def float_slots(self) -> dict[str, list[int]]:
        """For each function, which of its arguments are floats."""
        return {
            name: [slot for slot, p in enumerate(function.parameters) if p.type.kind is Kind.FLOAT]
            for name, function in self.functions.items()
        }

    @cached_property
    def public(self) -> tuple[Macro, ...]:
        """The macros that programs may call."""
        return tuple(macro for macro in self.macros if not macro.helper)

    @cached_property
    def flat(self) -> dict[str, Macro]:
        """Each macro by name, rewritten to call commands only."""
        flat: dict[str, Macro] = {}
        for macro in self.macros:
            body = tuple(line for call in macro.body for line in _inline(call, flat))
            flat[macro.name] = Macro(macro.name, macro.parameters, body, macro.doc, macro.helper)
        return flat

    @cached_property
    def callable(self) -> tuple[Macro, ...]:
        """The macros that programs may call, rewritten to call commands only."""
        return tuple(self.flat[macro.name] for macro in self.public)

    def expand(self, call: Call, context: Iterable[Number] = ()) -> list[Call]:
        """The commands that a call stands for. Its floats may be numbers or expressions."""
        if call.function not in self.flat:
            return [call]
        if call.function not in self._expanders:
            self._expanders[call.function] = _Expander(self.flat[call.function], self.language)
        return self._expanders[call.function].expand(call, tuple(context))

    @cached_property
    def _expanders(self) -> dict[str, "_Expander"]:
        return {}


class _Expander:
    """A macro that calls commands only, with each name in its body looked up once.

    A call fills a list of values: what it binds, the context, the body's constants, and then the
    expressions that have to be worked out. Each line picks its arguments from that list.
    """

    def __init__(self, macro: Macro, language: Language) -> None:
        names = [*(p.name for p in macro.parameters), *macro.results, *language.context_floats]
        self._signature = len(macro.parameters), len(macro.results)
        self._unknown_context = list(map(Linear.of, language.context_floats))
        self._places = {name: place for place, name in enumerate(names)}
        self._bound = len(names)
        self._rest: list[Value] = []
        self._sums: list[tuple[int, float, list[tuple[int, float]]]] = []
        self._counts: list[int] = []
        self._whole = {p.name for p in macro.parameters if p.type.kind is Kind.COUNT}
        self._lines = []
        for function, arguments, results in macro.body:
            kinds = (p.type.kind for p in language.by_name[function].parameters)
            given = _picker(map(self._place, arguments, kinds))
            self._lines.append((function, given, _picker(map(self._places.__getitem__, results))))

    def expand(self, call: Call, context: Sequence[Number]) -> list[Call]:
        if (len(call.arguments), len(call.results)) != self._signature:
            raise ValueError(f"a call does not suit the signature of {call.function}")
        if len(context) != len(self._unknown_context):
            context = [*context, *self._unknown_context[len(context) :]]
            del context[len(self._unknown_context) :]
        values: list[Any] = [*call.arguments, *call.results, *context, *self._rest]
        for place, total, terms in self._sums:
            for source, coefficient in terms:
                total = total + coefficient * values[source]
            values[place] = total
        for place in self._counts:
            if _nearly_whole(values[place]):
                values[place] = round(values[place])
        filled = tuple(values)
        return [Call(name, given(filled), made(filled)) for name, given, made in self._lines]

    def _place(self, argument: Value, kind: Kind) -> int:
        """Where in the list an argument of some kind is going to be."""
        name = argument
        if isinstance(argument, Linear) and kind is Kind.FLOAT and argument.bare not in self._whole:
            name = argument.bare or argument
        if isinstance(name, str) and name in self._places:
            return self._places[name]
        place = self._bound + len(self._rest)
        self._rest.append(argument.constant if isinstance(argument, Linear) else argument)
        if isinstance(argument, Linear) and argument.terms:
            terms = [(self._places[name], coefficient) for name, coefficient in argument.terms]
            self._sums.append((place, argument.constant, terms))
        if kind is Kind.COUNT:
            self._counts.append(place)
        return place


def _picker(places: Iterable[int]) -> Callable[[tuple[Value, ...]], tuple[Any, ...]]:
    """`itemgetter`, but one that gives a tuple for a single place or none too."""
    match list(places):
        case []:
            return itemgetter(slice(0))
        case [place]:
            return itemgetter(slice(place, place + 1))
        case several:
            return itemgetter(*several)


def _nearly_whole(value: Value) -> bool:
    return isinstance(value, float) and abs(value - round(value)) < 1e-3


def _inline(call: Call, flat: Mapping[str, Macro]) -> list[Call]:
    if call.function not in flat:
        return [call]
    macro = flat[call.function]
    values = macro.bind(call)
    return [line.substitute(values) for line in macro.body]


def _substitute(argument: Value, values: Mapping[str, Any]) -> Value:
    if isinstance(argument, Linear):
        return argument.substitute(values)
    return values.get(argument, argument) if isinstance(argument, str) else argument
