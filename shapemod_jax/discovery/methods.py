"""The methods by name, and their settings at each level of effort."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

from shapemod_jax.discovery import baseline, loop
from shapemod_jax.discovery.default import method as default
from shapemod_jax.discovery.dimensioned import method as dimensioned
from shapemod_jax.discovery.paper import method as paper
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.language.grammar import Language
from shapemod_jax.settings import changed

Settings = default.Rounds | paper.Settings | baseline.Settings
Changes = Mapping[str, object]

_SIZES = ("sample", "cluster", "listed", "orders", "prices")  # Settings that cannot be 0 or empty.

# A run folder is known by its settings, and those from before `effort` recorded these defaults.
_FORMER = {
    **{"rounds": 14, "sample": 3000, "last_rounds": 2, "prices": (0.5, 0.7, 1.0), "jobs": 22},
    **{"refit": True, "kicks": 2, "reserve": 60, "caution": 1.4},
    **{"complexity": 0.08, "drift": 0.026},
}
_FORMER_DIMENSIONED = _FORMER | {
    **{"rounds": 3, "sample": 4000, "last_rounds": 0, "prices": (1.0,), "jobs": 80},
    **{"kicks": 0, "caution": 1.0},
}


class _Entry(NamedTuple):
    build: Callable[..., loop.Method]
    efforts: tuple[Settings, ...]  # From level 1 on.
    former: Changes | None = None


_METHODS = {
    "default": _Entry(default.DefaultMethod, default.EFFORTS, _FORMER),
    "paper": _Entry(paper.PaperMethod, (paper.Settings(),)),
    "baseline": _Entry(baseline.BaselineMethod, (baseline.Settings(),)),
}
_DIMENSIONED = _Entry(dimensioned.DimensionedMethod, dimensioned.EFFORTS, _FORMER_DIMENSIONED)


class Plan(NamedTuple):
    """A method with its settings."""

    build: Callable[..., loop.Method]
    settings: Settings
    recorded: Changes  # The settings, as a run folder has them.


def plans(method: str, language: Language, effort: int, changes: Changes) -> list[Plan]:
    """What the arguments mean today, and then what they meant to earlier versions, if different."""
    if method not in _METHODS:
        raise InputError(f"unknown method {quoted(method)}; choose from {', '.join(_METHODS)}")
    is_dimensioned = method == "default" and language.has_dimensions
    build, efforts, former = _DIMENSIONED if is_dimensioned else _METHODS[method]
    if not 1 <= effort <= len(efforts):
        levels = f"from 1 to {len(efforts)}" if efforts[1:] else "1"
        raise InputError(f"the effort of the {method} method must be {levels}, found {effort}")

    settings = efforts[effort - 1]
    if isinstance(settings, default.Rounds) and "rounds" in changes:
        settings = dataclasses.replace(settings, least_gain=0.0)  # Then there are just so many.
    settings = changed(
        settings, changes, allowed=lambda name, value: bool(value) or name not in _SIZES
    )
    today = Plan(build, settings, dataclasses.asdict(settings))
    if former is None or effort > 1 or not changes.keys() <= former.keys():
        return [today]
    recorded = {**former, **{name: today.recorded[name] for name in changes}}
    still_used = {name: value for name, value in recorded.items() if name in today.recorded}
    return [today, Plan(build, changed(settings, {**still_used, "least_gain": 0}), recorded)]
