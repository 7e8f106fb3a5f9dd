"""Matches many macros against many signatures' windows, and fetches the errors without padding.

Kernels have a few fixed shapes, so most of what they compute for a rare signature is padding.
Each one therefore appends its errors to a buffer that stays on the device, where the next
overwrites the padding. The host waits once, for the part of the buffer that was filled.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from shapemod_jax import devices
from shapemod_jax.language.grammar import Language
from shapemod_jax.scoring.lines import Lines
from shapemod_jax.scoring.matching import Constraints, Tile, match, tile_of, widths
from shapemod_jax.scoring.windows import Signature

TILE = 2048  # Windows a device at a time; with their residuals they fit a core's cache.
_TABLE = 16  # Macros that are sent to the devices together, and the most in one launch.
_BUFFER = 2**18  # Errors that a device holds before the host must fetch them.
_PAGE = 2**14  # Errors are fetched in pages of at most this many, from all devices together.

Buffer = Float[Array, "devices capacity"]


class Batch(NamedTuple):
    """Windows on the devices, dealt out evenly and in order."""

    tiles: Tile  # One on each device.
    windows: int  # In all of them, without the padding.
    share: int  # The windows at the front of each tile. The last tiles may have fewer.


class Job(NamedTuple):
    """Macros of one signature, and its windows."""

    macros: Sequence[Constraints]
    batches: Sequence[Batch]

    @property
    def windows(self) -> int:
        return sum(batch.windows for batch in self.batches)


class _Launch(NamedTuple):
    macros: Constraints  # A table of them, on the devices.
    first: int
    number: int  # How many are matched, from the first on.
    batch: Batch


def upload(
    lines: Lines, rows: Int[np.ndarray, "windows length"], signature: Signature, language: Language
) -> list[Batch]:
    """Puts windows on the devices. An accelerator's larger tile is used where it is half full."""
    count, large = devices.mesh().size, devices.scaled(TILE)
    size = large if 2 * len(rows) >= large * count else TILE
    batches = []
    for start in range(0, len(rows), size * count):
        chosen = rows[start : start + size * count]
        share = math.ceil(len(chosen) / count)
        whole = tile_of(lines, chosen, signature, language)
        tiles = Tile(*(_deal(np.asarray(array), share, size) for array in whole))
        batches.append(Batch(devices.split(tiles), len(chosen), share))
    return batches


def errors_of(jobs: Iterable[Job]) -> Iterator[Float[np.ndarray, " windows"]]:
    """For each macro of each job in turn, what `matching.match` gives for the job's windows."""
    groups, ahead = itertools.tee(_groups(jobs))
    results = _run(launch for _, launches in ahead for launch in launches)
    for count, launches in groups:
        by_batch = itertools.islice(results, len(launches))
        yield from np.hstack([np.zeros((count, 0), np.float32), *by_batch])


def compile_for(floats: int, language: Language) -> None:
    """Compiles all that matching macros of so many floats takes."""
    width, codes = widths(floats, 0)
    values = width + len(language.context_floats) + 1
    shape = devices.mesh().size, values, TILE
    tiles = Tile(np.zeros(shape, np.float32), np.zeros((shape[0], codes, TILE), np.int16))
    anything = np.zeros(codes, np.int32)
    tolerance = np.zeros(width, np.float32)
    macro = Constraints(np.zeros((width, values), np.float32), tolerance, anything, anything)
    list(errors_of([Job([macro], [Batch(devices.split(tiles), 1, 1)])]))


def append_errors(
    buffer: Float[Array, " capacity"], windows: Tile, macros: Constraints, plan: Int[Array, " 4"]
) -> Float[Array, " capacity"]:
    """Writes some macros' errors one after another, each over the padding of the one before.

    The plan holds the first macro and their number, where the errors start, and their stride.
    """
    first, count, start, stride = plan

    def write(index: Array, buffer: Array) -> Array:
        errors = match(devices.take(macros, first + index), windows)
        return jax.lax.dynamic_update_slice(buffer, errors, [start + index * stride])

    return jax.lax.fori_loop(0, count, write, buffer)


