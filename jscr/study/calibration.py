"""Simulation-based calibration: with truths drawn from the priors, their ranks are uniform."""

import numpy as np
import pandas as pd
from scipy import stats

from jscr.study.setting import Setting

FALSE_ALARMS = 0.01  # the chance that a right fit fails, over all the quantities of one setting
_TESTS = ("p_shift", "p_spread", "p_shape")


def can_calibrate(setting: Setting) -> bool:
    """Whether all that has a prior was drawn from it. Known marks' m and points' N have none."""
    truth = setting.problem.config.truth
    no_prior = {"m"} if setting.sizes.marks == "known" else set()
    no_prior |= {"N", "D"} if setting.design.points else set()
    return bool(truth and truth.from_prior and set(truth.values) <= no_prior)


def calibration_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """Three tests of each setting and parameter, held together to FALSE_ALARMS by Bonferroni."""
    ranked = replicates[replicates["rank"].notna() & (replicates["parameter"] != "D")]
    table = pd.DataFrame(
        [
            (setting, name, len(ranks), *uniformity(ranks.to_numpy()))
            for (setting, name), ranks in ranked.groupby(["setting", "parameter"], sort=False)[
                "rank"
            ]
        ],
        columns=["setting", "parameter", "replicates", *_TESTS],
    )
    tests = len(_TESTS) * table.groupby("setting")["parameter"].transform("size")
    adjusted = np.minimum(table[list(_TESTS)].min(axis=1) * tests, 1)
    return table.assign(p_adjusted=adjusted, passed=adjusted > FALSE_ALARMS)


def uniformity(ranks: np.ndarray) -> tuple[float, float, float]:
    """p-values for a biased posterior, for one too wide or too narrow, and for any other flaw."""
    scores, count = stats.norm.ppf(ranks), len(ranks)
    squares, chi2 = (scores**2).sum(), stats.chi2(count)
    return (
        float(2 * stats.norm.sf(abs(scores.sum()) / np.sqrt(count))),
        float(2 * min(chi2.cdf(squares), chi2.sf(squares))),
        float(stats.kstest(ranks, "uniform").pvalue),
    )
