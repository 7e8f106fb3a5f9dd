"""Keeps large kernels on disk as StableHLO, so that a later process need not trace them.

JAX's compilation cache is looked up by the traced program, so it saves no tracing. That takes
seconds for the decoder, or for the gradient of an executor: longer than running them on one cloud.
"""

import contextlib
import gzip
import hashlib
import importlib.metadata
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import jax
import jax.export
from jaxtyping import PyTree

from shapemod_jax.errors import InputError
from shapemod_jax.files import outputs

Record = TypeVar("Record")

_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "numpy")
_ADDRESS = re.compile(r"(<function \w+) at 0x\w+>")  # Flax's layers hold functions of its own.


def storable(record: type[Record]) -> type[Record]:
    """Lets a kept function return a named tuple."""
    return jax.export.register_namedtuple_serialization(record, serialized_name=record.__name__)


def kept(function: Callable[..., PyTree], name: str) -> Callable[..., PyTree]:
    """The same function, traced only if the compilation cache's folder has no trace of it.

    It must be this package's, and depend on nothing but its arguments, whose static parts are told
    apart by their `repr`. What it returns cannot be differentiated or vmapped.
    """

    def call(*arguments: PyTree) -> PyTree:
        options = dict(sorted(jax.config.values.items()))
        folder = options["jax_compilation_cache_dir"]
        if not (folder and options["jax_enable_compilation_cache"]):
            return function(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        types = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in leaves]
        key = repr((name, tree, types, options, jax.default_backend(), _code()))
        digest = hashlib.sha256(_ADDRESS.sub(r"\1>", key).encode())
        path = Path(folder, "traces", digest.hexdigest())
        if not (stored := _read(path)):
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
            stored = jax.export.export(flat)(*types).serialize()
            with contextlib.suppress(InputError):  # Then it is traced again next time.
                outputs.write_file(path, gzip.compress(stored, 1), overwrite=True)
        return jax.export.deserialize(stored).call(*leaves)

    return call


def _read(path: Path) -> bytearray | None:
    """A file's content, if it is there and its checksum is right."""
    try:
        return bytearray(gzip.decompress(path.read_bytes()))
    except (OSError, EOFError, zlib.error):
        return None


@cache
def _code() -> str:
    """Changes with the package's source, and with the libraries that it traces through."""
    digest = hashlib.sha256(repr(list(map(importlib.metadata.version, _LIBRARIES))).encode())
    for file in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()
