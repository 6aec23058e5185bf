"""The example of docs/kernels.md, run as it is printed."""

import re
from pathlib import Path

import numpy as np

import jscr_kernels
from tests.support.exact_checks import parameter_comparisons
from tests.support.exact_posterior import exact_posterior
from tests.support.monte_carlo import assert_means
from tests.support.toy_models import Animal, Data, Space, Toy, beta, gamma

PAGE = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text(encoding="utf-8")


def test_the_example_samples_its_posterior():
    code = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0]
    example = {}
    exec(code, example)

    traps, pixels = (np.asarray(example[name], float) for name in ("traps", "pixels"))
    priors = {"sigma": gamma(8, 10), "lam0": gamma(3, 2), "psi": beta(1, 1)}
    effort = np.ones((len(traps), 1))
    toy = Toy(Space("pixels", pixels), traps, effort, example["M"], priors, marks="all")
    animals = tuple(Animal(row[:, None]) for row in np.asarray(example["captures"]))
    exact = exact_posterior(toy, Data(animals=animals))
    draws = {name: np.asarray(values) for name, values in example["draws"].items()}
    assert_means(parameter_comparisons(draws, exact, names=["N", *priors]))


def test_every_public_name_is_in_the_table():
    listed = re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE)
    assert sorted(listed) == sorted(jscr_kernels.__all__)
