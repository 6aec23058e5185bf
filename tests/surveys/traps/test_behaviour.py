"""Which formulas name a behavioural response, where one is refused, and how the report tells it."""

import pytest

from jscr.surveys import kind_of
from tests.support.sequence_cases import survey
from tests.support.small_surveys import (
    COUNTED,
    IDENTIFIED,
    RESIGHTED,
    TABLES,
    faults_of,
    problem_of,
)
from tests.support.toy_fits import toy_problem

HEADER = "individual,trap,occasion\n"
UNNAMED = "some records name no animal"
KINDS = "trap,x,y,kind\nA,0,0,cage\nB,100,0,cage\nC,0,100,camera\n"


def model(formula, name="lam0", more=""):
    return f'[model]\n{name} = "~ {formula}"\n{more}'


def with_column(heading):
    return {"traps": TABLES["traps"].replace("height", heading)}


@pytest.mark.parametrize(
    ("keys", "toml", "tables", "message"),
    [
        (COUNTED, model("b"), {}, UNNAMED),
        (RESIGHTED, model("Bk", more='marks = "known"'), {}, UNNAMED),
        (RESIGHTED, model("B", more="max_marked = 9"), {}, UNNAMED),
        (
            (),
            model("b", more='marks = "all"\nkinds = {cage = {}, camera = {identities = false}}'),
            {"traps": KINDS, "encounters": HEADER + "a,A,1\n", "counts": "trap,1,2\nC,1,0\n"},
            UNNAMED,
        ),
        (("traps",), model("b"), {"encounters": HEADER + "a,A,1\na,B,1\n"}, "there is only one"),
        (
            ("traps",),
            "occasions = 2\n" + model("b"),
            {"encounters": HEADER + "a,A,wet\na,B,dry\n"},
            "have no order",
        ),
        (IDENTIFIED, model("b", "sigma"), {}, "may change only the baseline"),
        (IDENTIFIED, model("BK"), {}, "BK"),
        (IDENTIFIED, model("bK"), {}, "bK"),
        (IDENTIFIED, model("b + bk + b:bk"), {}, "b:bk"),
        *(
            (
                ("traps", "unidentified"),
                f'occasions = 3\n[model]\nmarks = "all"\nobservation = "{name}"',
                {"encounters": HEADER + "a,A,1\n"},
                f"Unidentified records cannot be modelled under {name}",
            )
            for name in ("binary", "bernoulli", "multi-catch", "single-catch")
        ),
    ],
)
def test_refusals(tmp_path, keys, toml, tables, message):
    assert message in " ".join(faults_of(tmp_path, keys, toml, **tables))


def test_letter_case_tells_the_responses_apart(tmp_path):
    problem = problem_of(tmp_path, IDENTIFIED, model("b + B + Bk"))
    assert problem.baseline.coefficients.names == ("beta_lam0[b]", "beta_lam0[B]", "beta_lam0[Bk]")
    assert not any("behavioural" in note for note in problem.notes)


@pytest.mark.parametrize(
    ("heading", "formula", "responses"),
    [("b", "b", ()), ("b", "b + bk", ("bk",)), ("B", "b", ()), ("b", "b + B", ("B",))],
)
def test_a_tables_own_column_keeps_its_meaning(tmp_path, heading, formula, responses):
    problem = problem_of(tmp_path, IDENTIFIED, model(formula), **with_column(heading))
    assert tuple(problem.responses) == responses
    assert f"{heading} is a covariate of the traps" in " ".join(problem.notes)
    at_traps = problem.baseline.matrix[problem.baseline.row[0, :, 0], 0]
    assert at_traps.tolist() == [1.5, 2, 0.5, 2, 3, 1.5]


@pytest.mark.parametrize(
    ("case", "said", "unsaid"),
    [
        (
            survey("single-catch", "b + Bk"),
            [
                "fitted as multi-catch",
                "from p0",
                "response b was",
                "response Bk was",
                "3 were lost",
            ],
            ["response B was", "response bk was"],
        ),
        (
            survey("multi-catch", "B + bk", baseline="lam0", losses=False),
            ["at most one trap", "hazard that fell from lam0", "response B was", "response bk was"],
            ["died", "Single-catch"],
        ),
        (survey("area", ""), ["4 searched polygons", "Poisson process", "Efford 2011"], ["once"]),
        (survey("area-exclusive", ""), ["at most once", "Efford 2011"], ["Poisson", "response"]),
    ],
)
def test_the_methods_mention_each_part(case, said, unsaid):
    problem = toy_problem(*case)
    text = " ".join(kind_of(problem.config).checks(problem).sentences()).replace(", 3 ", " 3 ")
    assert [words for words in said + unsaid if words in text] == said
