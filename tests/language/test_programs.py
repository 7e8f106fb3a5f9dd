import random
import re

import pytest

import shapemod_jax as sm
from shapemod_jax import limits
from shapemod_jax.assembly.notation import format_notation
from tests.language.samples import CLASSIC, LIBRARY

BBOX = "bbox = Cuboid(1, 1, 1, True)\n"
CUBE = "a = Cuboid(1, 1, 1)\n"
HALVES = ", 0.5" * 6


def test_the_dialects_say_the_same():
    program = sm.parse_program(CLASSIC)
    interleaved = sm.format_program(program)
    assert "attach(bbox, 0.5, 0.0, 0.5, 0.5, 0.98, 0.5)" in interleaved
    assert sm.format_classic(sm.parse_program(interleaved)) == CLASSIC
    assert sm.parse_program(interleaved.replace("X, 3,", "X, 0.3,")) == program


def test_real_programs_survive_both_dialects(val):
    for program in (program for programs in val.values() for program in programs[:50]):
        for write in (sm.format_program, sm.format_classic):
            assert sm.parse_program(write(program), program.name) == program


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "holds no program"),
        (CUBE, 1, "must begin with"),
        ("# shapemod program, format 2\n" + BBOX + CUBE, 1, "newer"),
        (BBOX + "a = Cuboid(1, 1, 1", 2, "expected a call"),
        (BBOX + "a = Cubiod(1, 1, 1)", 2, "did you mean 'Cuboid'"),
        (BBOX + "a = Cuboid(1, nan, 1)", 2, "finite number"),
        (BBOX + "a = Cuboid(1, 0, 1)", 2, "h must be positive"),
        (BBOX + CUBE + f"attach(a, b{HALVES})", 3, "unknown cuboid 'b'"),
        (BBOX + CUBE + f"attach(a, bbox{HALVES})\n" * 3, 5, "third attachment"),
        (
            BBOX + CUBE + f"b = Cuboid(1, 1, 1)\nattach(a, b{HALVES})\nattach(b, a{HALVES})",
            5,
            "cycle",
        ),
        (CLASSIC.replace("leg", "Program_0"), 11, "recursive"),
        (CLASSIC.removesuffix("}\n"), 9, "not closed"),
        (BBOX + "a = Cuboid(1, 1e9, 1)", 2, "limit"),
        (BBOX + CUBE + "translate(a, X, 9999, 1)", 3, "limit"),
        (BBOX + "a" * (limits.LINE_CHARACTERS + 1), 2, "limit"),
        (BBOX + "Cuboid(1, 1, 1)\n" * (limits.BLOCKS + 1), limits.BLOCKS + 2, "limit"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_program_names_its_file_line_and_cause(text, line, cause, tmp_path):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(sm.InputError, match=rf"^[^\n]*bad\.txt:{line}: [^\n]*{cause}[^\n]*$"):
        sm.read_programs(tmp_path / "bad.txt")


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (sm.parse_program, CLASSIC),
        (sm.parse_program, sm.format_program(sm.parse_program(CLASSIC))),
        (sm.parse_library, LIBRARY),
        (sm.parse_library, format_notation(sm.parse_library(LIBRARY))),
    ],
    ids=["classic", "interleaved", "library", "notation"],
)
def test_damaged_text_gives_a_result_or_an_input_error(parse, text):
    rng = random.Random(0)
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    spare = [*tokens, "", "-1", "0", "1e999", "nan", "/", "*", '"""', "\\", "²", "[", "{", "None"]
    refused, trials = 0, 500
    for _ in range(trials):
        damaged = list(tokens)
        for _ in range(rng.randint(1, 2)):
            damaged[rng.randrange(len(tokens))] = rng.choice(spare)
        try:
            parse("".join(damaged))
        except sm.InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert 0 < refused < trials
