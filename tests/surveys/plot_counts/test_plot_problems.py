"""Reading a survey of plots, what is chosen for it, and what is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from jscr.config import load_config
from jscr.data import write_table
from jscr.examples import salamanders
from jscr.faults import InputError
from jscr.problem.description import describe
from jscr.surveys.plot_counts.building import build_plot_problem
from jscr.surveys.plot_counts.tables import plot_tables
from tests.surveys.plot_counts.plot_surveys import long_counts, points, problem_of

SHARED = Path(__file__).resolve().parents[4] / "shared"
NA = np.nan
TRAPS = points([[0, 0], [100, 0]], cover=[0.2, 0.7])
COUNTS = [[[3, 1], [2, NA]], [[0, 1], [NA, NA]]]
OBSERVERS = ["first", "second", "both"]
ON_STREAM = {"data": {"radius": None}, "space": {"segments": TRAPS}}
BANDS = {"radius": None, "counts": long_counts(COUNTS, "band")}


def problem(**changes):
    sections = {
        "data": {"traps": TRAPS, "counts": long_counts(COUNTS), "radius": 30},
        "model": {"observation": "removal"},
    }
    return problem_of(**{x: sections.get(x, {}) | changes.get(x, {}) for x in sections | changes})


def pairs(*rows):
    return {"segments": TRAPS, "distances": pd.DataFrame(rows, columns=["from", "to", "distance"])}


def boxes(*corners):
    return {
        "radius": None,
        "plots": dict(zip("AB", shapely.box(*np.array(corners).T), strict=False)),
    }


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": {"radius": 51}}, "The plots 'A' and 'B' overlap"),
        ({"data": boxes([0, 0, 60, 9], [50, 0, 100, 9])}, "The plots 'A' and 'B' overlap"),
        ({"data": boxes([0, 0, 60, 9])}, "'B' has no polygon"),
        ({"data": {"radius": None}}, "Nothing says what shape"),
        ({"data": {"radius": None, "traps": TRAPS.assign(radius=[5, NA])}}, "radius of 'B'"),
        (
            {"data": {"counts": long_counts([[[1, NA, 0]], [[0, 0, 0]]])}},
            "row 3: In 'A' on occasion 1, pass 3 is recorded after pass 2, which was not made",
        ),
        (
            {"data": BANDS | {"bands": [0, 40, 20]}, "model": {"observation": "distance"}},
            "bands are out of order: 0, 40, 20",
        ),
        ({"data": BANDS | {"bands": [0, 20]}, "model": {"observation": "distance"}}, "band is '2'"),
        ({"model": {"M": 4}}, "5 different animals were removed on occasion 1"),
        ({"model": {"M": 3, "observation": "binomial"}}, "4 different animals were counted"),
        ({"model": {"observation": "double-observer"}}, "trap, occasion, seen_by, count"),
        (
            {
                "data": {"counts": long_counts([[[1, NA, 0]], [[0, 0, 0]]], "seen_by", OBSERVERS)},
                "model": {"observation": "double-observer"},
            },
            "the count with seen_by second is missing",
        ),
        ({"data": {"counts": long_counts(COUNTS).iloc[[0, 0, 4]]}}, "is also in row 1"),
        ({"data": {"counts": long_counts(np.zeros((2, 2, 2)))}}, "no detections at all"),
        ({"model": {"phi": "~ occasion"}}, "availability does not decline"),
        ({"model": {"availability": "declining", "phi": "~ cover"}}, "There is no covariate"),
        ({"model": {"sigma": "~ cover"}}, "detection is set by p"),
        ({"model": {"marks": "all"}}, "no animal is told from another"),
        ({"priors": {"p": 1}}, "p is fixed at 1"),
        ({"priors": {"lam0": 1}}, "The model has no lam0"),
        ({"space": {"segments": TRAPS}}, "each plot is a whole segment"),
        (ON_STREAM | {"space": {"segments": TRAPS[:1]}}, "'B' is not a segment"),
        (ON_STREAM | {"space": pairs(["A", "A", 0])}, "no distance from 'A' to 'B'"),
        (ON_STREAM | {"space": pairs(["A", "Z", 5])}, "'Z' is not in the segments table"),
    ],
)
def test_a_fault_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        problem(**changes)


def test_plots_may_touch():
    assert problem(data={"radius": 50}).shapes.areas == pytest.approx(np.full((1, 2), np.pi * 2500))
    assert problem(data=boxes([0, 0, 50, 9], [50, 0, 100, 9])).shapes.areas.sum() == 900


def test_a_distance_given_one_way_holds_both_ways():
    found = problem(**ON_STREAM | {"space": pairs(["B", "A", 140])})
    assert found.segments.distances.tolist() == [[0, 140], [140, 0]]


def test_segments_in_degrees_are_measured_in_metres():
    traps = pd.DataFrame({"trap": ["A", "B"], "lon": [-77.0, -77.0], "lat": [39.0, 39.001]})
    found = problem(data={"traps": traps, "radius": None}, space={"segments": traps})
    assert found.segments.distances[0, 1] == pytest.approx(111.0, abs=0.1)


def test_a_missing_row_is_a_pass_not_made_unless_no_zero_is_listed():
    table = long_counts(COUNTS).dropna()
    assert (problem(data={"counts": table}).survey.made == ~np.isnan(COUNTS)).all()
    assert problem(data={"counts": table[table["count"] > 0]}).survey.made.all()


def test_a_wide_table_has_one_count_a_visit():
    wide = pd.DataFrame({"trap": ["B", "A"], "occ1": [2, 0], "occ2": [NA, 1]})
    survey = problem(data={"counts": wide}).survey
    assert survey.tallies.tolist() == [[[0], [1]], [[2], [0]]]
    assert survey.effort.tolist() == [[1, 1], [1, 0]]


def test_formulas_name_their_parameters():
    model = {"availability": "declining", "p": "~ pass + cover", "phi": "~ occasion"}
    names = [name for parameter in problem(model=model).parameters for name in parameter.names]
    assert names == ["tau", "p", "beta_p[pass[2]]", "beta_p[cover]", "phi[2]", "psi"]


def test_what_is_chosen_is_explained_and_repeats():
    """M is 3 times the 2 animals of occasion 2, over 0.3 of one plot's share of 960 x 860."""
    first = problem()
    text, again = describe(first), build_plot_problem(first.config)
    for words in (
        "M is 5,900",
        "The buffer is 430",
        "The prior of tau is",
        "3 of 8 counts were not",
    ):
        assert words in text
    assert (again.choices, again.M, again.parameters) == ((), first.M, first.parameters)


def test_written_tables_are_read_back(tmp_path):
    survey = problem().survey
    for key, table in plot_tables(survey).items():
        write_table(table, tmp_path / f"{key}.csv")
    again = problem(data={path.stem: path for path in tmp_path.iterdir()}).survey
    assert (again.tallies == survey.tallies).all()
    assert (again.made == survey.made).all()


@pytest.mark.skipif(not SHARED.is_dir(), reason="the book's data are not in ../shared")
def test_the_example_has_the_reference_tables(tmp_path):
    for name, text in salamanders.files(SHARED / "data" / "rda" / "salrem11.gzip", None).items():
        (tmp_path / name).write_text(text)
    for path in (SHARED / "data" / "salamanders").iterdir():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / path.name), pd.read_csv(path))
    assert build_plot_problem(load_config(tmp_path / "config.toml")).survey.tallies.sum() == 176
