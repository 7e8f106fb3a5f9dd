import contextlib
import os

import jax
import pytest
from hypothesis import settings

# In this order: shapes are checked only in what is imported after `shape_checks`.
pytest_plugins = ["tests.shape_checks", "tests.real_data"]

jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Commands that tests start share what this process compiled, and leave the user's cache be."""
    folder = str(tmp_path_factory.mktemp("cache"))
    os.environ["XDG_CACHE_HOME"] = folder
    chosen = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@contextlib.contextmanager
def without_optimising():
    """For a test that compiles large kernels and runs them on toys: LLVM's passes would not pay."""
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def unoptimised():
    with without_optimising():
        yield


# These files have few tests and take longest. Begun last, they would leave the other cores idle.
SLOWEST = ("test_docs.py", "test_miniatures.py", "test_processes.py", "test_devices.py")


def pytest_configure(config):
    config.option.loadscopereorder = (
        False  # pytest-xdist would sort files by their number of tests.
    )


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST)
