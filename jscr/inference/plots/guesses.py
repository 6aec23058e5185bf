"""A sampler for a problem, with starting values that rest on its design and priors alone."""

import numpy as np

from jscr.inference.plain import plausible
from jscr.inference.plots.sampler import PlotSampler
from jscr.models.plots.model import build_plot_model
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.scales import Scales

_SPREAD = 0.5  # of the starts, in the unconstrained coordinates


def build_plot_sampler(problem: PlotProblem, continuous: str, fuse: bool) -> PlotSampler:
    """Its leaves are NumPy arrays, until `on_device`. It serves any counts of the same design."""
    model, data = build_plot_model(problem), problem.config.data
    usual = {
        "tau": Scales(problem.survey, problem.space, data.units).length[0],
        "sigma": max(data.bands or (0,)) / 2,
        **dict.fromkeys(("p", "phi", "psi"), 0.5),
    }
    guess = {
        p.name: np.array([plausible(usual.get(p.name, 0.0), prior) for prior in p.priors])
        for p in model.layout.parameters
    }
    predictors = filter(None, (problem.detection, problem.phi))
    columns = {p.coefficients.name: p.matrix.T for p in predictors if p.coefficients}
    if model.ground.columns is not None:
        columns["beta_density"] = np.asarray(model.ground.columns)
    spread = [
        _SPREAD / max(np.abs(columns[p.name][at]).max(), 1) if p.name in columns else _SPREAD
        for p in model.layout.parameters
        for at, prior in enumerate(p.priors)
        if prior.fixed is None
    ]
    return PlotSampler(model, guess, np.array(spread, float), continuous, fuse)
