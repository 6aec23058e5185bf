import jax.numpy as jnp
import numpy as np
import pytest

from jscr.components.observation.multi_catch import MultiCatch
from jscr.surveys import build_problem
from tests.support.small_surveys import faults_of, problem_of


def test_the_hazard_of_a_lone_trap_is_accurate_in_float32():
    chances = np.geomspace(1e-20, 0.99, 5_000).astype(np.float32)
    found = MultiCatch().log_miss(jnp.asarray(chances))
    np.testing.assert_allclose(found, np.log1p(-chances.astype(float)), rtol=2e-6)


def beside(others, formulas):
    """Arguments for a survey of cages, and of two traps each of other observation models."""
    kinds = {"cage": "multi-catch"} | {name: name for name in others}
    rows = [f"{kind}{at},{100 * at},{len(kind)},{kind},{at}" for kind in kinds for at in (1, 2)]
    described = ", ".join(f'{kind} = {{ observation = "{x}" }}' for kind, x in kinds.items())
    return {
        "keys": (),
        "toml": f'[model]\nmarks = "all"\nkinds = {{ {described} }}\n{formulas}',
        "traps": "\n".join(["trap,x,y,kind,height", *rows]),
        "encounters": "individual,trap,occasion\na,cage1,1\na,cage2,2\n",
    }


LAM0, P0 = 'lam0 = "~ height"\n', 'p0 = "~ height"\n'


@pytest.mark.parametrize(
    ("others", "formulas", "baseline"),
    [
        (["bernoulli"], "", "p0"),
        (["bernoulli"], LAM0, "lam0"),
        (["bernoulli"], LAM0 + P0, "lam0"),
        (["bernoulli"], '[priors]\nlam0 = "Gamma(2, 4)"', "lam0"),
        (["poisson"], "", "p0"),
        (["poisson"], LAM0, "lam0"),
        (["poisson"], LAM0 + P0, "p0"),
        (["poisson", "bernoulli"], "", "p0"),
        (["poisson", "bernoulli"], LAM0 + P0, "p0"),
    ],
)
def test_the_baseline_of_cages_beside_other_kinds(tmp_path, others, formulas, baseline):
    problem = problem_of(tmp_path, **beside(others, formulas))
    assert problem.config.model.observation_models[0].baseline == baseline
    assert ("beta_lam0[height]" in problem.named_priors) == (LAM0 in formulas)
    assert list(build_problem(problem.config).named_priors) == list(problem.named_priors)


def test_cages_cannot_have_lam0_beside_kinds_with_each_baseline(tmp_path):
    (fault,) = faults_of(tmp_path, **beside(["poisson", "bernoulli"], LAM0))
    assert "Give p0 a formula too" in fault
