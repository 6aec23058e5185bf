import formulaic
import pytest

from jscr.faults import InputError
from jscr.formula import parse


@pytest.mark.parametrize(
    "text",
    [
        "a + b + a",
        "a * b * c - a:b:c",
        "a * b:c",
        "(a + b + c)^2",
        "(a + b):(c + a)",
        "a:b + b:a + c - 1",
        "0 + a - b",
        "(1 + a):b",
    ],
)
def test_algebra_agrees_with_formulaic(text):
    expected = {frozenset(map(str, term.factors)) - {"1"} for term in formulaic.Formula(text)}
    found = [frozenset(atom.label for atom in term) for term in parse(f"~ {text}").terms]
    assert set(found) == expected - {frozenset()}
    assert len(found) == len(set(found))


@pytest.mark.parametrize(
    ("text", "single", "variables"),
    [
        ("~ 1", None, ()),
        ("~sex", "sex", ("sex",)),
        ("~ factor(occasion) - 1", "occasion", ("occasion",)),
        ("`tree (m)`", "tree (m)", ("tree (m)",)),
        ("~ log(`tree (m)`)", None, ("tree (m)",)),
        ("~ I(dist.road * class + 1e-3) + höhe", None, ("dist.road", "class", "höhe")),
        ("~ bs(x, df=4):sex", None, ("x", "sex")),
    ],
)
def test_variables(text, single, variables):
    formula = parse(text)
    assert (formula.single_variable, formula.variables) == (single, variables)


@pytest.mark.parametrize(
    ("text", "terms", "groups", "sines"),
    [
        ("~ (1 | trap)", [], ("trap",), None),
        ("~ (1|`my site`) + rain + (1 | occasion)", ["rain"], ("my site", "occasion"), None),
        ("~ sex + (1 | trap) + (1 | trap)", ["sex"], ("trap",), None),
        ("~ gp(x, y)", [], (), 20),
        ("~ habitat + gp(Y, X, k=8)", ["habitat"], (), 8),
    ],
)
def test_random_terms_stand_apart_and_are_never_a_lone_factor(text, terms, groups, sines):
    formula = parse(text)
    assert [atom.label for (atom,) in formula.terms] == terms
    assert (formula.groups, formula.sines, formula.single_variable) == (groups, sines, None)
    assert formula.variables == (*terms, *groups)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too soon"),
        ("~ a +", "ends too soon"),
        ("~ a b", "'b' is out of place"),
        ("~ a / b", "'/' is out of place"),
        ("N ~ a", "before a ~"),
        ("~ log(a", "never closed"),
        ("~ a^2", r"write I\(a\^2\)"),
        ("~ sqr(a)", r"Did you mean sqrt\(\)"),
        ("~ log(a, 2)", "takes one argument"),
        ("~ bs(a)", "whole df"),
        ("~ bs(a, df=2)", "whole df from 3"),
        ("~ ns(a, df=3, knots=2)", "whole df"),
        ("~ poly(a, 1.5)", "whole degree"),
        ("~ log(poly(a, 2))", "term of its own"),
        ("~ C(a + 1)", "one covariate"),
        ("~ (rain | trap)", r"Write \(1 \| g\)"),
        ("~ (0 | trap)", "out of place"),
        ("~ (1 | site:trap)", "one factor"),
        ("~ rain:(1 | trap)", "crossed with another term"),
        ("~ gp(x)", r"Write gp\(x, y\)"),
        ("~ gp(x, y, k=41)", "from 2 to 40"),
        ("~ gp(x, y, m=5)", "cannot be read"),
        ("~ gp(x, y) + gp(x, y, k=5)", "twice"),
        ("~ exp(gp(x, y))", "term of its own"),
        ("~ I(a[0])", "cannot be read"),
        ("~ I('a')", "cannot be read"),
        ("~ I(lambda: 1)", "cannot be read"),
        ("~ I((a).real)", "cannot be read"),
        ("~ " + "*".join("abcdefghijklmnop"), "over 200 terms"),
        ("~ " + "(" * 900 + "a" + ")" * 900, "nested too deeply"),
    ],
    ids=lambda value: value[:25],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message) as caught:
        parse(text, "model.density")
    assert caught.value.faults[0].source == "model.density"


@pytest.mark.parametrize(
    "text",
    ["~ open('{}', 'w')", "~ I(__import__('pathlib').Path('{}').touch())", "~ {{open('{}', 'w')}}"],
)
def test_code_is_not_run(text, tmp_path):
    with pytest.raises(InputError):
        parse(text.format(tmp_path / "made"))
    assert list(tmp_path.iterdir()) == []
