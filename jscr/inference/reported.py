"""From what the sampler draws to the quantities that are reported, by name."""

from typing import Any

import numpy as np

from jscr.inference.sweeper import Draw
from jscr.models.parameters import share_key
from jscr.models.population import expected_size
from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.problem import Parameter


class Reporter:
    def __init__(self, problem: AnyProblem, model: Any, chains: int, stream: int = 1) -> None:
        self._problem, self._model = problem, model
        seeds = np.random.SeedSequence([problem.config.sampler.seed, stream]).spawn(chains)
        self.generators = [np.random.default_rng(seed) for seed in seeds]
        has_marks = problem.marked_slots > 0
        self._by_design = int(model.marked.roster.by_design.sum()) if has_marks else 0

    def __call__(self, draw: Draw) -> dict[str, np.ndarray]:
        """Arrays of (chains, draws)."""
        problem, size, parameters = self._problem, draw.size.astype(np.int64), self._named(draw)
        sizes = {"N": size}
        if isinstance(problem, PlotProblem) and problem.phi:
            for at, label in enumerate(problem.survey.occasions):
                sizes[f"N[{label}]"] = draw.available[..., at].astype(np.int64)
        if problem.space:
            area = problem.space.area / problem.area_unit
            expected = self._expected_size(parameters, draw) if "psi" in parameters else size
            sizes |= {"D": size / area, "D_expected": expected / area}
        if problem.marks == "unknown":
            sizes["m"] = draw.marked.astype(np.int64)
        return sizes | parameters

    def _named(self, draw: Draw) -> dict[str, np.ndarray]:
        problem, theta = self._problem, dict(draw.theta)
        if "psi" not in theta and problem.psi in problem.parameters:
            theta["psi"] = self._psi_given(draw.marked, draw.unmarked)[..., None]
        parameters: dict[str, np.ndarray] = {}
        for parameter in problem.parameters:
            parameters.update(_entries(parameter, theta[parameter.name]))
        for factor in problem.classes.factors:
            shares = np.moveaxis(theta[share_key(factor)], -1, 0).astype(float)
            parameters.update(zip((f"share[{x}]" for x in factor.labels), shares, strict=True))
        return parameters

    def _psi_given(self, marked: np.ndarray, unmarked: np.ndarray) -> np.ndarray:
        abundance = self._model.abundance
        real = unmarked + marked * abundance.counts_marked
        idle = abundance.slots - unmarked - marked * (abundance.taken is not None)
        (a, b), chains = abundance.shapes, zip(self.generators, real, idle, strict=True)
        return np.stack([generator.beta(a + n, b + rest) for generator, n, rest in chains])

    def _expected_size(self, parameters: dict[str, np.ndarray], draw: Draw) -> np.ndarray:
        problem = self._problem
        if problem.shares_slots:
            apart = draw.marked * (problem.marking is None)
            return apart + (problem.M - apart) * parameters["psi"]
        reserved = 0 if problem.marks == "all" else problem.marked_slots
        chances = parameters["psi"], parameters.get("psi_marked", 1.0)
        return expected_size(problem.M, reserved, self._by_design, *chances)


def _entries(parameter: Parameter, values: np.ndarray) -> dict[str, np.ndarray]:
    """A fixed value is given exactly, not as float32 holds it."""
    columns = zip(parameter.names, parameter.priors, np.moveaxis(values, -1, 0), strict=True)
    return {
        name: column.astype(float) if prior.fixed is None else np.full(column.shape, prior.fixed)
        for name, prior, column in columns
    }
