"""Names ShapeAssembly macros after what their lines do and where their cuboids end up."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from shapemod_jax.assembly import roles
from shapemod_jax.assembly.commands import BBOX, FACES, MOVES, SHAPE_ASSEMBLY
from shapemod_jax.assembly.drift import outlines
from shapemod_jax.assembly.roles import PART, Role
from shapemod_jax.language.library import Call, Library, Macro
from shapemod_jax.language.linear import Linear
from shapemod_jax.language.naming import Home, Naming, homes
from shapemod_jax.language.program import Block, Program, split_blocks

_SHAPES = 1000  # That the roles are judged on, evenly spaced.
_NUMBERS = {2: "two", 3: "three", 4: "four", 6: "six", 8: "eight"}
_SLOTS = {
    "w": "width",
    "h": "height",
    "d": "depth",
    "x1": "anchor_x",
    "y1": "anchor_y",
    "z1": "anchor_z",
    "x2": "x",
    "y2": "y",
    "z2": "z",
    "first": "target",
    "second": "target",
    "distance": "span",
}


class _Part(NamedTuple):
    """One block of a macro."""

    block: Block
    role: Role

    @property
    def cuboid(self) -> Call | None:
        return self.block[0] if self.block[0].results else None

    @property
    def moves(self) -> list[Call]:
        return [line for line in self.block if line.function in MOVES]

    @property
    def instances(self) -> int | None:
        """Itself and its copies, unless it is repeated in a row."""
        functions = [line.function for line in self.block]
        return None if "translate" in functions else 1 + functions.count("reflect")


def name_macros(
    library: Library, programs: Sequence[Program], names: Collection[str]
) -> dict[str, Naming]:
    """Namings for some discovered macros, given programs that use the library."""
    programs = programs[:: len(programs) // _SHAPES + 1]
    shapes, uses = outlines(programs), roles.find_uses(programs)

    def role(use: roles.Use, cuboid: str) -> str:
        subprograms, outline = programs[use.program].subprograms, shapes[use.program]
        leaves = roles.leaves_of(cuboid, subprograms[use.subprogram].name, outline)
        return roles.role_of(leaves, outline, is_leaf=all(s.name != cuboid for s in subprograms))

    described = {}
    for macro in (macro for macro in library.flat.values() if macro.name in names):
        own = uses.get(macro.name, [])
        described[macro.name] = [
            _Part(block, roles.agreed_role([role(use, use.cuboids[index]) for use in own]))
            for index, block in enumerate(split_blocks(macro.body, SHAPE_ASSEMBLY))
        ]
    titles = _tell_apart(
        {name: (_title(parts), _traits(parts)) for name, parts in described.items()}
    )
    return {
        name: _naming(library.flat[name], parts, titles[name]) for name, parts in described.items()
    }


def _naming(macro: Macro, parts: Sequence[_Part], title: str) -> Naming:
    words = [part.role.word for part in parts]
    ordinals = ("first", "second", "third", *(f"number_{n}" for n in range(4, len(parts) + 1)))
    labels = [
        word if words.count(word) == 1 else f"{ordinals[words[:i].count(word)]}_{word}"
        for i, word in enumerate(words)
    ]
    parameters = []
    for parameter, home in zip(macro.parameters, homes(macro, SHAPE_ASSEMBLY), strict=True):
        word = _parameter_word(parameter.name, home, parts)
        users = [
            part
            for part in parts
            if any(_uses(a, parameter.name) for line in part.block for a in line.arguments)
        ]
        for_all = len(users) == len(parts) and len(set(words)) == 1
        parameters.append(word if for_all else f"{labels[home.block]}_{word}")
    results = {
        part.cuboid.results[0]: label
        for part, label in zip(parts, labels, strict=True)
        if part.cuboid
    }
    doc = "\n".join(_sentence(part, results) for part in parts)
    return Naming(title, doc, parameters, list(results.values()))


def _title(parts: Sequence[_Part]) -> str:
    first = parts[0]
    if first.cuboid is None:
        verbs = [
            _placement(move)[1] if move.function in MOVES else move.function for move in first.block
        ]
        return "_and_".join([*dict.fromkeys(verbs), *(_noun([part]) for part in parts[1:])])
    if len(parts) == 1:
        stance = [
            _placement(move)[0] for move in first.moves if first.role.word not in ("leg", "base")
        ]
        return "_".join([*dict.fromkeys(stance), _noun(parts)])
    if len({part.role.word for part in parts}) == 1 and first.role.word != PART:
        return _noun(parts)
    nouns = [_noun([part]) for part in parts]
    if first.role.word == PART and first.moves:
        nouns[0] = f"{_placement(first.moves[0])[0]}_{nouns[0]}"
    rest = [_noun(parts[1:])] if len({p.role.word for p in parts[1:]}) == 1 else nouns[1:]
    return f"{nouns[0]}_{_relation(first, parts[1])}_{'_and_'.join(rest)}"


def _noun(parts: Sequence[_Part]) -> str:
    """What some parts with one role come to, copies included."""
    word, counts = parts[0].role.word, [part.instances for part in parts]
    plural = "shelves" if word == "shelf" else f"{word}s"
    if None in counts:
        return f"{word}_row" if len(parts) == 1 else plural
    total = sum(count or 0 for count in counts)
    if len(parts) == 1 and total <= 2:
        return word if total == 1 else f"{word}_pair"
    return f"{_NUMBERS[total]}_{plural}" if total in _NUMBERS else plural


def _relation(first: _Part, second: _Part) -> str:
    assert first.cuboid is not None
    joins = [move for move in second.moves if first.cuboid.results[0] in move.arguments[:2]]
    if (
        joins
        and first.moves
        and _placement(first.moves[0])[0] == "hanging"
        and joins[0].function == "squeeze"
    ):
        return "over"
    return "with" if joins else "and"


def _placement(move: Call) -> tuple[str, str, str]:
    """A move as an adjective, as a verb, and as a phrase with a gap for its targets."""
    if move.function == "squeeze":
        first, second, face = move.arguments[:3]
        if first == second == BBOX:
            extent = {"bot": "height", "top": "height", "left": "width", "right": "width"}
            extent |= {"back": "depth", "front": "depth"}
            if face in extent:
                return f"full_{extent[face]}", "span", f"spanning the {extent[face]} of the bbox"
            return "spanning", "span", "spanning the bbox"
        return "wedged", "wedge", "squeezed between {} and {}"
    target, x1, y1, z1, _, y2, _ = move.arguments
    if target == BBOX and isinstance(y1, Linear) and y1.terms and _near(y1 + y2, 1):
        return "flush", "set_flush", "level with the bbox at the height of its anchor"
    if _near(y1, 0) and _near(y2, 1):
        return (
            ("standing", "stand", "standing on the floor of the bbox")
            if target == BBOX
            else ("resting", "rest", "resting on {}")
        )
    if _near(y1, 1) and _near(y2, 0):
        return (
            "hanging",
            "hang",
            "hanging from the top of the bbox" if target == BBOX else "hanging from {}",
        )
    for value, sides in ((x1, ("left", "right")), (z1, ("back", "front")), (y1, ("bottom", "top"))):
        for end, side in enumerate(sides):
            if _near(value, end):
                joined = "joined" if value is not y1 else "attached"
                return (
                    joined,
                    "join" if value is not y1 else "fix",
                    f"attached by its {side} to {{}}",
                )
    return "attached", "fix", "attached to {}"


def _traits(parts: Sequence[_Part]) -> list[str]:
    """True words that may tell a macro from another with the same title."""
    traits = []
    for part in parts:
        if part.cuboid:
            w, h, d, _ = part.cuboid.arguments
            fills = [
                _near(side - Linear.of(f"bbox.{n}"), 0)
                for n, side in zip("whd", (w, h, d), strict=True)
            ]
            traits += ["square"] * _near(w - d, 0) + ["full"] * (fills[0] and fills[2])
            traits += ["wide"] * fills[0] + ["deep"] * fills[2] + ["tall"] * fills[1]
        for move in part.moves:
            u, v = move.arguments[3:] if move.function == "squeeze" else move.arguments[4::2]
            traits += (
                ["centred"] * _near(u, 0.5) + ["midway"] * _near(v, 0.5) + [_placement(move)[0]]
            )
        traits += ["braced"] * (len(part.moves) > 1)
    traits += ["aligned"] * all(part.cuboid and part.cuboid.arguments[3] is True for part in parts)
    return list(dict.fromkeys(traits))


def _tell_apart(titles: dict[str, tuple[str, list[str]]]) -> dict[str, str]:
    """Puts a trait before a title that several macros have, if not all of them have that trait."""
    named = {name: title for name, (title, _) in titles.items()}
    for _ in range(2):
        counts, before = Counter(named.values()), dict(named)
        for name, title in before.items():
            rivals = [titles[other][1] for other in before if before[other] == title]
            own = [t for t in titles[name][1] if t not in title and not all(t in r for r in rivals)]
            if counts[title] > 1 and own:
                named[name] = f"{min(own, key=lambda t: sum(t in r for r in rivals))}_{title}"
    return named


def _parameter_word(name: str, home: Home, parts: Sequence[_Part]) -> str:
    line, bare = home.line, Linear.of(name)
    if line.function == "Cuboid":
        w, _, d, _ = line.arguments
        thin = {"slab": "h", "seat": "h", "shelf": "h", "top": "h", "side": "w", "back": "d"}
        if w == d == bare or thin.get(parts[home.block].role.word) == home.slot:
            return "thickness"
    if line.function == "reflect":
        return "mirror_axis"
    if home.slot in ("u", "v", "x2", "z2"):
        others = (
            a for part in parts[home.block + 1 :] for move in part.moves for a in move.arguments
        )
        if any(isinstance(other, Linear) and _near(other + bare, 1) for other in others):
            return "inset"
    if home.slot in ("u", "v") and line.arguments[2] in FACES:
        return "xyz".replace("xyz"[FACES.index(line.arguments[2]) // 2], "")["uv".index(home.slot)]
    if home.slot == "y1" and _placement(line)[0] == "flush":
        return "level"
    return _SLOTS.get(home.slot, home.slot)


def _sentence(part: _Part, labels: dict[str, str]) -> str:
    def called(name: str) -> str:
        return (
            "the bbox"
            if name == BBOX
            else f"the {labels[name]}".replace("_", " ")
            if name in labels
            else "a given part"
        )

    phrases = [
        _placement(move)[2].format(*map(called, map(str, move.arguments[:2])))
        for move in part.moves
    ]
    for line in part.block:
        axis = f" in {line.arguments[0]}" if line.arguments[0] in ("X", "Y", "Z") else ""
        phrases += {"reflect": [f"mirrored{axis}"], "translate": [f"repeated{axis}"]}.get(
            line.function, []
        )
    word, share = part.role
    article = "an" if word[0] in "aeiou" else "a"
    subject = "A cuboid" if part.cuboid else "The latest cuboid"
    evidence = "" if word == PART else f": {article} {word} in {share:.0%} of uses"
    return f"{', '.join([subject, *phrases])}{evidence}."


def _near(expression: Any, value: float) -> bool:
    expression = Linear() + expression
    return not expression.terms and abs(expression.constant - value) <= 0.051


def _uses(argument: Any, name: str) -> bool:
    return name in dict(argument.terms) if isinstance(argument, Linear) else argument == name
