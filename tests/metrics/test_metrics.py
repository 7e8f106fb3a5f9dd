import dataclasses
import itertools
import json

import numpy as np
import pytest
import scipy.linalg
from scipy.spatial.transform import Rotation

import shapemod_jax as sm
from shapemod_jax.cli.main import main
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.geometry.distances import nearest_distances
from shapemod_jax.geometry.sampling import sample_surface
from shapemod_jax.layout.language import LAYOUT
from shapemod_jax.metrics import classifier, distributions, pointnet, surfaces
from shapemod_jax.metrics.blocks import BlockIndex
from shapemod_jax.metrics.evaluation import Evaluator
from shapemod_jax.shapes import jumbles
from shapemod_jax.shapes.parts import execute_parts
from tests.models.conftest import LIBRARY, stool


@pytest.fixture(autouse=True)
def small_pointnets(monkeypatch):
    monkeypatch.setitem(pointnet.SIZES, "cpu", pointnet.Size((32, 32), 256, 64, 80))


@pytest.fixture(scope="module")
def furniture():
    """Built-in chairs that went through Layout, and others that did not."""
    chairs = sm.furniture(500, categories=["chair"])
    return prepared(LAYOUT.convert(chairs[:200])), prepared(chairs[200:])


def prepared(programs):
    return surfaces.Surfaces.of(sm.execute(programs), 256, np.random.default_rng(0))


@pytest.mark.parametrize("count", [3, 200])
def test_frechet_distance(count):
    rng = np.random.default_rng(0)
    first, second = (rng.normal(size=(count, 6)) @ rng.normal(size=(6, 6)) for _ in range(2))
    assert distributions.frechet_distance(first, first) == pytest.approx(0, abs=1e-9)
    assert distributions.frechet_distance(first, first + 2) == pytest.approx(24)
    a, b = np.cov(first.T), np.cov(second.T)
    roots = np.sqrt(scipy.linalg.eigvals(a @ b)).real.sum()
    expected = ((first.mean(0) - second.mean(0)) ** 2).sum() + np.trace(a + b) - 2 * roots
    assert distributions.frechet_distance(first, second) == pytest.approx(expected, rel=1e-4)


def test_distances_to_faces_are_the_limit_of_distances_to_points(stools):
    rng, shape = np.random.default_rng(0), sm.execute(stools[1:2])[0]
    points = rng.uniform(-0.7, 0.7, (300, 3))
    excess = nearest_distances(points, sample_surface(shape, 50_000, rng)) - surfaces.distances_to(
        shape, points
    )
    assert excess.min() > -1e-5
    assert excess.max() < 0.02


def test_a_set_against_itself_and_against_another(stools):
    plain, backed = prepared(stools[::2]), prepared(stools[1::2])
    found = surfaces.nearest(plain, plain)
    assert found.neighbour.tolist() == list(range(20))
    assert found.distance.max() < 0.01
    assert distributions.neighbour_tests(plain, plain) == (0, 100)
    assert distributions.neighbour_tests(plain, backed)[0] > 90
    assert distributions.count_distinct(prepared([*stools[:3], *stools[:2], stools[0]]), 5) == 3


def test_programs_are_compared_by_their_blocks(stools):
    index = BlockIndex([stool("wide", 1, 0.5), sm.expand(stool("narrow", 0.6, 0.5))])
    found = index.nearest([stool("", 0.61, 0.5), stool("", 1, 0.5, back=True), stool("", 1, 0.9)])
    assert found.neighbour.tolist() == [1, 0, 0]
    assert found.distance == pytest.approx([0, 20, 75])


def test_layout_programs_are_compared_whatever_their_spelling():
    def shelves(*part, count=3):
        lines = "bbox = Bounds(1, 1, 1)", f"shelf = Part({', '.join(part)})", f"row(Y, {count}, 0)"
        return sm.parse_program("\n".join(lines))

    filled, low = "fill, 0.1, 0.1", "low, 0, 0.1"
    index = BlockIndex([shelves(filled, low, filled, count=4), shelves(filled, low, filled)])
    found = index.nearest([shelves("mid, 0, 0.81", low, filled), shelves(low, low, filled)])
    assert found.neighbour[0] == 1
    assert found.distance.tolist() == [0, 100]


