"""Deaths in the encounters, and traps that hold an animal."""

from dataclasses import replace

import pytest

from jscr.config import Config
from jscr.data.occasions import are_in_order
from jscr.data.writing import survey_tables
from jscr.faults import Faults, InputError
from jscr.mcmc.identity import identity, records_identity
from jscr.simulation.design import check_design
from jscr.surveys import build_problem
from tests.support.small_surveys import IDENTIFIED, RESIGHTED, assert_same, faults_of, problem_of

HEADER = "individual,trap,occasion,died\n"
DIED = HEADER + "ann,A,1,\nann,B,3,0\nbob,E,2,1\nbob,E,2,0\nbob,A,1,0\n"
MULTI = '[model]\nobservation = "multi-catch"\n'
KINDS = "trap,x,y,kind\n" + "".join(
    f"{name},{100 * at},0,{'cage' if at < 3 else 'camera'}\n" for at, name in enumerate("ABCDEF")
)
CAGES = '[model]\nmarks = "all"\nkinds = {{ cage = {{ {} }}, camera = {{ {} }} }}\n'


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "false"), ("Yes", "NA"), ("y", "F")])
def test_a_death_is_on_its_entry(tmp_path, yes, no):
    encounters = DIED.replace(",1\n", f",{yes}\n").replace(",0\n", f",{no}\n")
    seen = problem_of(tmp_path, IDENTIFIED, encounters=encounters).survey.encounters
    assert seen.count.tolist() == [1, 1, 1, 2]
    assert seen.died.tolist() == [False, False, False, True]


def test_only_a_death_changes_the_digests(tmp_path):
    texts = DIED, DIED.replace("2,1", "2,0"), "\n".join(x.rpartition(",")[0] for x in DIED.split())
    problems = [problem_of(tmp_path, IDENTIFIED, encounters=text) for text in texts]
    assert problems[1].survey.encounters.died is None
    for of in (identity, records_identity):
        assert of(problems[0]) != of(problems[1]) == of(problems[2])


def test_deaths_are_written_and_read_back(tmp_path):
    survey = problem_of(tmp_path, IDENTIFIED, encounters=DIED).survey
    again = build_problem(Config(data=survey_tables(survey, marked=True))).survey
    assert_same(again.encounters, survey.encounters)


def test_a_heading_that_resembles_died_is_used_only_if_named(tmp_path):
    problem = problem_of(tmp_path, IDENTIFIED, encounters=DIED.replace("died", "Dead"))
    assert problem.survey.encounters.died is None
    assert 'columns = { died = "Dead" }' in " ".join(problem.notes)
    named = {"file": tmp_path / "encounters.csv", "columns": {"died": "Dead"}}
    config = problem.config.with_keys({"data": {"encounters": named}})
    assert build_problem(config).survey.encounters.died.sum() == 1


