"""A column such as sex, in the tables whose records name no animal."""

import pytest

import jscr
from tests.support.small_surveys import (
    COUNTED,
    IDENTIFIED,
    RESIGHTED,
    faults_of,
    problem_of,
    write_config,
)

BY_SEX = '[model]\nsigma = "~ sex"\n'
LONG = "trap,occasion,sex,count\nA,1,F,2\nA,1,M,1\nA,1,,4\nB,3,M,3\nC,2,unknown,1\n"


def for_each_trap(header, *lines):
    return "\n".join([header, *(f"{trap},{line}" for trap in "ABCDEF" for line in lines)])


WIDE = for_each_trap("trap,Sex,occ1,occ2", "M,1,0", "F,2,5", "NA,4,0")
TOTALS = for_each_trap("trap,sex,count,effort", "F,2,9", "M,1,9", "?,4,9")


@pytest.mark.parametrize(
    ("counts", "whole", "by_sex", "effort"),
    [
        (LONG, [7, 0, 0], [[2, 1], [0, 0], [0, 0]], [1, 1, 1]),
        (WIDE, [7, 5], [[2, 1], [5, 0]], [1, 1]),
        (TOTALS, [7], [[2, 1]], [9]),
        (
            for_each_trap("trap,occasion,count,effort,sex", "1,2,3,F", "1,1,3,M", "2,0,4,"),
            [3, 0],
            [[2, 1], [0, 0]],
            [3, 4],
        ),
    ],
    ids=["long", "wide", "totals", "long with effort"],
)
def test_the_rows_of_a_cell_add_up_and_its_effort_does_not(tmp_path, counts, whole, by_sex, effort):
    survey = problem_of(tmp_path, COUNTED, BY_SEX, counts=counts).survey
    shown = survey.shown_classes["counts"]
    assert shown.levels.squeeze().tolist() == ["F", "M"]
    assert (survey.counts[0].tolist(), shown.counts[0].tolist()) == (whole, by_sex)
    assert survey.effort[0].tolist() == effort


def test_a_record_may_show_one_factor_of_two(tmp_path):
    counts = "trap,occasion,sex,age,count\nA,1,F,old,2\nA,1,M,,1\nB,2,,young,3\n"
    problem = problem_of(tmp_path, COUNTED, '[model]\nsigma = "~ sex + age"', counts=counts)
    numbers = problem.survey.shown_classes["counts"].counts.sum((0, 1))
    assert dict(zip(numbers, problem.classes.shown["counts"].sum(1), strict=True)) == {
        2: 1,
        1: 2,
        3: 2,
    }


@pytest.mark.parametrize(("heading", "trap"), [("trap,", "A,"), ("", "")], ids=["placed", "totals"])
def test_unidentified_records_show_them_too(tmp_path, heading, trap):
    rows = "1,male,1", "1,male,1", "1,,1", "3,female,1"
    table = "\n".join([f"{heading}occasion,sex,count", *(trap + row for row in rows)])
    keys = (*IDENTIFIED, "individuals")
    survey = problem_of(tmp_path, keys, BY_SEX + 'marks = "all"', unidentified=table).survey
    assert survey.unidentified.ravel()[:3].tolist() == [3, 0, 1]
    shown = survey.shown_classes["unidentified"].counts
    assert shown.reshape(-1, 2)[:3].tolist() == [[0, 2], [0, 0], [1, 0]]


def test_a_covariate_of_the_traps_is_no_class(tmp_path):
    counts = "trap,occasion,habitat,count\nA,1,field,2\nB,2,wood,1\n"
    problem = problem_of(tmp_path, COUNTED, '[model]\nlam0 = "~ habitat"', counts=counts)
    assert (problem.survey.shown_classes, problem.classes.factors) == ({}, ())


def test_levels_that_the_marked_animals_spell_otherwise_get_a_note(tmp_path):
    def notes(counts):
        config = write_config(tmp_path, RESIGHTED, BY_SEX + 'marks = "known"', counts=counts)
        return " ".join(jscr.check(config, as_dict=True)["notes"])

    assert "sex is F, M in counts.csv, and female, male in individuals.csv" in notes(LONG)
    assert "sex is" not in notes(LONG.replace("F", "female").replace("M", "male"))


@pytest.mark.parametrize(
    ("toml", "counts", "message"),
    [
        (BY_SEX, LONG + "A,1,F,1\n", "also in row 2"),
        (BY_SEX, LONG + "A,2,f,1\n", "look like one"),
        (BY_SEX, WIDE.replace("A,M,1", "A,M,NA"), "another class of the same trap"),
        (BY_SEX, TOTALS.replace("A,M,1,9", "A,M,1,4"), "effort differs between two rows"),
        (BY_SEX + 'observation = "binary"', LONG, "only under poisson"),
        (BY_SEX + 'observation = "negative-binomial"', LONG, "only under poisson"),
    ],
    ids=["repeated", "case", "half missing", "unlike efforts", "binary", "bursts"],
)
def test_faults(tmp_path, toml, counts, message):
    (fault,) = faults_of(tmp_path, COUNTED, toml, counts=counts)
    assert message in fault


def test_an_unreadable_mark_must_be_of_a_class_that_some_marked_animal_has(tmp_path):
    tables = {
        "individuals": "individual,sex\nann,female\nbob,female\n",
        "unidentified": "trap,occasion,sex\nA,1,male\n",
    }
    (fault,) = faults_of(tmp_path, RESIGHTED, BY_SEX + 'marks = "known"', **tables)
    assert "classes that the marked animals cannot all have" in fault