def test_across_languages_copies_are_found_by_geometry(stools):
    converted, evaluator = LAYOUT.convert(stools[:6]), Evaluator(stools[:3])
    same, other = evaluator.measure(stools[:6]), evaluator.measure(converted)
    assert same.program_distance is not None
    assert other.program_distance is other.neighbours[0].by_program is None
    assert (other.copies, other.jumbled, other.stable) == (50, 0, 100)
    assert other.geometry_distance == pytest.approx(same.geometry_distance, rel=0.1)
    assert Evaluator(converted).measure(converted).program_distance == 0


@pytest.mark.parametrize(
    ("height", "seat_gap", "crossing", "outside"),
    [
        (0.5, 0.5, False, False),
        (0.5, 0.3, False, False),  # The seat is sunk 0.2 into the rail.
        (0.5, 0.1, True, False),
        (0.6, 0.6, False, False),  # The rail is 0.1 above its base.
        (0.7, 0.7, False, True),  # It is within the root's bbox all the same.
        (0.5, 1.2, False, True),
    ],
)
def test_jumbles_are_the_same_in_either_language(height, seat_gap, crossing, outside):
    layout = f"""
    Assembly Program_0 {{
        bbox = Bounds(1, 1.5, 1)
        base = Part(fill, 0, 0, low, 0, 0.5, fill, 0, 0)
        seat = Part(fill, 0, 0, low, {seat_gap}, 0.5, fill, 0, 0)
    }}
    Assembly base {{
        bbox = Bounds(1, 0.5, 1)
        rail = Part(fill, 0, 0, low, 0, {height}, fill, 0, 0)
    }}"""
    assembly = f"""
    Assembly Program_0 {{
        bbox = Cuboid(1, 1.5, 1, True)
        base = Cuboid(1, 0.5, 1, True)
        attach(bbox, 0.5, 0, 0.5, 0.5, 1, 0.5)
        seat = Cuboid(1, 0.5, 1, True)
        attach(base, 0.5, 0, 0.5, 0.5, {2 * seat_gap}, 0.5)
    }}
    Assembly base {{
        bbox = Cuboid(1, 0.5, 1, True)
        rail = Cuboid(1, {height}, 1, True)
        attach(bbox, 0.5, 0, 0.5, 0.5, 1, 0.5)
    }}"""
    result = Evaluator().measure(list(map(sm.parse_program, (layout, assembly))), quick=True)
    assert (result.crossing, result.outside) == (100 * crossing, 100 * outside)
    assert result.jumbled == 100 * (crossing or outside)


def test_any_two_of_many_leaves_are_found_to_cross():
    def row(moved, onto):
        places = [onto if index == moved else index for index in range(9)]
        lines = [f"Part(low, {place}, 1, fill, 0, 0, fill, 0, 0)" for place in places]
        return sm.parse_program(
            "\n".join(["bbox = Bounds(9, 1, 1)", *lines]), "", sm.Library(LAYOUT)
        )

    pairs = list(itertools.combinations_with_replacement(range(9), 2))
    crosses, is_outside = jumbles.misplaced(execute_parts([row(*pair) for pair in pairs]))
    later = [[] if moved == onto else [onto] for moved, onto in pairs]
    assert [np.flatnonzero(flags).tolist() for flags in crosses.reshape(-1, 9)] == later
    assert not is_outside.any()


def test_the_classifier_reads_geometry_alone():
    rng = np.random.default_rng(0)
    axes = Rotation.from_rotvec(rng.normal(size=(5, 3))).as_matrix()
    shape = Boxes(rng.uniform(-0.5, 0.5, (5, 3)), rng.uniform(0.1, 1, (5, 3)), axes)
    renamed = Boxes(shape.centre, shape.size[:, [1, 0, 2]], axes[..., [1, 0, 2]] * [1, -1, 1])
    rows = classifier.describe(shape)
    np.testing.assert_allclose(classifier.describe(renamed.select([3, 1, 4, 0, 2])), rows, 0, 1e-6)
    assert not np.allclose(classifier.describe(shape._replace(size=renamed.size)), rows, 0, 0.05)


