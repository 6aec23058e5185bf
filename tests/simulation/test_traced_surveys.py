"""What compiled code makes of a replicate, against the tables that `simulate` gives the host."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jscr
from jscr.config import load_config
from jscr.mcmc.compilation import jit_quickly
from jscr.study.running import read_experiments
from jscr.surveys import build_sampler
from jscr.surveys.traps.building import assemble_problem
from jscr.surveys.traps.simulator.replicate import TrapReplicate

CONFIGS = Path(__file__).parents[2] / "configs"
QUICK = [("everything", {})]
RESPONDING = {"model.lam0": "~ B + Bk", "truth.beta_lam0[B]": 0.5, "truth.beta_lam0[Bk]": -0.4}
SLOW = [
    ("bernoulli", {}),
    ("capture-recapture", {}),
    ("unidentified", {}),
    ("detection-covariates", {}),
    ("binary", {"sampler.algorithm": "tiled"}),
    ("cut", {}),
    ("status-unseen", {}),
    ("kinds", {}),
    ("multi-catch", {}),
    ("multi-catch", {"model.p0": "~ b", "truth.beta_p0[bk]": None}),
    ("area-search", {}),
    ("area-search", {"model.observation": "area-exclusive", "design.losses": 0.2} | RESPONDING),
]


def first_replicate(name, settings):
    config = load_config(CONFIGS / f"{name}.toml", settings | {"study.replicates": 2})
    (experiment,) = read_experiments(config)
    found = jit_quickly(TrapReplicate.observe)(experiment.replicate(batched=False), np.int32(0))
    return experiment, jscr.simulate(config), *jax.device_get(found)


def listed(records):
    return sorted(row for row in zip(*map(np.ndarray.tolist, records), strict=True) if row[2])


def assert_same_sightings(traced, built):
    assert (traced is None) == (built is None)
    if built is None:
        return
    assert traced.cell[traced.counted].tolist() == built.cell[built.counted].tolist()
    for name in ("visit", "rank", "trials") if built.visits else ():
        own, other = getattr(traced.visits, name), getattr(built.visits, name)
        assert own[traced.counted].tolist() == other[built.counted].tolist()


def assert_same_sequences(traced, built):
    """But for their padding."""
    assert (traced is None) == (built is None)
    if built is None:
        return
    animals, records = built.records.owner.max() + 1, np.count_nonzero(built.records.number)

    def parts(sequences):
        xy, later, row, rivals = sequences.consequences
        by_record = jax.tree.leaves((sequences.records, later, row))
        found = [x[..., :records] for x in by_record]
        found += [x[:animals] for x in jax.tree.leaves((sequences.exposure, sequences.captures))]
        if rivals is not None:
            found.append((rivals.cell * rivals.effort).sum((0, 1))[:records])
        if xy is not None:  # those of one animal, polygon and occasion come in any order
            owner, cell, _ = (x[:records] for x in sequences.records)
            found.append(xy[:, np.lexsort((xy[0, :records], cell, owner))])
        return found

    for own, other in zip(parts(traced), parts(built), strict=True):
        np.testing.assert_allclose(own, other, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "settings"),
    [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)],
    ids=str,
)
def test_the_first_replicate_is_the_survey_that_simulate_writes(name, settings):
    experiment, simulated, simulation, sampler = first_replicate(name, settings)
    problem = assemble_problem(experiment.problem.config, simulated.survey)
    traced, built = sampler.model, build_sampler(problem, experiment.plan, fuse=True)[0].model
    assert simulation.fits
    assert simulation.within == simulated.truth["N"]
    if built.counts:
        np.testing.assert_array_equal(traced.counts.totals, built.counts.totals)
    assert_same_sightings(traced.sightings, built.sightings)
    if built.marked:
        assert listed(traced.marked.identified) == listed(built.marked.identified)
        assert_same_sightings(traced.marked.unidentified, built.marked.unidentified)
        assert_same_sequences(traced.marked.sequences, built.marked.sequences)
        rosters = (jax.tree.leaves(model.marked.roster) for model in (traced, built))
        for own, other in zip(*rosters, strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-3, atol=1e-2)


def test_a_replicate_sets_apart_the_collared_animals_that_were_never_detected():
    settings = {"design.collared": 25, "design.fixes": 3}
    experiment, simulated, _, sampler = first_replicate("capture-recapture", settings)
    problem = assemble_problem(experiment.problem.config, simulated.survey)
    traced = sampler.model.marked
    built = build_sampler(problem, experiment.plan, fuse=True)[0].model.marked
    assert 0 < len(problem.undetected.names) < 25
    assert listed(traced.identified) == listed(built.identified)
    for own, other in zip(*map(jax.tree.leaves, (traced.roster, built.roster)), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-3, atol=1e-2)
    own, other = (x.undetected.telemetry for x in (traced, built))
    np.testing.assert_allclose(own.scatter[own.fixes > 0], other.scatter[other.fixes > 0], 1e-3)


def test_a_fit_that_ignores_the_marks_counts_their_records_and_keeps_to_its_own_space():
    fit = {"model.marks": "none", "space.buffer": 20}
    experiment, simulated, simulation, sampler = first_replicate("known-marks", {"study.fit": fit})
    survey, inside = simulated.survey, experiment.problem.space.contains
    expected = survey.counts.sum(1) + np.bincount(
        survey.encounters.trap, survey.encounters.count, len(survey.traps)
    )
    assert sampler.model.marked is None
    assert sampler.model.counts.totals[0, : len(expected)].tolist() == expected.tolist()
    assert simulation.within == inside(simulated.centers[["x", "y"]].to_numpy()).sum()
    assert simulation.within < simulation.truth.size
