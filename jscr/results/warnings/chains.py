"""Whether the chains ran long enough, and agree."""

from collections.abc import Iterator

import pandas as pd

from jscr.inference.diagnostics import MAX_R_HAT
from jscr.inference.run import Run
from jscr.results.warnings.warning import FitWarning

# Below this, the ends of a 95% interval and R-hat itself are unreliable.
USABLE_ESS = 400

_EARLY_ENDINGS = {
    "interrupted": (
        "interrupted",
        "The run was interrupted before it had finished.",
        "Take these results as a first look, and go on to the end with --resume.",
    ),
    "max_seconds": (
        "out_of_time",
        "The run used up its time before it had finished.",
        "Go on with --resume, and raise or remove [sampler] max_seconds.",
    ),
    "stalled": (
        "stalled",
        "The chains stopped gaining effective samples, so the run was ended.",
        "The data may say too little about some parameter. Give sigma an informative prior, "
        "such as one from home-range sizes, or simplify the formulas.",
    ),
}


def chain_warnings(run: Run, summary: pd.DataFrame) -> Iterator[FitWarning]:
    ess, r_hat = _figures(summary)
    if run.ending in _EARLY_ENDINGS:
        code, message, remedy = _EARLY_ENDINGS[run.ending]
        yield FitWarning(code, f"{message} {_least_ess(ess)}".strip(), remedy)
    elif run.ending == "fixed" and ess.min() < USABLE_ESS:
        yield FitWarning(
            "low_ess",
            f"The run was too short for reliable intervals, which need an effective sample size "
            f"of about {USABLE_ESS}. {_least_ess(ess)}",
            "Raise [sampler] draws, or give min_ess in place of warmup and draws.",
        )
    if r_hat.max() > MAX_R_HAT:
        yield _disagreement(r_hat)
    if run.divergences:
        yield FitWarning(
            "divergences",
            f"NUTS diverged in {run.divergences:,} of its steps after warm-up, so it may have "
            "missed part of the posterior.",
            "Scale the covariates, tighten very wide priors or lengthen the warm-up, and see "
            "whether the estimates move.",
        )


def well_mixed(summary: pd.DataFrame) -> bool:
    ess, r_hat = _figures(summary)
    return bool((ess >= USABLE_ESS).all() and (r_hat <= MAX_R_HAT).all())


def _figures(summary: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Of what is not constant. An ESS that could not be measured counts as 0."""
    varying = summary[summary["sd"] != 0]
    return varying["ess_bulk"].fillna(0), varying["r_hat"].dropna()


def _least_ess(ess: pd.Series) -> str:
    if ess.empty:
        return ""
    return f"The least effective sample size is {ess.min():,.0f}, for {ess.idxmin()}."


def _disagreement(r_hat: pd.Series) -> FitWarning:
    others = int((r_hat > MAX_R_HAT).sum()) - 1
    more = f" It is too high for {others} more of the parameters." if others else ""
    return FitWarning(
        "chains_disagree",
        f"The chains disagree about {r_hat.idxmax()}: its R-hat is {r_hat.max():.3f}, and should "
        f"be at most {MAX_R_HAT}.{more}",
        "Sample for longer. If the traces in the report stay apart, give the parameter an "
        "informative prior.",
    )
