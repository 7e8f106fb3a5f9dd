"""Each package imports only those before it, inside functions and for type checking too."""

import ast
import importlib.util
from pathlib import Path

import pytest

import shapemod_jax

ROOT = Path(shapemod_jax.__file__).parent
ORDER = [
    *(
        "errors",
        "limits",
        "progress",
        "files",
        "traces",
        "devices",
        "settings",
        "hosts",
        "language",
    ),
    *("geometry", "formats", "scoring", "discovery", "shapes", "assembly", "layout", "naming"),
    *("importing", "pipeline", "datasets", "models", "metrics", "inference", "deforming", "editor"),
    "__init__",  # The public API, which reaches everything above.
    "cli",
]


def imported(text, package):
    """The line and the top-level package of each import of ours in a module of `package`."""
    for node in ast.walk(ast.parse(text)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for name in names:
            root, top, *_ = [*name.split("."), "__init__"]
            if root == ROOT.name:
                yield node.lineno, top if top in ORDER else "__init__"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from shapemod_jax import devices, editor", ["devices", "editor"]),
        ("def f():\n    import shapemod_jax.models.vae", ["models"]),
        ("from ..pipeline import runs\nfrom . import lines", ["pipeline", "scoring"]),
        ("import shapemod_jax as sm\nfrom shapemod_jax import fit", ["__init__", "__init__"]),
        ("import numpy\nfrom jax import numpy", []),
    ],
)
def test_every_way_to_import_is_seen(text, expected):
    assert [top for _, top in imported(text, "shapemod_jax.scoring")] == expected


def test_imports_go_one_way():
    backwards = []
    for path in sorted(ROOT.rglob("*.py")):
        relative = path.relative_to(ROOT)
        importer = relative.with_suffix("").parts[0]
        assert importer in ORDER, f"give {importer} a place in ORDER and in docs/architecture.md"
        package = ".".join([ROOT.name, *relative.parent.parts])
        for line, top in imported(path.read_text(encoding="utf-8"), package):
            if ORDER.index(top) > ORDER.index(importer):
                backwards.append(f"{relative}:{line} imports {top}")
    assert not backwards
