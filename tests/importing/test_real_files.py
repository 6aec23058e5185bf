"""Other programs' real files, against the answers that come with them."""

import numpy as np
import pandas as pd
import pytest

import jscr
from jscr.surveys import build_problem
from tests.support.camera_files import FORMATS, Import, needs_formats, refusal_of

pytestmark = needs_formats


def expected(name):
    table = pd.read_csv(FORMATS / name / "expected.csv", converters={0: str})
    return table.set_index(table.columns[0])


def totals(imported, values):
    return imported.by_trap(values.sum(axis=1))


@pytest.mark.parametrize("species", ["Anas platyrhynchos", "Anas strepera", "Mustela putorius"])
def test_camtrap_dp(tmp_path, species):
    right = expected("camtrap-dp").query("scientificName == @species")
    source = FORMATS / "camtrap-dp"
    for count, column in (("animals", "event_count_sum"), ("events", "distinct_events")):
        got = Import(tmp_path, "camtrap-dp", source, species=species, count=count, occasion_days=7)
        assert totals(got, got.survey.counts) == right[column].to_dict()
    assert totals(got, got.survey.effort) == pytest.approx(right["effort_days"].to_dict(), abs=1e-6)
    assert f"Its {right['event_rows'].sum()} rows make" in got.account
    assert "510 rows: media level" in got.account  # the other 3 are blanks of no event


@pytest.mark.parametrize(
    ("options", "records", "effort"),
    [
        ({"ignore_problems": True}, "PBE_records", "effort_days_ignoring_problems"),
        ({"independence_minutes": 60}, "PBE_60min", "effort_days"),
        ({"independence_minutes": 1440}, "PBE_1440min_from_last_kept", "effort_days"),
        (
            {"independence_minutes": 1440, "independence_from": "record", "occasion_days": 10},
            "PBE_1440min_from_last_record",
            "effort_days",
        ),
    ],
)
def test_camtrapr_counts(tmp_path, options, records, effort):
    right, source = expected("camtrapR"), FORMATS / "camtrapR" / "recordTableSample.csv"
    got = Import(tmp_path, "camtrapr", source, species="PBE", **options)
    assert totals(got, got.survey.counts) == right[records].to_dict()
    assert totals(got, got.survey.effort) == pytest.approx(right[effort].to_dict())


@pytest.mark.parametrize(("minutes", "column"), [(0, "individual_rows"), (60, "individual_60min")])
def test_camtrapr_individuals(tmp_path, minutes, column):
    right, source = expected("camtrapR"), FORMATS / "camtrapR" / "recordTableIndividualSample.csv"
    got = Import(tmp_path, "camtrapr", source, independence_minutes=minutes, keep_duplicates=True)
    by_trap = got.encounters.groupby("trap")
    assert by_trap["count"].sum().to_dict() == right[column].to_dict()
    assert by_trap["individual"].nunique().to_dict() == right["individuals"].to_dict()
    got = Import(tmp_path, "camtrapr", source, independence_minutes=minutes)
    assert got.encounters["count"].sum() == 18
    assert "3 rows: the same station, time and animal" in got.account


def test_camtrapr_leaves_out_the_record_within_a_problem(tmp_path):
    source = FORMATS / "camtrapR"
    got = Import(tmp_path, "camtrapr", source / "recordTableSample.csv", species="TRA")
    assert "1 event: the camera was not set, or was out of order" in got.account
    assert "any of recordTableIndividualSample.csv" in refusal_of(tmp_path, "camtrapr", source)


def test_secr(tmp_path):
    right = expected("secr")
    seen = Import(tmp_path, "secr", FORMATS / "secr" / "MRCHcapt.txt").encounters
    figures = pd.concat([seen, seen.assign(occasion="all")]).groupby("occasion")
    assert figures["count"].sum().to_dict() == right["detections"].to_dict()
    assert figures["individual"].nunique().to_dict() == right["animals"].to_dict()
    assert figures["trap"].nunique().to_dict() == right["detectors_visited"].to_dict()

    got = Import(tmp_path, "secr", FORMATS / "secr")
    survey, sighting = got.survey, right.loc[["2", "3", "4", "5"]]
    assert survey.occasions == tuple(sighting.index)
    assert (got.problem.marks, len(survey.individuals), len(survey.traps)) == ("known", 70, 36)
    assert survey.counts.sum(axis=0).tolist() == sighting["unmarked_Tu"].tolist()
    assert survey.unidentified.sum(axis=0).tolist() == sighting["marked_unidentified_Tm"].tolist()
    pd.testing.assert_frame_equal(
        got.encounters, seen.query("occasion != '1'").reset_index(drop=True)
    )
    assert "70 captures: made while marking" in got.account


def deer(**data):
    folder = FORMATS / "deer"
    tables = {
        "traps": folder / "camlocs_NP.csv",
        "counts": folder / "Yu_RUSA_NPsubset.csv",
        "encounters": folder / "marked_long.csv",
    }
    return jscr.Config(
        data=tables | {"match": "order", "crs": "EPSG:28356"} | data,
        space={"buffer": 2000},
        model={"marks": "unknown", "max_marked": 60},
    )


def test_deer():
    right, survey = expected("deer"), build_problem(deer()).survey
    assert survey.traps == tuple(right.index)
    assert survey.effort.sum(axis=1).tolist() == right["active_occasions"].tolist()
    assert survey.counts.sum(axis=1).tolist() == right["unmarked"].tolist()
    marked = np.bincount(survey.encounters.trap, survey.encounters.count, len(right))
    assert marked.tolist() == right["marked"].tolist()


def test_the_deers_degrees_give_the_spacing_of_their_metres():
    given, projected = (build_problem(deer(crs=crs)).survey.xy for crs in (28356, 4283))
    lengths = [np.linalg.norm(xy - xy[0], axis=1) for xy in (given, projected)]
    np.testing.assert_allclose(*lengths, rtol=1e-3)
    with pytest.raises(jscr.InputError, match=r"x and y lie 59\d km from its longitude"):
        build_problem(deer(crs="EPSG:28355"))


@pytest.mark.slow
def test_the_deer_survey_is_fitted_from_its_own_files():
    figures = jscr.fit(deer()).summary()
    assert (figures.loc[["N", "m", "sigma", "lam0"], "r_hat"] <= 1.01).all()
    assert (figures.loc[["N", "m", "sigma", "lam0"], "ess_bulk"] >= 400).all()
    # Bengsen et al. (2022) found 0.3 to 24.6 deer a square kilometre over all their surveys.
    assert 0.3 < figures.loc["D", "q50"] < 24.6
