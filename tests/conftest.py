import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import shapemod_jax as sm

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


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    folder = os.environ.get("SHAPEMOD_DATA")
    if not folder or not Path(folder, "programs").is_dir():
        pytest.skip("set SHAPEMOD_DATA to the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def val(data):
    """The validation programs of each category."""
    return {
        category: sm.read_programs(data / "programs" / f"{category}_val.zip")
        for category in ("chair", "table", "storage")
    }


@pytest.fixture(scope="session")
def published(data):
    """The paper's libraries."""
    return {path.stem: sm.read_library(path) for path in (data / "libraries").glob("*.json")}
