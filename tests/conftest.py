import gc
import os
import sys

import pytest

from tests.support import scheduling
from tests.support.compiled_programs import ProgramLimit, compiling_quickly

# Tracing makes millions of small objects, and collecting them so often would slow every test.
gc.set_threshold(200_000)
# Each core has a worker already, and the idle threads of BLAS spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    about = "compile with cheaper XLA options, except in the tests that are marked `optimized`"
    parser.addoption("--compile-quickly", action="store_true", help=about)
    about = "send every fit down the accelerator's path, as `[sampler] vectorize` does"
    parser.addoption("--vectorize", action="store_true", help=about)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files of most tests


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(config, items):
    if config.getoption("loadgroup", False):
        items.sort(key=scheduling.turn)
        for item in items:
            item.add_marker(pytest.mark.xdist_group(scheduling.group(item)))


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # what has been imported is never garbage


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A hook, because a fixture would come after the module's fixtures, which do most fits."""
    if item.get_closest_marker("optimized") or not item.config.getoption("compile_quickly"):
        return (yield)
    with compiling_quickly():
        return (yield)


def pytest_sessionfinish():
    gc.collect()
    gc.freeze()  # or pytest and Python would each go through JAX's caches several more times


@pytest.fixture(scope="session", autouse=True)
def _cache_of_our_own(tmp_path_factory):
    """Tests neither fill the user's compilation cache nor depend on it. Workers share ours."""
    of_the_run = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        of_the_run = of_the_run.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JSCR_CACHE", str(of_the_run / "compiled"))
        yield


@pytest.fixture(scope="session", autouse=True)
def _vectorized_if_asked(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("vectorize"):
            from jscr.mcmc.devices import place

            def vectorized(settings, _):
                return place(settings.model_copy(update={"vectorize": True}))

            patch.setattr("jscr.mcmc.sampling.place", vectorized)
            patch.setattr("tests.surveys.plot_counts.plot_surveys.FUSE", False)
        yield


@pytest.fixture(scope="session")
def _program_limit():
    return ProgramLimit()


@pytest.fixture(autouse=True)
def _shared_programs(_program_limit):
    """Tests share compiled code until there is too much of it, not only for jscr's ten fits."""
    _program_limit.enforce()
    if programs := sys.modules.get("jscr.mcmc.compilation"):
        programs._problems = 0


@pytest.fixture
def folder(tmp_path):
    from tests.support.field_files import Folder

    return Folder(tmp_path)
