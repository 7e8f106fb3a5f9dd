import pytest

import shapemod_jax as sm
from shapemod_jax.assembly.notation import format_notation
from tests.language.samples import LIBRARY


def expanded(call, library):
    program = sm.parse_program(f"bbox = Cuboid(1, 2, 3, True)\nc = {call}", library=library)
    return sm.format_classic(program)


def test_library_text_is_written_as_it_was_read():
    assert sm.format_library(sm.parse_library(LIBRARY)) == LIBRARY


def test_the_notation_keeps_helpers_and_counts():
    ours = sm.parse_library(LIBRARY)
    theirs = sm.parse_library(format_notation(ours))
    assert [macro.helper for macro in theirs.macros] == [True, False]
    assert "translate(c, X, 4, 0.6)" in expanded("fence(0.1, 0.2, 4, X)", ours)
    assert expanded("nfunc_1(0.1, 0.2, X, 4)", theirs) == expanded("fence(0.1, 0.2, 4, X)", ours)


def test_the_notation_declares_each_parameter_bare():
    ours = sm.parse_library(
        "def slab(a, b):\n c = Cuboid(2 * a + b, b, a, True)\n"
        "def square(s):\n c = slab(s, bbox.w - s)"
    )
    text = format_notation(ours)
    assert "('Cuboid', 'f_var_0', 'f_var_1', 'f_var_0 * 0.5 + f_var_1 * -0.5', 'b_1')" in text
    theirs = sm.parse_library(text)
    assert expanded("nfunc_0(0.7, 0.3)", theirs) == expanded("slab(0.2, 0.3)", ours)
    assert expanded("nfunc_1(1.25)", theirs) == expanded("square(0.25)", ours)


def test_published_libraries_survive_both_forms(published):
    def meaning(library):
        return [(m.helper, [p.type for p in m.parameters], m.body) for m in library.macros]

    for library in published.values():
        assert meaning(sm.parse_library(sm.format_library(library))) == meaning(library)
        again = sm.parse_library(format_notation(library))
        for before, after in zip(library.macros, again.macros, strict=True):
            ours, theirs = library.flat[before.name].body, again.flat[after.name].body
            assert [list(map(str, c.arguments)) for c in ours] == [
                list(map(str, c.arguments)) for c in theirs
            ]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("post(t, top, u)", "fence(t, u, n, axis)", 9, "recursive"),
        ("1 - 2 * u", "u * u", 11, "linear expression"),
        ("1 - 2 * u", "v", 11, "unknown name 'v'"),
        ("1 - 2 * u", "axis", 11, "used as axis and as"),
        ("bbox.h", "-1", 6, "positive"),
        ("n, axis)", "n, axis, spare)", 9, "does not use"),
        ("format 1", "format 2", 1, "newer"),
    ],
)
def test_a_bad_library_names_its_file_line_and_cause(old, new, line, cause, tmp_path):
    (tmp_path / "library.txt").write_text(LIBRARY.replace(old, new))
    with pytest.raises(sm.InputError, match=rf"library\.txt:{line}: .*{cause}"):
        sm.read_library(tmp_path)


def test_the_notation_is_never_run(tmp_path):
    text = f"open({str(tmp_path / 'ran')!r}, 'w')\n{format_notation(sm.parse_library(LIBRARY))}"
    assert len(sm.parse_library(text).macros) == 2
    assert not list(tmp_path.iterdir())