@pytest.mark.parametrize(("noise", "accuracies"), [(0, (40, 60)), (0.05, (85, 100))])
def test_the_classifier_tells_moved_parts_but_not_another_language(furniture, noise, accuracies):
    layout, real = furniture
    rng = np.random.default_rng(0)
    moved = [s._replace(centre=rng.normal(s.centre, noise)) for s in layout.shapes]
    sets = layout._replace(shapes=moved), real.part(0, 150), real.part(150, 300)
    fool, accuracy = classifier.classify(*sets, pointnet.SIZES["cpu"], seed=0)
    assert accuracies[0] <= accuracy <= accuracies[1]
    assert fool < 15 if noise else 35 < fool < 65


def test_the_papers_classifier_reads_points(stools):
    size = dataclasses.replace(pointnet.SIZES["cpu"], on_boxes=False)
    towers = prepared([stool("tower", 0.3, 1.5 + i / 100) for i in range(12)])
    real = prepared(stools)._replace(shapes=towers.shapes * 4)  # Its boxes would tell nothing.
    assert classifier.classify(towers, real.part(0, 20), real.part(20, 40), size, 0).accuracy > 90


def test_the_measures_tell_good_sets_from_bad(stools):
    evaluator = Evaluator(stools[:28], stools[28:])
    towers = [stool(f"tower{i}", 0.3, 1.5 + i / 100) for i in range(14)]
    same, apart, copied = (evaluator.measure(p) for p in (stools[28:], towers, stools[:10]))
    assert same.frechet < evaluator.real().frechet < apart.frechet / 3
    assert (apart.fool, apart.one_nn, apart.copies) == (0, 100, 0)
    assert copied.copies == 100
    assert apart.fool_accuracy == 100
    assert 0 < same.fool < 100
    quick = evaluator.measure(towers, quick=True).figures()
    assert quick.items() < apart.figures().items()
    assert {"rooted", "stable", "jumbled", "parts", "one_nn"} <= quick.keys()
    assert not {"fool", "frechet", "copies"} & quick.keys()
    assert all(row.name == row.by_geometry for row in copied.neighbours)


def test_a_shape_that_is_not_finite_counts_as_failed(stools):
    root, base = stools[0].subprograms
    header = root.header._replace(arguments=(1.0, np.nan, 1.0, True))
    broken = dataclasses.replace(stools[0], subprograms=(root._replace(header=header), base))
    result = Evaluator().measure([broken, *stools[:3]])
    assert (result.shapes, result.failed, result.rooted, result.jumbled) == (4, 1, 75, 25)
    assert Evaluator().measure([broken]).figures() == {
        "shapes": 1,
        "failed": 1,
        "rooted": 0,
        "stable": 0,
        "jumbled": 100,
    }


def test_the_command_counts_bad_files_and_adds_the_real_row(stools, tmp_path, capsys):
    for name, programs in {"new": stools[:3], "real": stools[3:6]}.items():
        (tmp_path / name).mkdir()
        for program in programs:
            (tmp_path / name / f"{program.name}.txt").write_text(sm.format_program(program))
    (tmp_path / "new" / "bad.txt").write_text("bbox = Cuboid(")
    (tmp_path / "library.txt").write_text(sm.format_library(LIBRARY))
    paths = {"programs": "new", "library": "library.txt", "training": "real", "validation": "real"}
    command = ["evaluate", *(f"--{flag}={tmp_path / name}" for flag, name in paths.items())]
    assert main([*command, "--json", f"--neighbours={tmp_path}/near.jsonl"]) == 0
    new, real = map(json.loads, capsys.readouterr().out.splitlines())
    assert (new["shapes"], new["failed"], new["stable"]) == (4, 1, 75)
    assert (real["set"], real["stable"], real["copies"]) == ("real", 100, 100)
    assert len((tmp_path / "near.jsonl").read_text().splitlines()) == 3
    assert main(command) == 0
    assert capsys.readouterr().out.count("real ") == 4
    assert main([*command, "--quick", "--json"]) == 0
    assert "copies" not in capsys.readouterr().out

    sm.write_programs(tmp_path / "layout", LAYOUT.convert(stools[3:6]))
    assert main(["evaluate", f"--programs={tmp_path}/layout", *command[2:], "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out.splitlines()[0])["copies"] == 100
    assert printed.err.count("by geometry alone") == 1
