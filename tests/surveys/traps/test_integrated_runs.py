"""Whole runs of the `integrated` sampler: its grid, its batches and its checkpoints."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import special

import jscr
from jscr.mcmc import phases
from jscr.surveys.traps.integrated import refining
from jscr.surveys.traps.integrated.refining import GridAdaptation
from jscr.surveys.traps.spacing import GridPlan
from tests.support import exact_cases as cases
from tests.support.monte_carlo import assert_means
from tests.support.short_chunks import short_chunks_and_no_report
from tests.support.toy_fits import fit
from tests.support.toy_models import Animal, Data, Toy, fixed, lattice

slow = pytest.mark.slow

SURVEY = {
    "design": {"grid": {"nx": 5, "ny": 5, "spacing": 1}, "occasions": 4},
    "space": {"buffer": 2},
    "truth": {"N": 30, "sigma": 0.6, "lam0": 0.5},
    "model": {"marks": "all", "M": 100},
    "sampler": {"seed": 1, "chains": 2, "algorithm": "integrated", "warmup": 110, "draws": 200},
    "output": {"centers": True, "check_draws": 20},
}
COARSE = 1.0  # a step, beside that sigma


@pytest.fixture(scope="module", autouse=True)
def _chunks_that_end_in_mid_batch_and_no_pictures():
    with short_chunks_and_no_report():
        yield


@pytest.fixture(scope="module")
def config():
    return jscr.simulate(SURVEY).config


@pytest.fixture(scope="module")
def unbroken(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return jscr.fit(config, out=folder), folder


def guess(monkeypatch, **wrong):
    guessed = GridPlan.first_spacing
    monkeypatch.setattr(GridPlan, "first_spacing", lambda *given: guessed(*given)._replace(**wrong))


def spoil_after_preparing(monkeypatch, **wrong):
    """As if the first check had been misled."""
    prepare = GridAdaptation.prepare

    def prepare_badly(self, *arguments):
        sampler = prepare(self, *arguments)
        return self.laid(sampler, self.spacing._replace(**wrong))

    monkeypatch.setattr(GridAdaptation, "prepare", prepare_badly)


def watch_reviews(monkeypatch):
    """For each finished run: the spacing that it had, its draws, and whether they stood."""
    review, reviews = GridAdaptation.review, []

    def watched(self, sampler, draws, compiling):
        spacing, revised = self.spacing, review(self, sampler, draws, compiling)
        reviews.append((spacing, draws, revised is None))
        return revised

    monkeypatch.setattr(GridAdaptation, "review", watched)
    return reviews


def stop_at(phase, number, when=lambda: True):
    seen = []

    def watch(progress):
        if progress.phase == phase and when():
            seen.append(progress)
            if len(seen) == number:
                raise KeyboardInterrupt

    return watch


def recorded(folder):
    return json.loads((folder / "run.json").read_text())


def codes(folder):
    return [warning["code"] for warning in recorded(folder)["warnings"]]


def assert_same(first, second):
    xr.testing.assert_identical(first.posterior, second.posterior)
    xr.testing.assert_identical(first.log_likelihood, second.log_likelihood)
    assert first.density().equals(second.density())


def assert_fine_enough(folder):
    grid = recorded(folder)["grid"]
    assert grid["shift"] < grid["tolerance"] == pytest.approx(0.1 / np.sqrt(400))
    assert grid["nodes"] == round(8 / grid["step"]) ** 2 > 64
    assert not {"grid_too_coarse", "rate_near_limit"} & {*codes(folder)}


def test_a_run_states_its_grid_and_what_halving_it_would_do(unbroken):
    assert_fine_enough(unbroken[1])


def test_a_run_that_is_stopped_in_mid_batch_resumes_with_the_same_draws(config, unbroken, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        jscr.fit(config, out=tmp_path, progress=stop_at("warm-up", 2))
    stopped = jscr.fit(config, out=tmp_path, resume=True, progress=stop_at("sampling", 1))
    assert (stopped.ending, stopped.posterior.sizes["draw"] % 25 > 0) == ("interrupted", True)
    assert_same(jscr.fit(config, out=tmp_path, resume=True), unbroken[0])
    assert recorded(tmp_path)["resumptions"] == 2
    assert recorded(tmp_path)["grid"] == recorded(unbroken[1])["grid"]


def test_the_draws_do_not_depend_on_the_chunks(config, unbroken, monkeypatch):
    chunks = phases.Runner.chunks

    def in_sevens(self, draws, thin, adapting):
        for first in range(0, draws, 7):
            yield from chunks(self, min(draws - first, 7), thin, adapting)

    monkeypatch.setattr(phases.Runner, "chunks", in_sevens)
    xr.testing.assert_identical(jscr.fit(config).posterior, unbroken[0].posterior)


@pytest.mark.parametrize("warmup", [0, 33])
def test_centres_are_drawn_from_the_first_draw_on(config, warmup):
    posterior = jscr.fit(config, settings={"sampler.warmup": warmup}).posterior
    np.testing.assert_array_equal(posterior["z"].sum("slot"), posterior["N"])
    # A blank draw has every centre at one point.
    assert (posterior["center"].isel(slot=slice(10)).std("slot") > 0.3).all()


@slow
def test_a_coarse_grid_is_refined_before_sampling(config, tmp_path, monkeypatch):
    guess(monkeypatch, step=COARSE)
    reviews = watch_reviews(monkeypatch)
    jscr.fit(config, out=tmp_path)
    assert reviews[0][0].step < COARSE
    assert_fine_enough(tmp_path)


@slow
def test_draws_on_a_coarse_grid_are_dropped_and_the_new_run_resumes(config, tmp_path, monkeypatch):
    spoil_after_preparing(monkeypatch, step=COARSE)
    reviews = watch_reviews(monkeypatch)
    whole = jscr.fit(config, out=tmp_path / "whole")
    (first, dropped, stood), (_, kept, _) = reviews[0], reviews[-1]
    assert (first.step, stood) == (COARSE, False)
    np.testing.assert_array_equal(whole.posterior["sigma"], kept["sigma"])
    assert np.isin(kept["sigma"], dropped["sigma"]).mean() < 0.05
    assert_fine_enough(tmp_path / "whole")

    reviews.clear()
    stop = stop_at("sampling", 1, when=lambda: reviews)
    assert jscr.fit(config, out=tmp_path / "cut", progress=stop).ending == "interrupted"
    assert_same(jscr.fit(config, out=tmp_path / "cut", resume=True), whole)
    assert recorded(tmp_path / "cut")["grid"] == recorded(tmp_path / "whole")["grid"]


@slow
@pytest.mark.parametrize(("prior", "is_warned"), [("Normal(0, 1)", False), ("Normal(0, 20)", True)])
def test_a_posterior_that_nears_the_limit_of_rounding_is_warned_of(prior, is_warned):
    """Each animal is recorded at its trap ever after, so nothing bounds the response."""
    traps = pd.DataFrame(lattice(3, 3), columns=["x", "y"]).assign(trap=list("abcdefghi"))
    rows = [
        (f"{trap}{first}", trap, k) for trap in "aei" for first in (1, 3) for k in range(first, 5)
    ]
    encounters = pd.DataFrame(rows, columns=["individual", "trap", "occasion"])
    config = {
        "data": {"traps": traps, "encounters": encounters},
        "space": {"buffer": 2},
        "model": {"observation": "binary", "lam0": "~ bk", "M": 60},
        "priors": {"sigma": 0.4, "beta_lam0": prior},
        "sampler": SURVEY["sampler"],
    }
    assert ("rate_near_limit" in [x.code for x in jscr.fit(config).warnings]) == is_warned


@slow
def test_a_grid_that_cannot_be_refined_is_warned_of(config, tmp_path, monkeypatch):
    guess(monkeypatch, step=COARSE)
    monkeypatch.setattr(refining, "MAX_NODES", 4 * 64)
    assert jscr.fit(config, out=tmp_path).ending == "fixed"
    grid = recorded(tmp_path)["grid"]
    assert (grid["nodes"], grid["step"]) == (64, COARSE)
    assert grid["shift"] > grid["tolerance"]
    assert "grid_too_coarse" in codes(tmp_path)


@slow
@pytest.mark.parametrize("spoil", [guess, spoil_after_preparing])
def test_a_sigma_beyond_the_animals_tiles_lays_them_again(spoil, monkeypatch):
    pixels = pd.DataFrame(lattice(54, 54, 0.5, (-1.75, -1.75)), columns=["x", "y"])
    wide = {
        "design": {"grid": {"nx": 24, "ny": 24, "spacing": 1}, "occasions": 3},
        "space": {"pixels": pixels, "pixel_size": 0.5},
        "model": {"marks": "all", "M": 100},
    }
    config = jscr.simulate(SURVEY | wide).config
    spoil(monkeypatch, max_sigma=0.01)
    reviews = watch_reviews(monkeypatch)
    sigma = jscr.fit(config).posterior["sigma"]
    assert reviews[-1][0].max_sigma >= sigma.max()
    assert (reviews[0][0].max_sigma == 0.01) == (spoil is spoil_after_preparing)


@slow
@pytest.mark.parametrize("kind", ["polygon", "continuous pixels"])
def test_centres_have_the_posterior_of_the_plane_and_not_of_their_cells(kind, monkeypatch):
    """Cells as wide as a first grid may have them, which the hole and the edges cut."""
    middles = lattice(20, 20, 0.15, (0.075, 0.075))
    middles = middles[np.abs(middles - [1.5, 1.65]).max(1) > 0.45]
    space = replace(cases.RING, kind=kind, middles=middles, side=0.15)
    values = {"sigma": 0.6, "lam0": 0.4, "beta_density[x]": -0.8, "psi": 0.6}
    priors = {name: fixed(value) for name, value in values.items()}
    toy = Toy(space, cases.TRAPS, cases.EFFORT, 8, priors, marks="all", formulas={"density": "x"})
    often = Animal(np.array([[4, 4], [1, 0], [0, 0]])), Animal(np.array([[0, 0], [5, 4], [0, 0]]))
    spoil_after_preparing(monkeypatch, step=0.31)
    monkeypatch.setattr(GridAdaptation, "review", lambda *_: None)
    run = fit(toy, Data(animals=often), algorithm="integrated", draws=20_000)
    assert run.grid.step > 0.29
    centers, present = run.animals[0].centers, run.animals[0].present
    outline = shapely.union_all(shapely.box(*middles.T - 0.07501, *middles.T + 0.07501))
    assert shapely.contains_xy(outline, *centers[present].T).all()

    points, square, areas = space.nodes(4)
    theta = {name: np.array([value]) for name, value in values.items()}
    rates = toy.rates(theta, points)[0, 0] * toy.effort
    comparisons = {}
    for slot, history in enumerate([*(animal.history for animal in often), cases.NOTHING]):
        logs = (special.xlogy(history, rates) - rates).sum((1, 2))
        weights = np.exp(logs) * areas * toy.intensity(theta, points, square)[0]
        weights /= weights.sum()
        drawn, mean = centers[present[:, slot], slot], weights @ points
        for axis in range(2):
            for power in (1, 2):
                found, exact = ((x - mean)[:, axis] ** power for x in (drawn, points))
                comparisons[f"slot {slot}, axis {axis}, power {power}"] = found, weights @ exact
    assert_means(comparisons)
