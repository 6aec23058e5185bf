"""Programs that are kept whole: when they are found again, and when they must not be."""

import os
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import pytest

import jscr
from jscr.components.pytrees import on_device
from jscr.mcmc import programs
from jscr.mcmc.compilation import compilation_cache
from jscr.mcmc.programs import Program
from jscr.problem.problem import Plan
from jscr.surveys import build_problem, build_sampler
from jscr_kernels.windows import trap_windows
from tests.support.plain_counts import counts_config

CHOLESKY = """
import jax, numpy as np
from jscr.mcmc.compilation import compilation_cache
from jscr.mcmc.programs import Program
program = Program("root", lambda: print("traced") or jax.jit(jax.numpy.linalg.cholesky))
with compilation_cache():
    print(np.trace(np.asarray(program(9 * np.eye(2, dtype=np.float32)))))
"""


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Runs a function as a new process would, and says whether it had to be traced."""
    monkeypatch.setenv("JSCR_CACHE", str(tmp_path))
    monkeypatch.setattr(programs, "_source_digest", lambda: "as it was")

    def run(argument, function=lambda x: 2 * jax.tree.leaves(x)[0]):
        traced = []
        program = Program("twice", lambda: jax.jit(lambda x: traced.append(x) or function(x)))
        with compilation_cache():
            np.testing.assert_array_equal(program(argument), function(argument))
        return bool(traced)

    return run


def windows(capacity):
    return trap_windows(np.eye(2), [[0, 0], [1, 1]], 1.0, capacity=capacity)


def test_only_other_shapes_static_fields_or_source_are_traced_again(traces, monkeypatch):
    assert [traces(np.ones(n) * x) for n, x in [(2, 1), (2, 5), (3, 1)]] == [True, False, True]
    assert [traces(windows(capacity)) for capacity in (4, 4, 8)] == [True, False, True]
    monkeypatch.setattr(programs, "_source_digest", lambda: "edited")
    assert traces(np.ones(2))


def test_a_loaded_programs_results_have_the_type_of_any_other_array(traces):
    assert traces(ones := np.ones(2, np.float32))
    with compilation_cache():
        loaded = Program("twice", lambda: pytest.fail("It was traced again."))
        assert jax.typeof(loaded(ones)) == jax.typeof(2 * jax.numpy.asarray(ones))


def test_a_new_process_can_run_a_stored_program_that_calls_lapack(tmp_path):
    surroundings = os.environ | {"JSCR_CACHE": str(tmp_path)}
    run = partial(subprocess.check_output, text=True, env=surroundings)
    printed = [run([sys.executable, "-c", CHOLESKY]).split() for _ in range(2)]
    assert printed == [["traced", "6.0"], ["6.0"]]


def test_a_damaged_program_is_made_again(traces, tmp_path):
    traces(np.ones(2))
    (file,) = tmp_path.glob("*/programs/*")
    file.write_bytes(file.read_bytes()[:-9])
    assert [traces(np.ones(2)) for _ in range(2)] == [True, False]


def test_nothing_is_kept_of_a_part_that_is_not_of_jscr(traces):
    @dataclass(frozen=True)
    class Foreign:
        pass

    assert all(traces(windows(Foreign())) for _ in range(2))


def test_the_programs_used_longest_ago_make_room(traces, tmp_path, monkeypatch):
    traces(np.ones(2))
    (file,) = tmp_path.glob("*/programs/*")
    monkeypatch.setattr(programs, "_MAX_BYTES", 1.5 * file.stat().st_size)
    assert [traces(np.ones(n)) for n in (3, 3, 2)] == [True, False, True]


def test_surveys_of_like_size_with_other_numbers_in_their_priors_share_a_program(traces):
    def sampler(M, sigma):
        config = counts_config(model={"M": M}, priors={"sigma": sigma, "psi": f"Beta(1, {M / 90})"})
        problem = build_problem(config)
        return on_device(build_sampler(problem, Plan.of(problem, "cpu"), True)[0])

    def log_prior(sampler):
        layout = sampler.model.layout
        return sum(layout.log_prior(np.zeros(layout.size, np.float32))).round(3)

    first, second = sampler(200, "Gamma(9, 0.2)"), sampler(215, "Gamma(4, 0.1)")
    assert log_prior(first) != log_prior(second)
    others = sampler(200, "LogNormal(4, 0.2)"), sampler(400, "Gamma(9, 0.2)")
    assert [traces(x, log_prior) for x in (first, second, *others)] == [True, False, True, True]


@pytest.mark.slow
def test_a_warm_fit_imports_none_of_the_libraries_that_tracing_needs(tmp_path):
    config = jscr.example("simulated", tmp_path)
    code = (
        "import sys, jscr; jscr.fit(sys.argv[1], settings={'sampler.draws': 200});"
        "print(*(x for x in ('numpyro', 'blackjax', 'optax', 'scipy.stats') if x in sys.modules))"
    )
    surroundings = os.environ | {"JSCR_CACHE": str(tmp_path / "cache")}
    run = partial(subprocess.check_output, text=True, env=surroundings)
    cold, warm = (run([sys.executable, "-c", code, config]).split() for _ in range(2))
    assert "numpyro" in cold
    assert not warm
