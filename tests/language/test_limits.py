import zipfile

import pytest

import shapemod_jax as sm
from shapemod_jax import limits

BBOX = "bbox = Cuboid(1, 1, 1, True)\n"
PART = "Cuboid(1, 1, 1, True)\n"


def nested(levels, copies):
    rows = [
        f"Assembly s{n} {{\n{BBOX}s{n + 1} = {PART}translate(X, {copies}, 1)\n}}"
        for n in range(levels)
    ]
    return "\n".join(rows)


def doubling(levels):
    rows = [f"def m{n + 1}():\n m{n}()\n m{n}()" for n in range(levels)]
    return "\n".join([f"def m0():\n {PART}", *rows])


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (nested(9, 1), "8 levels"),
        (nested(8, 256), "4,096 cuboids"),
        (nested(1, 257), "256"),
        (BBOX + PART * 201, "200 blocks"),
        (BBOX + PART + "reflect(X)\n" * 16, "16 lines"),
        (BBOX + "reflect(X)\n" * 10_000, "10,000 lines"),
        (BBOX + f"Cuboid(1, 1, {'0' * 2000}1)", "2,000 characters"),
        (BBOX + "Cuboid(1, 1, 1e39)", "10000"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_program_past_a_limit_is_refused(text, limit):
    with pytest.raises(sm.InputError, match=f"limit of {limit}") as caught:
        sm.parse_program(text)
    assert caught.value.line


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (doubling(200), "64 lines"),
        ("".join(f"def m{n}():\n reflect(X)\n" for n in range(1001)), "1,000 macros"),
        (f"def m({', '.join(f'p{n}' for n in range(65))}):\n reflect(X)", "64 parameters"),
        ("def a(w):\n Cuboid(w * 9999, 1, 1, True)\ndef b(w):\n a(w * 9999)", "10000"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_library_past_a_limit_is_refused(text, limit):
    with pytest.raises(sm.InputError, match=f"limit of {limit}"):
        sm.parse_library(text)


def test_macro_calls_count_as_the_lines_that_they_expand_to():
    library = sm.parse_library("def many():\n" + "reflect(X)\n" * 64)
    with pytest.raises(sm.InputError, match="expands to more than the limit"):
        sm.parse_program(BBOX + PART + "many()\n" * 9000, library=library)


def test_large_files_and_archives_are_refused(tmp_path, monkeypatch):
    padding = " " * (limits.FILE_BYTES + 1)
    (tmp_path / "large.txt").write_text(padding)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("large.txt", padding)
    for name in ("large.txt", "a.zip"):
        with pytest.raises(sm.InputError, match=r"large\.txt: is larger than the limit"):
            sm.read_programs(tmp_path / name)
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", limits.FILE_BYTES)
    with pytest.raises(sm.InputError, match="unpacks to more than"):
        sm.read_programs(tmp_path / "a.zip")
