"""The one sharding set-up: a mesh of every visible device, with batches divided along it.

Every process holds the same host data and takes the same steps. Only the arrays that go to a
kernel are split, and every process gets the whole result back.
"""

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import ArrayLike, PyTree

from shapemod_jax import traces
from shapemod_jax.errors import InputError, quoted

AXIS = "data"
Tree = TypeVar("Tree")
# An array that is built on the host with NumPy, and is a JAX array once it is inside a kernel.
AnyArray: TypeAlias = np.ndarray | jax.Array
# The same, in records such as `Boxes` that both host code and kernels compute with. Each of those
# knows which kind it holds and mypy cannot, so only the tests check it.
if TYPE_CHECKING:
    SharedArray: TypeAlias = Any
else:
    SharedArray = AnyArray

_CPU_BUDGET, _ACCELERATOR_BUDGET = 16, 256
_MUCH_PADDING = 2**20  # Bytes, which are worth a small kernel to leave behind.


@cache
def mesh() -> Mesh:
    """All devices of all processes, along one axis."""
    return Mesh(np.array(jax.devices()), (AXIS,))


def is_writer() -> bool:
    """Whether this is the one process that writes files and prints results."""
    return jax.process_index() == 0


def split(tree: Tree) -> Tree:
    """Puts host arrays on the devices, divided along their first axis."""
    return _put(tree, PartitionSpec(AXIS))


def replicate(tree: Tree) -> Tree:
    """Puts a copy of host arrays on every device."""
    return _put(tree, PartitionSpec())


@cache
def sharded_vmap(
    function: Callable[..., PyTree], *, hasty: bool = False, kept: bool = False
) -> Callable[..., PyTree]:
    """Compiles `function(item, *shared)` to `kernel(items, shared)`, vmapped on each device.

    A function that is slow to trace can be `kept`: see `traces`.
    """

    def on_device(items: PyTree, shared: tuple[PyTree, ...]) -> PyTree:
        if len(jax.tree.leaves(items)[0]) > 1:
            return jax.vmap(lambda item: function(item, *shared))(items)
        # A lone item is quicker to trace without `vmap`, and its loops keep scalar bounds.
        return take(function(take(items, 0), *shared), None)

    if kept:
        on_device = traces.kept(on_device, f"{function.__module__}.{function.__name__}")
    divided, whole = PartitionSpec(AXIS), PartitionSpec()
    sharded = jax.shard_map(
        on_device, mesh=mesh(), in_specs=(divided, whole), out_specs=divided, check_vma=False
    )
    return jax.jit(
        sharded, out_shardings=fetchable(), compiler_options=compiler_options(hasty=hasty)
    )


def fetchable() -> NamedSharding:
    """Where a kernel leaves a result, so that every process can copy all of it to its host."""
    spec = PartitionSpec() if jax.process_count() > 1 else PartitionSpec(AXIS)
    return NamedSharding(mesh(), spec)


def map_chunks(
    function: Callable[..., PyTree], items: PyTree, *shared: PyTree, chunk: int, kept: bool = False
) -> PyTree:
    """Applies `function(item, *shared)` to every item, `chunk` items a device at a time.

    All chunks have one shape, so a function compiles once for any number of items. It must be
    the same object each time: define it at the top of a module. The results are NumPy arrays.
    """
    return start_chunks(function, items, *shared, chunk=chunk, kept=kept)()


