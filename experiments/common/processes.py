"""Runs a checkout's code in a new process, with none of this one's JAX settings."""

import os
import subprocess
import sys
import time
from pathlib import Path

import jax

from experiments.common.tables import Row


def command(checkout: Path, *arguments: object, cache: Path | None = None) -> Row:
    """Runs `shapemod`, and returns its wall time and peak memory."""
    environment = _environment(checkout)
    if cache:
        environment |= {"JAX_ENABLE_COMPILATION_CACHE": "1", "XDG_CACHE_HOME": str(cache)}
    line = [sys.executable, str(checkout / "launch.py"), *map(str, arguments)]
    started = time.monotonic()
    process = subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, line)
    megabytes = usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": time.monotonic() - started, "peak MB": megabytes}


def script(checkout: Path, path: Path, *arguments: object) -> bytes:
    """What a script prints that imports the checkout's package, with as many devices as here."""
    environment = _environment(checkout) | {"JAX_NUM_CPU_DEVICES": str(jax.local_device_count())}
    line = [sys.executable, "-P", str(path), *map(str, arguments)]
    return subprocess.run(line, env=environment, stdout=subprocess.PIPE, check=True).stdout


def _environment(checkout: Path) -> dict[str, str]:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    return inherited | {"PYTHONPATH": str(checkout), "JAX_ENABLE_COMPILATION_CACHE": "0"}