def _deal(array: np.ndarray, share: int, size: int) -> np.ndarray:
    """Cuts the last axis into a share for each device, and pads each with zeros."""
    dealt = np.zeros((devices.mesh().size, len(array), size), array.dtype)
    for tile, start in zip(dealt, range(0, array.shape[1], share), strict=False):
        part = array[:, start : start + share]
        tile[:, : part.shape[1]] = part
    return dealt


def _groups(jobs: Iterable[Job]) -> Iterator[tuple[int, list[_Launch]]]:
    """Each job's macros, some at a time: how many, and their launch for each batch."""
    by_width = itertools.groupby(jobs, key=lambda job: job.macros[0].residual_map.shape)
    for _, alike in by_width:
        entries = ((job, macro) for job in alike for macro in job.macros)
        while table := list(itertools.islice(entries, _TABLE)):
            padded = [table[min(index, len(table) - 1)][1] for index in range(_TABLE)]
            macros, first = devices.replicate(devices.stack(padded)), 0
            for _, group in itertools.groupby(table, key=lambda entry: id(entry[0])):
                count, job = len(list(group)), table[first][0]
                yield count, [_Launch(macros, first, count, batch) for batch in job.batches]
                first += count


def _run(launches: Iterable[_Launch]) -> Iterator[Float[np.ndarray, "macros windows"]]:
    """The result of each launch. The devices are waited for only when their buffer is full."""
    capacity = devices.scaled(_BUFFER)
    buffer, used, waiting = _new_buffer(capacity)(), 0, list[_Launch]()
    for launch in launches:
        macros, first, count, batch = launch
        if used + (count - 1) * batch.share + batch.tiles.values.shape[-1] > capacity:
            yield from _fetch(buffer, used, waiting)
            used, waiting = 0, []
        plan = np.array([first, count, used, batch.share], np.int32)
        buffer = _append()(buffer, batch.tiles, macros, plan)
        used += count * batch.share
        waiting.append(launch)
    yield from _fetch(buffer, used, waiting)


def _fetch(
    buffer: Buffer, used: int, launches: Sequence[_Launch]
) -> Iterator[Float[np.ndarray, "macros windows"]]:
    """Copies the front of the buffer to the host, and cuts it into the launches' results."""
    # A power of two divides the buffer, so that no page runs past its end.
    length = 2 ** int(math.log2(max(_PAGE // devices.mesh().size, 1)))
    pages = [_page(length)(buffer, np.int32(start)) for start in range(0, used, length)]
    errors, start = np.hstack(jax.device_get(pages)), 0
    for _, _, count, batch in launches:
        end = start + count * batch.share
        by_macro = errors[:, start:end].reshape(-1, count, batch.share).swapaxes(0, 1)
        yield by_macro.reshape(count, -1)[:, : batch.windows]
        start = end


@cache
def _new_buffer(capacity: int) -> Callable[[], Buffer]:
    divided = NamedSharding(devices.mesh(), PartitionSpec(devices.AXIS))
    shape = devices.mesh().size, capacity
    return jax.jit(lambda: jnp.zeros(shape, jnp.float32), out_shardings=divided)


@cache
def _append() -> Callable[..., Buffer]:
    def on_device(buffer: Buffer, tiles: Tile, macros: Constraints, plan: Array) -> Buffer:
        return append_errors(buffer[0], devices.take(tiles, 0), macros, plan)[None]

    divided, whole = PartitionSpec(devices.AXIS), PartitionSpec()
    sharded = jax.shard_map(
        on_device,
        mesh=devices.mesh(),
        in_specs=(divided, divided, whole, whole),
        out_specs=divided,
        check_vma=False,
    )
    return jax.jit(sharded, donate_argnums=0, compiler_options=devices.compiler_options(hasty=True))


@cache
def _page(length: int) -> Callable[[Buffer, np.int32], Float[Array, "devices length"]]:
    def page(buffer: Buffer, start: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(buffer, start, length, axis=1)

    return jax.jit(page, out_shardings=devices.fetchable())