def start_chunks(
    function: Callable[..., PyTree], items: PyTree, *shared: PyTree, chunk: int, kept: bool = False
) -> Callable[[], PyTree]:
    """Leaves the last chunks of `map_chunks` running, and returns a function that fetches all."""
    count = len(jax.tree.leaves(items)[0])
    devices, shared = mesh().size, replicate(shared)
    results: list[PyTree] = []
    wanted: list[np.ndarray] = []
    for start in range(0, count, chunk * devices):
        # Each device has an even share of the items at its front, and then padding.
        real = min(count - start, chunk * devices)
        share = math.ceil(real / devices)
        rows = start + share * np.arange(devices)[:, None] + np.arange(chunk).clip(max=share - 1)
        batch = split(take(items, rows.ravel().clip(max=count - 1)))
        result, length = _trim(sharded_vmap(function, kept=kept)(batch, shared), chunk, share)
        results.append(result)
        wanted.append(np.arange(real) // share * length + np.arange(real) % share)
        if len(results) > 2:
            # Two chunks in flight keep the devices busy; more would only fill their memory.
            results[-3] = jax.device_get(results[-3])
    return lambda: concatenate(list(map(take, jax.device_get(results), wanted)))


def one_ahead(items: Iterable[Tree]) -> Iterator[Tree]:
    """Yields each item once the next is made. The host makes it while the devices work."""
    pairs = itertools.pairwise(itertools.chain(items, [None]))
    return (item for item, _ in pairs if item is not None)


def in_background(work: Callable[[], object]) -> Callable[[], None]:
    """Starts work that mostly compiles, and so leaves Python free, on a spare core.

    Returns a function that waits for it. Several processes must launch their kernels in one order,
    so they leave the work undone: it must be nothing that later steps would not do anyway.
    """
    if jax.process_count() > 1:
        return lambda: None
    thread = threading.Thread(target=work)
    thread.start()
    return thread.join


def take(tree: Tree, rows: ArrayLike | slice | Sequence[ArrayLike | slice] | None) -> Tree:
    """Indexes every array of a tree along its first axis."""
    return jax.tree.map(lambda array: array[rows], tree)


def choose(condition: jax.Array, when_true: Tree, when_false: Tree) -> Tree:
    """`jnp.where` for every array of two trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), when_true, when_false)


def stack(trees: Sequence[Tree]) -> Tree:
    """Joins trees of host arrays along a new first axis."""
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def concatenate(trees: Sequence[Tree]) -> Tree:
    """Joins trees of host arrays along their first axis."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def bucket(size: float, *, least: int, growth: float = 2) -> int:
    """Rounds a size up to `least * growth**n`, so that few shapes are ever compiled."""
    while least < size:
        least = math.ceil(least * growth)
    return least


def scaled(chunk: int) -> int:
    """Scales a chunk size, chosen so that a kernel works in 16 MB, to the memory budget."""
    return chunk * max(memory_budget() // _CPU_BUDGET, 1)


@cache
def memory_budget() -> int:
    """The megabytes that a kernel may work in on each device: `SHAPEMOD_MEMORY_MB`, if set.

    A CPU is fastest within its cache. An accelerator needs large batches to be kept busy.
    """
    default = _CPU_BUDGET if jax.default_backend() == "cpu" else _ACCELERATOR_BUDGET
    setting = os.environ.get("SHAPEMOD_MEMORY_MB", str(default))
    if not setting.isdecimal():
        raise InputError(f"SHAPEMOD_MEMORY_MB must be a whole number, found {quoted(setting)}")
    return int(setting)


@cache
def compiler_options(*, hasty: bool = False) -> dict[str, Any]:
    """On a CPU, XLA's older emitters compile these kernels a third sooner, and run them as fast.

    `hasty` halves the compilation again, and suits kernels that spend their time in products and
    scatters, which LLVM cannot improve. Their minima and maxima may then drop a NaN.
    """
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    if hasty:
        options |= {
            "xla_backend_optimization_level": 1,
            "xla_cpu_enable_fast_min_max": True,
            "xla_cpu_parallel_codegen_split_count": 2,
            # Their operations are too small to share among threads.
            "xla_cpu_multi_thread_eigen": False,
            "xla_cpu_enable_concurrency_optimized_scheduler": False,
        }
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x).lower(0).compile(options)
    except jax.errors.JaxRuntimeError:
        return {}  # This XLA no longer has them.
    return options


def _trim(result: Tree, chunk: int, share: int) -> tuple[Tree, int]:
    """Drops padding on the devices, if there is much. Also returns the rows that each has left."""
    length = bucket(share, least=1)
    padding = sum(leaf.nbytes for leaf in jax.tree.leaves(result)) * (1 - length / chunk)
    if padding < _MUCH_PADDING:
        return result, chunk
    return _fronts(length)(result), length


@cache
def _fronts(length: int) -> Callable[[Tree], Tree]:
    divided = PartitionSpec(AXIS)
    fronts = partial(take, rows=slice(length))
    sharded = jax.shard_map(fronts, mesh=mesh(), in_specs=divided, out_specs=divided)
    return jax.jit(sharded, out_shardings=fetchable())


def _put(tree: Tree, spec: PartitionSpec) -> Tree:
    sharding = NamedSharding(mesh(), spec)
    if jax.process_count() == 1:
        return jax.device_put(tree, sharding)

    def put(value: ArrayLike) -> jax.Array:
        if isinstance(value, jax.Array):
            return value
        array = np.asarray(value)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    return jax.tree.map(put, tree)
