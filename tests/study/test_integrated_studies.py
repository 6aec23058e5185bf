"""Studies under the `integrated` sampler, with truths from the priors."""

import numpy as np
import pandas as pd
import pytest

import jscr
from jscr.surveys.traps.integrated import refining
from jscr.surveys.traps.spacing import GridPlan, Spacing
from tests.support.rank_checks import REPLICATES
from tests.support.small_studies import COUNTS
from tests.support.toy_models import lattice

pytestmark = pytest.mark.slow

IDENTIFIED = {"model.marks": "all", "sampler.algorithm": "integrated"}
PIXELS = pd.DataFrame(lattice(12, 12, 0.5, (-1.25, -1.25)), columns=["x", "y"])
ON_PIXELS = COUNTS | {"space": {"pixels": PIXELS, "pixel_size": 0.5}}


@pytest.mark.parametrize("config", [COUNTS, ON_PIXELS], ids=["continuous", "pixels"])
def test_the_ranks_are_uniform_and_vectorized_replicates_agree(config):
    settings = IDENTIFIED | {"study.replicates": REPLICATES // 2}
    result = jscr.study(config, settings=settings)
    assert result.calibration()["passed"].tolist() == [True] * 5
    assert result.summary()["not_converged"].max() <= REPLICATES / 40

    settings |= {"study.vectorize": True, "study.batch": 2, "study.replicates": 4}
    vectorized = jscr.study(config, settings=settings).replicates()
    both = vectorized.merge(result.replicates(), on=["replicate", "parameter"])
    assert len(both) == 4 * 6
    np.testing.assert_allclose(both["truth_x"], both["truth_y"], rtol=1e-5)
    errors = np.hypot(*(both[f"sd_{x}"] / np.sqrt(both[f"ess_{x}"]) for x in "xy"))
    assert ((both["mean_x"] - both["mean_y"]).abs() < 4.5 * errors).all()


def test_a_replicate_whose_grid_is_too_coarse_is_flagged(monkeypatch):
    monkeypatch.setattr(GridPlan, "first_spacing", lambda *_: Spacing(1.5, 2.0))
    monkeypatch.setattr(refining, "MAX_NODES", 4 * 16)
    result = jscr.study(COUNTS, settings=IDENTIFIED | {"study.replicates": 10})
    assert (result.replicates()["ess"] >= 100).sum() > 25
    assert result.summary()["not_converged"].min() > 5
