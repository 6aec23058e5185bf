"""Reasons to doubt a maximum."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jscr.faults import listing
from jscr.ml.maximizing import Maximum
from jscr.results.families import family_of
from jscr.results.warnings.buffer import edge_warnings
from jscr.results.warnings.warning import FitWarning

_WIDEST = 1_000  # the ratio of the ends of an interval that still says something


def doubts(maximum: Maximum, summary: pd.DataFrame) -> Iterator[FitWarning]:
    problem, summit, family = maximum.problem, maximum.summit, family_of(maximum.problem)
    if maximum.out_of_time:
        undone = "checked its grid" if summit.reached else "reached the peak"
        yield FitWarning(
            "out_of_time",
            f"The search used up its time before it had {undone}.",
            "Raise or remove [sampler] max_seconds.",
        )
    elif not summit.reached or np.isnan(summit.covariance).any():
        yield FitWarning(
            "no_maximum",
            "The likelihood has no clear peak, so these are not reliable estimates.",
            "Some parameter is at the end of its range, or the data cannot tell it from another. "
            "Simplify the formulas, or fit by MCMC with informative priors.",
        )
    elif not maximum.grid_settled:
        yield FitWarning(
            "grid_too_coarse",
            f"With {maximum.nodes:,} nodes, halving the grid still moved the estimates.",
            "Leave out the parts of the state space that are far from every trap.",
        )
    if not family.information(None):
        lack = "No animal was recorded at more than one place."
        remedy = "Fix sigma under [priors], from home ranges measured elsewhere, or add telemetry."
        yield FitWarning("N_not_identified", f"N is not identified by the data. {lack}", remedy)
    positive = summary[(summary["lower"] >= 0) & ~summary.index.str.startswith("beta_")]
    if len(vague := positive.index[positive["upper"] > _WIDEST * positive["lower"]]):
        yield FitWarning(
            "wide_interval",
            f"The data say too little about {listing(vague)} for a Wald interval to hold.",
            "Simplify the formulas, or fit by MCMC.",
        )
    yield from edge_warnings(
        problem, {str(n): np.array([x]) for n, x in summary["estimate"].items()}
    )
