"""Each replicate's verdict and warnings, and how often each occurs in a setting.

A replicate keeps no animals, so it has no posterior predictive checks and never raises `poor_fit`.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from jscr.components.parameters import base_name
from jscr.mcmc.run import Ending, Sample
from jscr.mcmc.traced_fit import Schedule, TracedFit
from jscr.results.evidence import Findings
from jscr.results.verdict import LEVELS, FitWarning, verdict_on
from jscr.results.warnings import Mixing, chain_warnings, model_warnings
from jscr.surveys import kind_of

NOT_JUDGED = {"verdict": "", "warnings": "", "minor_warnings": "", "shift": math.nan}
_UNSETTLED = FitWarning("not_converged", "The grid or the cut's inner runs fell short.", "")


def judged(sample: Sample, schedule: Schedule, fitted: TracedFit) -> dict[str, Any]:
    """The columns of replicates.csv. The sample's problem has the replicate's records."""
    checks, ess = kind_of(sample.problem.config).checks(sample.problem), float(fitted.ess)
    mixing = Mixing(pd.Series([ess]), pd.Series([float(fitted.r_hat)]))
    ending: Ending = "fixed"
    if schedule.min_ess:
        ending = "converged" if ess >= schedule.min_ess else "max_seconds"
    warnings = [
        *chain_warnings(ending, mixing),
        *[_UNSETTLED] * (not fitted.settled),
        *model_warnings(sample, checks, Findings.of(sample, checks, ess, predictive=())),
    ]
    return {
        "verdict": verdict_on(warnings).level,
        "warnings": " ".join(x.code for x in warnings),
        "minor_warnings": " ".join(x.code for x in warnings if x.severity == "minor"),
        "shift": max((x.shift for x in warnings if x.shift is not None), default=math.nan),
    }


def has_code(codes: pd.Series, code: str) -> pd.Series:
    return codes.str.split().map(lambda own: code in own).astype(bool)


def verdict_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting and each verdict or code that it has, with N's coverage there."""
    columns = ["setting", "finding", "replicates", "share", "coverage"]
    if "verdict" not in replicates:
        return pd.DataFrame(columns=columns)
    sizes = replicates[replicates["verdict"].isin(LEVELS)]
    sizes = sizes[sizes["parameter"].map(base_name) == "N"].dropna(subset="truth")
    covered = (sizes["q2.5"] <= sizes["truth"]) & (sizes["truth"] <= sizes["q97.5"])
    of_each = {"covered": "mean", "verdict": "first", "warnings": "first"}
    each = sizes.assign(covered=covered).groupby(["setting", "replicate"]).agg(of_each)
    rows = []
    for setting, own in each.groupby("setting"):
        codes = sorted(set(" ".join(own["warnings"]).split()))
        found: dict[str, pd.Series] = {level: own["verdict"] == level for level in LEVELS}
        found |= {code: has_code(own["warnings"], code) for code in codes}
        rows += [
            (setting, name, int(has.sum()), has.mean(), np.mean(own["covered"][has]))
            for name, has in found.items()
            if has.any()
        ]
    return pd.DataFrame(rows, columns=columns)