@pytest.mark.parametrize(
    ("keys", "toml", "tables", "message"),
    [
        (IDENTIFIED, "", {"encounters": DIED + "bob,A,3,0\n"}, "row 7: The animal 'bob' has a"),
        (IDENTIFIED, "", {"encounters": DIED + "bob,A,3,1\n"}, "died on occasion 2, in row 4"),
        (IDENTIFIED, "", {"encounters": DIED + "cy,A,3,2\n"}, "row 7: died is '2'"),
        (
            IDENTIFIED,
            "",
            {"encounters": "individual,trap,occasion,count,died\na,A,1,0,1\n"},
            "is 0",
        ),
        (
            ("traps",),
            "occasions = 2",
            {"encounters": HEADER + "a,A,wet,1\nb,B,dry,0\n"},
            "have no order",
        ),
        (
            ("traps",),
            "occasions = 3",
            {"encounters": DIED, "effort": "trap,effort\nA,3\nB,2\nC,3\nD,3\nE,3\nF,3\n"},
            "and no losses",
        ),
        ((*RESIGHTED, "unidentified"), "", {"encounters": DIED}, "Remove [data] unidentified"),
        (
            ("effort",),
            CAGES.format("", "identities = false"),
            {
                "traps": KINDS,
                "encounters": HEADER + "a,A,1,1\n",
                "counts": "trap,1,2,3\nD,1,0,0\nE,0,0,0\nF,0,0,0\n",
            },
            "Remove the kinds of trap that only count",
        ),
        (IDENTIFIED, MULTI, {}, "row 3: The animal 'ann' has 2 records at 'B' on occasion 3"),
        (
            IDENTIFIED,
            MULTI,
            {"encounters": HEADER + "a,C,1,\na,A,1,\n"},
            "row 3: The animal 'a' has a record at 'A' and another at 'C', in row 2, on occasion 1",
        ),
        (("traps", "counts"), MULTI, {}, 'every animal identified, and marks is "none"'),
        (
            ("effort",),
            CAGES.format("", 'observation = "multi-catch", identities = false'),
            {
                "traps": KINDS,
                "encounters": HEADER + "a,A,1,\n",
                "counts": "trap,1,2,3\nD,1,0,0\nE,0,0,0\nF,0,0,0\n",
            },
            "Multi-catch records must each name an animal",
        ),
    ],
)
def test_refusals(tmp_path, keys, toml, tables, message):
    assert message in " ".join(faults_of(tmp_path, keys, toml, **tables))


def test_a_death_in_the_marking_survey_is_refused(tmp_path):
    toml = '[marking]\ntraps = "traps.csv"\ncaptures = "captures.csv"\noccasions = 3\n'
    captures = HEADER + "ann,A,1,1\nbob,B,1,\ncy,C,1,\n"
    (fault,) = faults_of(tmp_path, RESIGHTED, toml, captures=captures)
    assert "died in the trapping survey" in fault


def test_only_cages_compete_and_only_they_are_noted_as_full(tmp_path):
    toml = CAGES.format('observation = "single-catch"', "")
    encounters = HEADER + "a,A,1,\na,D,1,\na,E,1,\nb,A,1,\nb,D,1,\n"
    problem = problem_of(tmp_path, ("effort",), toml, traps=KINDS, encounters=encounters)
    assert "fitted as multi-catch, as secr does" in " ".join(problem.choices)
    assert "several animals on one occasion: A on 1." in " ".join(problem.notes)


@pytest.mark.parametrize(
    ("labels", "ordered"),
    [
        (("2", "10"), True),
        (("night2", "night10"), True),
        (("2024-05-31", "2024-06-01"), True),
        (("2024-05-31 06:00", "2024-05-31 18:00"), True),
        (("01/06/2024 06:00", "31/05/2024 18:00"), False),
        (("1.5", "1.25"), False),
        (("-1", "-2"), False),
        (("June 1", "May 31"), False),
        (("dry", "wet"), False),
    ],
)
def test_which_occasions_have_an_order(labels, ordered):
    assert are_in_order(labels) == ordered


@pytest.mark.parametrize("headings", ["occ10,occ2,occ1", "1/6/2024,31/5/2024,30/5/2024"])
def test_numbered_and_dated_columns_are_put_in_order(tmp_path, headings):
    counts = f"trap,{headings}\n" + "".join(f"{name},3,2,1\n" for name in "ABCDEF")
    survey = problem_of(tmp_path, counts=counts).survey
    assert survey.occasions_are_ordered
    assert survey.counts[0].tolist() == [1, 2, 3]
    assert not replace(survey, occasions=survey.occasions[::-1]).occasions_are_ordered


@pytest.mark.parametrize(
    ("marks", "design", "message"),
    [("none", {}, "No animal is marked"), ("known", {"unidentified": "trap"}, "name no animal")],
)
def test_losses_that_cannot_be_simulated(marks, design, message):
    check_design(Config(design={"losses": 0.1, **design}), marks, faults := Faults())
    with pytest.raises(InputError, match=rf"\[design\] losses: .*{message}"):
        faults.raise_any()
