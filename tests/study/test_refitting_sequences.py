"""Studies of cages and area searches that fit another model than the true one."""

from pathlib import Path

import pytest

import jscr
from jscr.faults import InputError

CONFIGS = Path(__file__).parents[2] / "configs"
SEVERAL = "may make several records an occasion"


def study(name, fit, **settings):
    settings |= {"study.replicates": 4, "study.fit": fit, "sampler.min_ess": 100}
    return jscr.study(CONFIGS / f"{name}.toml", settings=settings)


@pytest.mark.parametrize(
    ("name", "fit", "message"),
    [
        ("multi-catch", {"model.marks": "none"}, "needs every animal identified"),
        ("capture-recapture", {"model.observation": "multi-catch"}, SEVERAL),
        ("area-search", {"model.observation": "area-exclusive"}, SEVERAL),
        ("area-search", {"model.observation": "poisson"}, "areas were searched"),
    ],
)
def test_refusals(name, fit, message):
    with pytest.raises(InputError, match=message):
        study(name, fit)


@pytest.mark.slow
def test_ignoring_that_animals_are_trap_happy_overstates_p0():
    """Recaptures have odds that are 1.5 to 3.3 times those of first captures."""
    fit = {"model.p0": "~ 1", "model.observation": "bernoulli"}
    result = study("multi-catch", fit, **{"model.observation": "single-catch"})
    assert sum("simulated as multi-catch" in finding for finding in result.findings()) == 1
    table = result.summary().set_index("parameter")
    assert table.loc["p0", "replicates"] == 4
    assert table.loc["p0", "mean"] > 0.15
    assert "beta_p0[b]" not in table.index
