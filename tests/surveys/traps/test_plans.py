from types import SimpleNamespace

import numpy as np
import pytest

import jscr
from jscr.mcmc import memory
from jscr.mcmc.devices import sharded
from jscr.mcmc.draws import ThinnedDraws
from jscr.mcmc.memory import Limit
from jscr.problem.problem import Plan
from jscr.surveys import build_problem
from jscr.surveys.traps.building import assemble_problem
from jscr.surveys.traps.problem import LOCAL_FROM_TRAPS
from jscr.surveys.traps.sampler.tiling import Tiling
from tests.support.example_configs import problem_of
from tests.support.plain_counts import counts_config


def plan(platform="cpu", **options):
    return Plan.of(build_problem(counts_config(**options)), platform)


def test_auto_chooses_by_size_device_and_model():
    assert plan() == Plan("marginal", "metropolis", "float32")
    assert plan("gpu").algorithm == "tiled"
    assert "the tiled sampler" in jscr.check(counts_config(sampler={"vectorize": True}))
    assert plan(side=int(LOCAL_FROM_TRAPS**0.5) + 1).algorithm == "local"
    assert plan(output={"histories": True}).algorithm == "latent"
    assert plan(model={"observation": "bernoulli"}, priors={"lam0": None}).algorithm == "latent"
    assert plan(model={"density": "~ x"}).continuous == "metropolis"
    assert plan(model={"density": "~ x + y"}).continuous == "nuts"


def test_auto_sums_out_the_centres_unless_the_grid_would_be_large():
    def chosen(**settings):
        config = problem_of("capture-recapture").config
        settings = {name.replace("_", ".", 1): value for name, value in settings.items()}
        survey = problem_of("capture-recapture").survey
        found = Plan.of(assemble_problem(config.with_settings(settings), survey), "cpu")
        return found.algorithm, found.continuous

    assert chosen() == chosen(model_lam0="~ occasion") == ("integrated", "metropolis")
    assert chosen(model_lam0="~ occasion * x * y") == ("integrated", "nuts")
    assert chosen(space_buffer=5_000) == ("latent", "metropolis")


def test_integrated_refuses_records_that_name_no_animal():
    with pytest.raises(jscr.InputError, match="some records name no animal"):
        plan(sampler={"algorithm": "integrated"})


@pytest.mark.parametrize("algorithm", ["marginal", "tiled"])
def test_a_sampler_that_cannot_serve_says_so(algorithm):
    sampler = {"algorithm": algorithm}
    bernoulli = counts_config(
        model={"observation": "bernoulli"}, priors={"lam0": None}, sampler=sampler
    )
    with pytest.raises(jscr.InputError, match=f"{algorithm} sampler cannot serve.*latent"):
        jscr.check(bernoulli)
    with pytest.raises(jscr.InputError, match="no encounter histories"):
        jscr.fit(counts_config(output={"histories": True}, sampler=sampler))


def test_a_formula_that_float32_would_ruin_gets_float64():
    far = {"shift": (500_000, 6_000_000)}
    assert plan(model={"density": "~ y + I(y**2)"}, **far).precision == "float64"
    assert plan(model={"density": "~ y + I(y**2)"}).precision == "float32"
    with pytest.raises(jscr.InputError, match="lost to rounding"):
        plan(model={"density": "~ y + I(y**2)"}, sampler={"precision": "float32"}, **far)


def test_huge_counts_get_float64():
    config = counts_config()
    counts = config.data.counts.assign(**{"1": 5000})
    assert (
        Plan.of(build_problem(config.with_settings({"data.counts": counts})), "cpu").precision
        == "float64"
    )


@pytest.mark.parametrize(("device", "extra"), [("gpu", "cuda"), ("tpu", "tpu")])
def test_a_missing_device_names_what_to_install(device, extra, monkeypatch):
    import jax

    if jax.default_backend() == device:
        pytest.skip(f"This machine has a {device}.")
    for platform, remedy in ("linux", rf"\.\[{extra}\]"), ("win32", "only on Linux"):
        monkeypatch.setattr("jscr.mcmc.devices.sys", SimpleNamespace(platform=platform))
        with pytest.raises(jscr.InputError, match=f"no {device.upper()}.*{remedy}"):
            jscr.fit(counts_config(sampler={"device": device}))


def test_a_problem_too_large_for_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda _: Limit(4e9, "the CPU has"))
    config = counts_config(side=40, model={"M": 2_000_000}, sampler={"algorithm": "latent"})
    with pytest.raises(jscr.InputError, match=r"needs about \d+\.\d GB.*has 4\.0 GB.*tiled"):
        jscr.fit(config)


@pytest.mark.parametrize(
    ("devices", "chains", "expected"), [(1, None, (1, 8)), (3, None, (3, 9)), (4, 6, (3, 6))]
)
def test_chains_are_shared_equally_among_devices(devices, chains, expected):
    placement = sharded(tuple(range(devices)), chains)
    assert (len(placement.devices), placement.chains) == expected


def test_tiles_follow_sigma_in_warm_up_and_afterwards_only_grow():
    problem, tiling = build_problem(counts_config(side=20)), Tiling(300, 80, 16)
    sizes = np.full((2, 5), 130)

    def revised(sigma, full=0.0, shrink=False):
        return tiling.revised(problem, np.full((2, 5), float(sigma)), sizes, full, shrink)

    assert revised(70, shrink=True) == tiling
    assert revised(40) == tiling
    assert 40 < revised(40, shrink=True).max_sigma < 50
    assert revised(90).max_sigma > 90
    assert revised(65, full=0.01).capacity > 16


def test_bulky_rows_are_thinned_evenly_to_their_limit():
    rows = ThinnedDraws()
    for first in range(0, 1001, 7):
        rows.add_within({"draw": np.arange(first, first + 7)[None]}, limit=8 * 50)
    np.testing.assert_array_equal(rows.joined()["draw"][0], np.arange(0, 1001, 32))
