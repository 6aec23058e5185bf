"""Marking, unseen status and kinds of trap against enumeration."""

import pytest

from jscr.mcmc.sampling import sample
from jscr.surveys import build_problem, build_sampler
from tests.support.monte_carlo import assert_means
from tests.support.toy_fits import pin_tiling
from tests.surveys.traps.marking_cases import CASES, config_of
from tests.surveys.traps.marking_oracle import exact_means

pytestmark = pytest.mark.exact

QUICK = [("centroid, unknown, status unseen", "marginal")]
SLOW = [
    *(
        (name, algorithm)
        for name in ("region", "trapping", "status unseen", "a region and a track plate")
        for algorithm in ("marginal", "latent", "local", "tiled")
    ),
    ("centroid, unknown, status unseen", "latent"),
    ("centroid, unknown, status unseen", "tiled"),
    ("snares and a camera", "latent"),
    ("binary trapping", "marginal"),
    ("cameras and a bernoulli count", "latent"),
    ("bernoulli resighting and a track plate", "latent"),
]


@pytest.mark.parametrize(
    ("name", "algorithm"), [*QUICK, *(pytest.param(*x, marks=pytest.mark.slow) for x in SLOW)]
)
def test_the_chain_has_the_exact_means(name, algorithm, monkeypatch):
    pin_tiling(monkeypatch, width=1.7, max_sigma=2.0, capacity=8)
    case = CASES[name]
    run = sample(build_problem(config_of(case, algorithm=algorithm, draws=40_000)), build_sampler)
    chain = {key: values[0] for key, values in run.draws.items()}
    chain |= {f"N={size}": chain["N"] == size for size in range(case.M + 1)}
    chain |= {f"x{at}": run.animals[0].centers[:, at, 0] for at in range(2)}
    exact = exact_means(case)
    assert set(exact) - set(chain) <= {"m"}
    assert_means({key: (chain[key], x) for key, x in exact.items() if key in chain and x > 0.02})
