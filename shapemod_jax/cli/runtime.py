"""Sets JAX up before its first use: the compilation cache, CPU devices and other hosts."""

import gc
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from absl import flags as absl_flags
from absl.flags import FlagValues

from shapemod_jax.cli.commands import Outcome
from shapemod_jax.errors import InputError, quoted
from shapemod_jax.hosts import termination

_MOST_CPU_DEVICES = 8


def define_devices(flags: FlagValues, *, split_cpu: bool = True) -> None:
    """Adds the flags of a command that spreads its work over devices and hosts.

    XLA runs small operations on one thread, so work that consists of them gains from treating
    each core as a device. Large matrix products do not: pass `split_cpu=False`.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    default = min(cores or 1, _MOST_CPU_DEVICES) if split_cpu else 1
    text = "On a CPU, how many devices to treat it as."
    absl_flags.DEFINE_integer("cpu_devices", default, text, 1, 64, flag_values=flags)
    text = "Join the other processes of a Slurm job or a TPU pod, which JAX detects."
    absl_flags.DEFINE_bool("distributed", False, text, flag_values=flags)
    text = "HOST:PORT of process 0, to join processes by hand. It listens on that address only."
    absl_flags.DEFINE_string("coordinator", None, text, flag_values=flags)
    text = "With --coordinator: how many processes there are."
    absl_flags.DEFINE_integer("processes", None, text, 1, flag_values=flags)
    text = "With --coordinator: which process this is, from 0."
    absl_flags.DEFINE_integer("process_id", None, text, 0, flag_values=flags)
    text = "With --coordinator: which of its machine's GPUs this process uses, such as 0,1."
    absl_flags.DEFINE_list("local_device_ids", [], text, flag_values=flags)
    text = "On a GPU, add in a fixed order, so that a seed gives one result. It can be slower."
    absl_flags.DEFINE_bool("deterministic", True, text, flag_values=flags)


def start(flags: FlagValues, *, owns_process: bool = False) -> None:
    """Applies the flags. The user's own JAX and XLA variables take precedence.

    Within another program that has imported JAX, JAX stays as that program set it up.
    """
    logging.getLogger("jax").setLevel(logging.WARNING)  # absl shows its INFO lines otherwise.
    joined = "distributed" in flags and bool(flags.distributed or flags.coordinator)
    if owns_process or "jax" not in sys.modules:
        # A corpus is millions of tuples and no cycles, which the collector would walk in vain.
        gc.set_threshold(500_000, 20, 20)
        _use_compilation_cache()
        chosen = "device_count" in os.environ.get("XLA_FLAGS", "")
        if "cpu_devices" in flags and not chosen:
            _set_default("jax_num_cpu_devices", flags.cpu_devices)
        deterministic = "deterministic" not in flags or flags.deterministic
        _set_gpu_flags(deterministic=deterministic, joined=joined)
    if joined:
        _join(flags, owns_process=owns_process)
    elif "distributed" in flags and flags.local_device_ids:
        raise InputError("--local_device_ids needs --coordinator or --distributed")
    if owns_process and "distributed" in flags:
        termination.handle()


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes millions of tuples and few cycles, which it would walk in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def together(command: Callable[[], Outcome]) -> Outcome:
    """Runs a command. Of several processes, one that fails ends them all, itself included."""
    if not _is_joined():
        return command()
    from shapemod_jax.cli import cluster

    cluster.Watch().run(command)
    return Outcome(0)


def check_same(what: str, describe: Callable[[], object]) -> None:
    """`agreement.check_same`, for a command that may have no other need of JAX."""
    if _is_joined():
        from shapemod_jax.hosts import agreement

        agreement.check_same(what, describe)


def _is_joined() -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and jax.distributed.is_initialized()


def _use_compilation_cache() -> None:
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = home / "shapemod-jax" / "xla"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # Without a home to write to, everything still works, and compiles each time.
    if os.access(folder, os.W_OK):
        _set_default("jax_compilation_cache_dir", str(folder))
        _set_default("jax_persistent_cache_min_compile_time_secs", 0.1)


def _set_default(option: str, value: str | float) -> None:
    if option.upper() not in os.environ:
        os.environ[option.upper()] = str(value)
        if jax := sys.modules.get("jax"):  # It reads the variables on import, as experiments do.
            jax.config.update(option, value)


def _set_gpu_flags(*, deterministic: bool, joined: bool) -> None:
    """Adds to `XLA_FLAGS`, where a GPU's plug-in is installed."""
    if not find_spec("jax_plugins"):
        return
    wanted = {"--xla_gpu_deterministic_ops": "true"} if deterministic else {}
    if joined:
        # A process that finds a kernel in its cache would not do its share of the autotuning.
        wanted["--xla_gpu_shard_autotuning"] = "false"
    given = os.environ.get("XLA_FLAGS", "")
    added = [f"{name}={value}" for name, value in wanted.items() if name not in given]
    os.environ["XLA_FLAGS"] = " ".join([given, *added]).strip()


def _join(flags: FlagValues, *, owns_process: bool) -> None:
    coordinator, processes, process_id = flags.coordinator, flags.processes, flags.process_id
    if coordinator:
        host, _, port = coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(f"--coordinator must be HOST:PORT, found {quoted(coordinator)}")
        if processes is None or process_id is None or process_id >= processes:
            raise InputError("--coordinator needs --processes N and a --process_id below N")
    if not all(number.isdecimal() for number in flags.local_device_ids):
        raise InputError("--local_device_ids takes whole numbers, such as 0,1")
    from shapemod_jax.cli import cluster

    local = list(map(int, flags.local_device_ids)) or None
    cluster.join(coordinator, processes, process_id, local, owns_process=owns_process)
