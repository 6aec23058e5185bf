"""Sessions that do not all have the same kinds of record."""

import numpy as np
import pandas as pd
import pytest

import jscr
from jscr.problem.problem import Plan
from jscr.surveys import build_problem, build_sampler
from tests.support.example_configs import FOLDER
from tests.surveys.test_further_parts_in_use import BRIEF


def simulated(name, **changes):
    settings = {"design.sessions": 2} | changes
    return jscr.simulate(FOLDER / f"{name}.toml", settings=settings).config


def without(config, session, *keys):
    """With none of that session's rows in those tables."""
    tables = {key: config.sections()["data"][key] for key in keys}
    kept = {f"data.{key}": x[x["session"].astype(str) != session] for key, x in tables.items()}
    return config.with_settings(kept)


def cameras_added_later():
    """The first session has more traps and more records, and its traps all identify."""
    snares = [("a", f"S{at}", at, 0, "snare") for at in range(4)]
    later = [("b", "S0", 0, 0, "snare"), ("b", "C", 1, 1, "camera")]
    records = [("a", f"A{at // 2}", f"S{at % 4}", 1) for at in range(12)] + [("b", "B", "S0", 1)]
    counts = [(session, trap, 5 * (kind == "camera")) for session, trap, *_, kind in snares + later]
    data = {
        "traps": pd.DataFrame(snares + later, columns=["session", "trap", "x", "y", "kind"]),
        "encounters": pd.DataFrame(records, columns=["session", "individual", "trap", "occasion"]),
        "counts": pd.DataFrame(counts, columns=["session", "trap", "count"]),
    }
    kinds = {"snare": {"observation": "poisson"}}
    kinds["camera"] = {"observation": "poisson", "identities": False}
    model = {"marks": "all", "M": 300, "kinds": kinds}
    return jscr.Config(data=data, space={"buffer": 2}, model=model)


def before_marking():
    config = simulated("status-unseen", **{"model.marks": "known", "truth.m": 15})
    return without(config, "1", "encounters", "individuals", "status_unseen")


def test_centres_are_not_summed_out_if_any_session_has_unnamed_records():
    config = cameras_added_later()
    assert Plan.of(build_problem(config), "cpu").algorithm == "latent"
    with pytest.raises(jscr.InputError, match="some records name no animal"):
        jscr.fit(config, settings={"sampler.algorithm": "integrated"})
    with pytest.raises(jscr.InputError, match="likelihood"):
        jscr.fit(config, method="ml")


def test_the_cut_needs_an_identified_record_in_some_session():
    config = simulated("cut", **{"truth.N[1]": 180})
    problem = build_problem(without(config, "1", "encounters"))
    assert problem.richest_at == 0
    with pytest.raises(jscr.InputError, match="No marked animal was identified"):
        build_problem(without(without(config, "1", "encounters"), "2", "encounters"))


def test_a_session_with_no_marks_has_no_status_to_miss():
    config = before_marking()
    first, second = build_problem(config).parts
    assert [first.omega in part.scalars for part in (first, second)] == [False, True]
    unseen = config.sections()["data"]["status_unseen"]
    assert unseen["count"].sum() > 0
    both = pd.concat([unseen, unseen.assign(session="1")])
    with pytest.raises(jscr.InputError, match="Add these records to the counts"):
        build_problem(config.with_settings({"data.status_unseen": both}))


def test_a_session_with_no_records_leaves_the_others_their_lists_of_near_tiles():
    grid = {"nx": 24, "ny": 24, "spacing": 100}
    config = simulated("decline", **{"design.grid": grid, "design.occasions": 2, "truth.D0": 10})
    problem = build_problem(without(config, "2", "encounters"))
    sampler, _ = build_sampler(problem, Plan.of(problem, "cpu"), fuse=True)
    (stack,) = sampler.grids
    assert (stack.near_animals[1] == -1).all()
    assert (stack.near_animals[0] >= 0).all()


@pytest.mark.slow
def test_omega_is_that_of_the_sessions_with_marks(tmp_path):
    config = before_marking()
    omega = jscr.fit(config, out=tmp_path, settings=BRIEF).summary().loc["omega"]
    survey = build_problem(config).parts[1].survey
    lost = survey.status_unseen.sum()
    kept = survey.counts.sum() + survey.encounters.count.sum()
    assert abs(omega["mean"] - (lost + 1) / (lost + kept + 2)) < omega["sd"] / 2
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_counts_in_one_session_alone_are_fitted(tmp_path):
    config = cameras_added_later()
    counts = config.sections()["data"]["counts"]
    more = {"data.counts": counts.assign(count=10 * counts["count"])}
    few, many = (
        jscr.fit(config, out=tmp_path / name, settings=BRIEF | changes).summary()["mean"]
        for name, changes in {"few": {}, "many": more}.items()
    )
    assert np.log(many["lam0[camera]"] / few["lam0[camera]"]) > 1
    assert (tmp_path / "many/report.html").exists()
