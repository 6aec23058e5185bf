"""Observed points."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from jscr.mcmc.run import Run
from jscr.results.checks import Discrepancy, SurveyChecks, freeman_tukey, labelled_points
from jscr.results.correlogram import Correlogram
from jscr.results.summary import several
from jscr.space import quadrature
from jscr.space.grids import even_nodes
from jscr.surveys.point_pattern.problem import PointProblem

_NODES, _POINTS_PER_QUADRAT, _MAX_ACROSS = 40_000, 5, 20
_MAX_CHECKED = 200


class PointChecks(SurveyChecks[PointProblem]):
    sites = "points"
    maps_realized_density = False  # the points show all of it
    poor_fit_remedy = "Add to the density formula, and look for points that come in clusters."

    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]:
        if run.snapshots is None:
            return ()
        problem, space = self.problem, self.problem.space
        nodes, weights, pixel = even_nodes(space, _NODES)
        matrix = problem.density.design.matrix(space.covariates_at(nodes, pixel))
        quadrat = self._quadrats(nodes)
        rng = np.random.default_rng([problem.config.sampler.seed, 2])
        real = np.bincount(self._quadrats(problem.places()), minlength=_MAX_ACROSS**2)
        title, betas, both = "Points by quadrat", self._coefficients(run), []
        betas = betas.reshape(-1, betas.shape[-1])
        for beta in betas[:: -(-len(betas) // _MAX_CHECKED)]:
            logs = matrix @ beta
            masses = np.bincount(quadrat, weights * np.exp(logs - logs.max()), len(real))
            shares = masses / masses.sum()
            simulated = rng.multinomial(problem.M, shares)
            both.append(freeman_tukey(title, real, simulated, problem.M * shares)[1:])
        return (Discrepancy(title, *np.transpose(both)),)

    def log_likelihood(self, run: Run) -> xr.Dataset:
        if not self.has_pointwise_draws(run):
            return xr.Dataset()
        problem, betas = self.problem, self._coefficients(run)
        nodes, weights, pixel = quadrature(problem.space)
        matrix = problem.density.design.matrix(problem.space.covariates_at(nodes, pixel))
        log_totals = np.apply_along_axis(lambda x: logsumexp(matrix @ x, b=weights), -1, betas)
        values = (betas @ problem.columns().T - log_totals[..., None]).astype(np.float32)
        labels, xy = {"number": np.array(problem.survey.traps)}, problem.survey.xy
        points = labelled_points("points", values, labels, "one point", False, xy, problem.survey)
        return xr.Dataset({"points": points})

    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        return ("the points themselves, which are all of the animals",)

    def facts(self) -> dict[str, str]:
        problem, space = self.problem, f"{self.problem.space.kind}, {self.area_text()}"
        return {"Points": f"{problem.M:,}", "State space": space, **problem.config.model.formulas}

    def sentences(self) -> Iterator[str]:
        yield (
            f"We fitted a binomial point process (Royle et al. 2014) to "
            f"{several(self.problem.M, 'known location')}, with a log-linear density over "
            f"{self.area_text()}."
        )
        yield from self.covariate_sentences()

    def _coefficients(self, run: Run) -> np.ndarray:
        assert run.snapshots is not None
        names = self.problem.density.coefficients.names
        return np.stack([run.snapshots.draws[name] for name in names], -1)

    def _quadrats(self, xy: np.ndarray) -> np.ndarray:
        across = int(np.clip(np.sqrt(self.problem.M / _POINTS_PER_QUADRAT), 2, _MAX_ACROSS))
        low, high = np.reshape(self.problem.space.geometry.bounds, (2, 2))
        steps = np.clip((xy - low) / (high - low) * across, 0, across - 1).astype(int)
        return steps[:, 0] * across + steps[:, 1]
