"""What the package says of itself, and what the checks of an install read."""

import re

import pytest

from tests.installs.environments import PROJECT, ROOT, TUTORIAL, readme_example, steps_of
from tests.installs.lower_bounds import TESTS, lower_bounds


@pytest.mark.parametrize("key", ["version", "license"])
def test_the_citation_agrees_with_the_package(key):
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(rf"(?m)^{key}: (.*)", citation) == [PROJECT[key]]


def test_all_that_a_user_installs_has_a_lower_bound():
    extras = PROJECT["optional-dependencies"]
    own = lower_bounds(PROJECT["dependencies"])
    for extra in extras.keys() - {"dev", "docs"}:
        assert all(own.get(name, x) == x for name, x in lower_bounds(extras[extra]).items())
    with pytest.raises(ValueError, match="needs one lower bound"):
        lower_bounds(["tzdata"])


def test_the_checks_of_an_install_find_what_they_run():
    assert [words[1] for words in readme_example()] == ["example", "fit"]
    assert {"import", "fit"} <= {step[1] for step in steps_of(TUTORIAL)}
    assert all((ROOT / test.partition("::")[0]).exists() for test in TESTS)
