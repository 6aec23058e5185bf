"""Observed points."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from jscr.components.density_formula import LogSurface
from jscr.mcmc.run import Run
from jscr.results.checks import Discrepancy, SurveyChecks, freeman_tukey, labelled_points
from jscr.results.correlogram import Correlogram
from jscr.results.replicates import Replicates
from jscr.results.summary import several
from jscr.space import quadrature
from jscr.space.grids import even_nodes
from jscr.surveys.point_pattern.problem import PointProblem

_NODES, _POINTS_PER_QUADRAT, _MAX_ACROSS = 40_000, 5, 20
_MAX_CHECKED = 200


class PointChecks(SurveyChecks[PointProblem]):
    sites = "points"
    maps_realized_density = False  # the points show all of it

    def poor_fit_remedy(self, failed: Sequence[Discrepancy]) -> str:
        return "Add to the density formula, and look for points that come in clusters."

    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]:
        if run.snapshots is None:
            return ()
        problem, space = self.problem, self.problem.space
        nodes, weights, pixel = even_nodes(space, _NODES)
        surface = LogSurface(problem.density, space.covariates_at(nodes, pixel))
        quadrat = self._quadrats(nodes)
        rng = np.random.default_rng([problem.config.sampler.seed, 2])
        real = np.bincount(self._quadrats(problem.places()), minlength=_MAX_ACROSS**2)
        title, thetas, both, kept = "Points by quadrat", self._thetas(run), [], []
        chains, draws = run.snapshots.draws["N"].shape
        chosen = run.snapshots.positions(_MAX_CHECKED)
        for chain, draw in itertools.product(range(chains), chosen):
            logs = surface(thetas[chain * draws + draw])
            masses = np.bincount(quadrat, weights * np.exp(logs - logs.max()), len(real))
            shares = masses / masses.sum()
            kept.append(simulated := rng.multinomial(problem.M, shares))
            both.append(freeman_tukey(title, real, simulated, problem.M * shares)[1:])
        inside = np.union1d(quadrat, np.flatnonzero(real))
        predicted = np.reshape(kept, (chains, len(chosen), -1))[..., inside]
        labels = list(map(str, inside + 1))
        replicates = Replicates("points", "quadrat", labels, real[inside], predicted)
        of_real, of_simulated = np.transpose(both)
        return (Discrepancy(title, of_real, of_simulated, replicates=replicates),)

    def log_likelihood(self, run: Run) -> xr.Dataset:
        if not self.has_pointwise_draws(run):
            return xr.Dataset()
        problem = self.problem
        nodes, weights, pixel = quadrature(problem.space)
        at_nodes = LogSurface(problem.density, problem.space.covariates_at(nodes, pixel))
        at_points = LogSurface(problem.density, problem.covariates())
        rows = [at_points(x) - logsumexp(at_nodes(x), b=weights) for x in self._thetas(run)]
        values = np.reshape(rows, (len(run.draws["N"]), -1, problem.M)).astype(np.float32)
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

    def _thetas(self, run: Run) -> list[dict[str, np.ndarray]]:
        """Of each snapshot, chain after chain."""
        assert run.snapshots is not None
        theta, shape = self.problem.theta_of(run.snapshots.draws), run.snapshots.draws["N"].shape
        return [{key: values[at] for key, values in theta.items()} for at in np.ndindex(shape)]

    def _quadrats(self, xy: np.ndarray) -> np.ndarray:
        across = int(np.clip(np.sqrt(self.problem.M / _POINTS_PER_QUADRAT), 2, _MAX_ACROSS))
        low, high = np.reshape(self.problem.space.geometry.bounds, (2, 2))
        steps = np.clip((xy - low) / (high - low) * across, 0, across - 1).astype(int)
        return steps[:, 0] * across + steps[:, 1]
