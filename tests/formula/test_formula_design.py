import formulaic
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from jscr.faults import InputError
from jscr.formula import factor_levels, fit_design, parse

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.uniform(0.1, 10, 120),
        "y": rng.normal(size=120),
        "habitat": rng.choice(["marsh", "field", "forest"], 120),
        "baited": rng.random(120) < 0.5,
        "visit": rng.choice([1, 2, 10], 120),
    }
)


def design(text, frame=FRAME, **options):
    return fit_design(parse(text), frame, "pixels.csv", **options)


def matrix(text):
    return design(text).matrix(FRAME)


def oracle(text):
    return formulaic.model_matrix(text, FRAME).to_numpy(dtype=float)[:, 1:]


@pytest.mark.parametrize(
    "text",
    [
        "x + y + x:y",
        "habitat * x",
        "habitat:x",
        "habitat * C(visit)",
        "log(x) + exp(y) + I((x + y)**2 / 3)",
        "scale(x) + center(y)",
        "bs(x, df=3)",
        "bs(x, df=7)",
        "bs(x, df=4, degree=1)",
        "bs(x, df=4):bs(y, df=3)",
    ],
)
def test_columns_agree_with_formulaic(text):
    np.testing.assert_allclose(matrix(text), oracle(text), atol=1e-10)


@pytest.mark.parametrize(
    "text", ["habitat:C(visit)", "habitat + habitat:C(visit):x", "x:habitat:C(baited) + x"]
)
def test_interactions_without_margins_have_full_rank(text):
    ours, theirs = matrix(text), oracle(text)
    together = np.column_stack([np.ones(len(FRAME)), ours, theirs])
    assert np.linalg.matrix_rank(together) == ours.shape[1] + 1 == theirs.shape[1] + 1


def test_poly_is_orthogonal_with_variance_one():
    expected = oracle("poly(x, 3)") * np.sqrt(len(FRAME))
    np.testing.assert_allclose(matrix("poly(x, 3)"), expected, atol=1e-9)
    far = FRAME.assign(x=FRAME.x + 6e6)
    np.testing.assert_allclose(design("poly(x, 3)", far).matrix(far), expected, atol=1e-7)


def test_ns_spans_the_natural_splines_and_goes_on_straight():
    knots = np.quantile(FRAME.x, np.linspace(0, 1, 5))
    spline = CubicSpline(knots, [0, 2, -1, 3, 1], bc_type="natural")
    fitted = design("ns(x, df=4)")
    beta = np.linalg.lstsq(fitted.matrix(FRAME), spline(FRAME.x))[0]
    x = np.linspace(-3, 13, 50)
    edge = np.clip(x, knots[0], knots[-1])
    expected = spline(edge) + spline(edge, 1) * (x - edge)
    np.testing.assert_allclose(fitted.evaluate({"x": x}) @ beta, expected, atol=1e-9)


def test_arithmetic_has_rs_precedence():
    x, y = FRAME.x, FRAME.y
    expected = np.column_stack([-(x**2) + 1, (x + 1) ** 2, y > 0, np.sqrt(np.abs(y))])
    np.testing.assert_allclose(matrix("I(-x^2+1) + I((x+1)^2) + I(y > 0) + sqrt(abs(y))"), expected)


def test_labels_and_encoding():
    fitted = design("~ Habitat + C(visit) + baited + ns(x,df = 2) + visit:y")
    assert fitted.columns == (
        *("Habitat[forest]", "Habitat[marsh]", "visit[2]", "visit[10]", "baited[True]"),
        *("ns(x, df=2)[1]", "ns(x, df=2)[2]", "visit:y"),
    )
    assert set(fitted.variables) == set(FRAME.columns)
    row = pd.DataFrame({"x": [1], "y": 3, "habitat": "marsh", "baited": False, "visit": 2.0})
    assert fitted.encode(row)["habitat"].tolist() == [2]
    assert fitted.matrix(row)[0, [0, 1, 2, 3, 4, 7]].tolist() == [0, 1, 1, 0, 0, 6]
    with pytest.raises(InputError, match="'bog', which is not one of the levels"):
        fitted.matrix(row.assign(habitat="bog"))


def test_levels_sort_naturally():
    assert factor_levels(["10", "-1", "2.5", None, "007"]) == ("-1", "2.5", "007", "10")
    assert factor_levels(["t10", "T2", "a"]) == ("a", "T2", "t10")


def test_no_terms():
    assert design("~ 1").matrix(FRAME).shape == (120, 0)


def test_weights_set_means_and_knots():
    x = np.linspace(0, 1, 2001)
    frame = pd.DataFrame({"x": x})
    assert design("center(x)", frame, weights=x).evaluate({"x": 2 / 3}) == pytest.approx(
        0, abs=1e-3
    )
    hats = design("bs(x, df=2, degree=1)", frame, weights=x)
    assert hats.evaluate({"x": np.sqrt(0.5)}) == pytest.approx([1, 0], abs=2e-3)


def test_design_is_a_static_argument_of_jit():
    text = "habitat * scale(y) + log(x) + sqrt(x) + ns(x, df=2) + bs(y, df=4):I(x > 5)"
    fitted = design(text)
    assert len({fitted, design(text), design(text, FRAME[:100])}) == 2
    evaluate = jax.jit(lambda fitted, encoded: fitted.evaluate(encoded, jnp), static_argnums=0)
    blocks = {key: values.reshape(4, 30) for key, values in fitted.encode(FRAME).items()}
    found = evaluate(fitted, blocks).reshape(120, -1)
    np.testing.assert_allclose(found, fitted.matrix(FRAME), atol=1e-4)
    outside = evaluate(fitted, {"x": -0.1, "y": 4.0, "habitat": 1})
    assert outside.shape == (len(fitted.columns),)
    assert np.isfinite(outside).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("habitta + depth", r"(?s)2 faults.*Did you mean 'habitat'.*no covariate 'depth'"),
        ("gappy", "row 5: 'gappy' is missing. See also row 9."),
        ("log(habitat)", "row 2: 'habitat' is '.*', which is not a finite number"),
        ("log(visit - 1)", r"log\(visit - 1\) is not a finite number where visit = 1"),
        ("flat", "'flat' is constant: it is 3 everywhere"),
        ("C(flat)", "'flat' is constant"),
        ("scale(flat)", "constant"),
        ("x + y + visit + I(2 * x - y + 1)", r"\+ 1\)' is collinear with 'x', 'y'\."),
        ("poly(visit, 3)", "more than 3 distinct values"),
        ("bs(visit, df=9)", "knots that coincide"),
        ("C(x):C(y)", "the limit is 500"),
    ],
)
def test_faults(text, message):
    frame = FRAME.assign(flat=3, gappy=FRAME.x.mask(FRAME.index.isin([3, 7])))
    with pytest.raises(InputError, match=message):
        design(text, frame, rows=np.arange(120) + 2)


def test_a_quadratic_in_utm_coordinates_is_not_collinear():
    frame = FRAME.assign(x=6e6 + 100 * FRAME.x)
    assert design("x + I(x^2)", frame).columns == ("x", "I(x^2)")
