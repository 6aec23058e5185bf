import gc
import sys

import pytest

# Tracing makes millions of small objects, and collecting them so often would slow every test.
gc.set_threshold(200_000)


@pytest.fixture(scope="session", autouse=True)
def _cache_of_our_own(tmp_path_factory):
    """Tests neither fill the user's compilation cache nor depend on it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JSCR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _shared_programs():
    """Each test counts its own fits towards clearing JAX's caches, so that tests share code."""
    if programs := sys.modules.get("jscr.mcmc.compilation"):
        programs._problems = 0


@pytest.fixture
def folder(tmp_path):
    from tests.support.field_files import Folder

    return Folder(tmp_path)
