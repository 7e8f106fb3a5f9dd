"""Writes a sub-program line by line, with noise on its floats."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from shapemod_jax.assembly.commands import BBOX
from shapemod_jax.language.library import Call
from shapemod_jax.language.program import SubProgram
from shapemod_jax.language.program_text import ROOT

_SIZE_NOISE = 0.006  # A share of the size.
_PLACE_NOISE = 0.003  # In local coordinates.


class Draft:
    """A sub-program in the making. Moves and copies act on the latest cuboid."""

    def __init__(self, name: str, size: Sequence[float], rng: np.random.Generator) -> None:
        self.name, self.size, self.rng = name, tuple(size), rng
        self._calls: list[Call] = []
        self._sizes: dict[str, tuple[float, ...]] = {}
        self._children: list[Draft] = []

    @staticmethod
    def root(proportions: Sequence[float], rng: np.random.Generator) -> "Draft":
        """A shape whose diagonal is about 2, as in the real data."""
        size = np.array(proportions) * rng.uniform(1.9, 2.1) / np.linalg.norm(proportions)
        return Draft(ROOT, size.round(3).tolist(), rng)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, weights: dict[Any, float]) -> Any:
        shares = np.array(list(weights.values()))
        return list(weights)[self.rng.choice(len(shares), p=shares / shares.sum())]

    def inside(self, name: str) -> "Draft":
        """Begins the sub-program that fills a cuboid."""
        self._children.append(Draft(name, self._sizes[name], self.rng))
        return self._children[-1]

    def cuboid(self, name: str, w: float, h: float, d: float, *, aligned: bool = True) -> "Draft":
        noisy = np.array([w, h, d]) * (1 + self.rng.normal(0, _SIZE_NOISE, 3))
        self._sizes[name] = tuple(np.clip(noisy, 0.01, self.size).round(3).tolist())
        self._calls.append(Call("Cuboid", (*self._sizes[name], aligned), (name,)))
        return self

    def attach(self, target: str, own: Sequence[float], there: Sequence[float]) -> "Draft":
        """Takes `there` in the classic sense: the floor of the bbox is at 0."""
        x, y, z = there
        points = (*own, *self._noisy(x, 1 - y if target == BBOX else y, z))
        return self._add("attach", target, *map(float, points))

    def stand(self, x: float = 0.5, z: float = 0.5, *, on: str = BBOX) -> "Draft":
        return self.attach(on, (0.5, 0, 0.5), (x, on != BBOX, z))

    def hang(self, x: float = 0.5, z: float = 0.5, *, under: str = BBOX) -> "Draft":
        return self.attach(under, (0.5, 1, 0.5), (x, under == BBOX, z))

    def squeeze(
        self, u: float = 0.5, v: float = 0.5, *, top: str = BBOX, bottom: str = BBOX
    ) -> "Draft":
        return self._add("squeeze", top, bottom, "top", *self._noisy(u, v))

    def reflect(self, axis: str) -> "Draft":
        return self._add("reflect", axis)

    def translate(self, axis: str, count: int, distance: float) -> "Draft":
        return self._add("translate", axis, count, *self._noisy(distance))

    def subprograms(self) -> Iterator[SubProgram]:
        yield SubProgram(self.name, Call("Cuboid", (*self.size, True), (BBOX,)), tuple(self._calls))
        for child in self._children:
            yield from child.subprograms()

    def _add(self, function: str, *arguments: Any) -> "Draft":
        self._calls.append(Call(function, arguments))
        return self

    def _noisy(self, *values: float) -> list[float]:
        noisy = np.array(values, float) + self.rng.normal(0, _PLACE_NOISE, len(values))
        return noisy.clip(0, 1).round(3).tolist()
