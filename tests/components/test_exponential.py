"""The exponential detection function from end to end, against plain NumPy and SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jscr
from jscr.components.pytrees import on_device
from jscr.surveys import load_problem
from jscr.surveys.traps.model.detection import build_detection
from jscr.surveys.traps.model.telemetry import build_telemetry
from jscr_kernels import rate_sums, trap_windows
from tests.support.example_configs import FOLDER, problem_of

GRID = np.indices((9, 9)).reshape(2, -1).T - 2.0
SURVEY = {
    "design": {"grid": {"nx": 5, "ny": 5, "spacing": 1}, "occasions": 3},
    "space": {"pixels": pd.DataFrame(GRID, columns=["x", "y"]), "pixel_size": 1},
    "truth": {"N": 50, "sigma": 0.5, "lam0": 1.0},
    "model": {"marks": "all", "detection": "exponential", "M": 150},
}


def test_simulated_records_and_fixes_have_their_distributions():
    settings = {"design.occasions": 200, "design.fixes": 1000}
    simulated = jscr.simulate(FOLDER / "exponential.toml", settings=settings)
    survey, (sigma, lam0, m) = simulated.survey, map(simulated.truth.get, ("sigma", "lam0", "m"))
    centers = simulated.centers[["x", "y"]].to_numpy()
    means = 200 * lam0 * np.exp(-np.linalg.norm(centers[:, None] - survey.xy, axis=-1) / sigma)
    seen = survey.encounters
    for counts, expected in (
        (survey.counts.sum(1), means[int(m) :].sum(0)),
        (np.bincount(seen.individual, seen.count, int(m)), means[: int(m)].sum(1)),
    ):
        ample = expected > 5
        chi_square = ((counts - expected) ** 2 / expected)[ample].sum()
        assert 1e-3 < stats.chi2(ample.sum()).cdf(chi_square) < 1 - 1e-3
    x, y = (survey.fixes.xy - centers[survey.fixes.individual]).T
    assert stats.kstest(np.hypot(x, y), stats.gamma(2, scale=sigma).cdf).pvalue > 1e-3
    assert stats.kstest(np.arctan2(y, x), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_the_buffer_and_the_home_range_use_its_quantiles(tmp_path):
    jscr.example("simulated", tmp_path)
    data = {key: tmp_path / f"{key}.csv" for key in ("traps", "counts")} | {"units": "m"}
    config = {"data": data, "model": {"detection": "exponential"}}
    distance = stats.gamma(2)
    buffer = load_problem(config | {"priors": {"sigma": 100}}).config.space.buffer
    assert distance.sf(buffer / 100) == pytest.approx(stats.rayleigh.sf(4), rel=0.1)
    problem = load_problem(config | {"priors": {"home_range": ["2 ha", "20 ha"]}})
    radii = problem.sigma.baseline.priors[0].quantile([0.025, 0.975]) * distance.ppf(0.95)
    assert np.pi * radii**2 == pytest.approx([20_000, 200_000], rel=1e-3)


def test_windows_leave_out_nothing_that_float32_could_hold():
    rng = np.random.default_rng(0)
    centers, traps = rng.uniform(0, 80, (300, 2)), rng.uniform(0, 80, (400, 2))
    exact = np.exp(-np.linalg.norm(centers[:, None] - traps, axis=-1)).sum(0)
    windows = trap_windows(traps, [[0, 0], [80, 80]], 1.0, reach=18)
    assert windows.traps.shape[1] < len(traps) / 2
    log_detection = jax.tree_util.Partial(lambda squares, sigma: -(squares**0.5) / sigma)
    sums = rate_sums(centers, traps, 1.0, 1.0, windows, log_detection)
    np.testing.assert_allclose(sums, exact, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("fixes", [2, 3, 30])
def test_an_undetected_collars_centre_is_integrated_over_the_plane(fixes):
    """A stray fix makes the integrand a long ridge."""
    problem, rng = problem_of("exponential"), np.random.default_rng(fixes)
    xy = np.vstack([rng.laplace(size=(fixes - 1, 2)), [6.0, -4.0]])
    detection = on_device(build_detection(problem, problem.origin)[0])
    telemetry = on_device(build_telemetry(np.zeros(fixes, int), xy, 1, detection.function))
    steps, sigmas = np.arange(-25, 25, 0.05), np.array([0.7, 1.0, 1.5, 2.5])
    total = sum(np.hypot(steps[:, None] - x, steps - y) for x, y in xy)
    exact = [
        special.logsumexp(-total / s, b=0.05**2) - fixes * np.log(2 * np.pi * s**2) for s in sigmas
    ]
    values = detection.values({"sigma": np.ones(1), "lam0": np.ones(1)})._replace(sigma=sigmas)
    found = jax.jit(telemetry.log_likelihood_anywhere)(detection, values)[0]
    np.testing.assert_allclose(found, exact, atol=0.01)


def test_maximum_likelihood_finds_the_maximum_and_the_report_names_the_function(tmp_path):
    simulated = jscr.simulate(SURVEY)
    survey, seen = simulated.survey, simulated.survey.encounters
    histories = np.zeros((len(survey.individuals) + 1, *survey.effort.shape))  # the last is empty
    histories[seen.individual, seen.trap, seen.occasion] = seen.count
    distances = np.linalg.norm(GRID[:, None] - survey.xy, axis=-1)[..., None]

    def minus_log_likelihood(logs):
        size, sigma, lam0 = np.exp(logs)
        by_node = stats.poisson.logpmf(histories[:, None], lam0 * np.exp(-distances / sigma))
        *found, never = np.exp(by_node.sum((2, 3))).mean(1)
        return size * (1 - never) - np.log(size * np.array(found)).sum()

    best = optimize.minimize(minus_log_likelihood, np.log([50, 0.5, 1]))
    result = jscr.fit(simulated.config, method="ml", out=tmp_path)
    estimates = result.summary()["estimate"][["N", "sigma", "lam0"]]
    assert estimates.to_numpy() == pytest.approx(np.exp(best.x), rel=2e-3)
    assert result.log_likelihood == pytest.approx(
        -best.fun - special.gammaln(len(histories)), abs=0.01
    )
    assert "an exponential function" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_example_passes_its_checks_and_outranks_the_half_normal():
    config = jscr.simulate(FOLDER / "exponential.toml", settings={"design.fixes": 100}).config
    fits = {
        name: jscr.fit(config, settings={"model.detection": name})
        for name in ("half-normal", "exponential")
    }
    codes = {name: {warning.code for warning in fit.warnings} for name, fit in fits.items()}
    assert "poor_fit" in codes["half-normal"] - codes["exponential"]
    sums = {name: float(fit.log_likelihood["fixes"].mean()) for name, fit in fits.items()}
    assert sums["exponential"] > sums["half-normal"]


def test_plots_refuse_it():
    with pytest.raises(jscr.InputError, match="detection"):
        jscr.simulate(
            FOLDER / "plots" / "distance.toml", settings={"model.detection": "exponential"}
        )
