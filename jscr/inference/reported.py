"""From what the sampler draws to the quantities that are reported, by name."""

import numpy as np

from jscr.inference.advance import Draw
from jscr.models import Model
from jscr.models.parameters import share_key
from jscr.models.population import expected_size
from jscr.problem import Parameter, Problem


class Reporter:
    def __init__(self, problem: Problem, model: Model, chains: int, stream: int = 1) -> None:
        self._problem, self._abundance = problem, model.abundance
        self._by_design = int(model.marked.roster.by_design.sum()) if model.marked else 0
        seeds = np.random.SeedSequence([problem.config.sampler.seed, stream]).spawn(chains)
        self._generators = [np.random.default_rng(seed) for seed in seeds]

    def __call__(self, draw: Draw) -> dict[str, np.ndarray]:
        """Arrays of (chains, draws)."""
        problem, theta = self._problem, dict(draw.theta)
        if "psi" not in theta:
            theta["psi"] = self._psi_given(draw.unmarked)[..., None]
        parameters: dict[str, np.ndarray] = {}
        for parameter in problem.parameters:
            parameters.update(_named(parameter, theta[parameter.name]))
        for factor in problem.classes.factors:
            shares = np.moveaxis(theta[share_key(factor)], -1, 0).astype(float)
            parameters.update(zip((f"share[{x}]" for x in factor.labels), shares, strict=True))
        size, area = (
            (draw.marked + draw.unmarked).astype(np.int64),
            problem.space.area / problem.area_unit,
        )
        marked = {"m": draw.marked.astype(np.int64)} if problem.marks == "unknown" else {}
        expected = self._expected_size(parameters)
        return {"N": size, "D": size / area, "D_expected": expected / area, **marked, **parameters}

    def _psi_given(self, size: np.ndarray) -> np.ndarray:
        assert self._abundance is not None
        assert self._abundance.shapes is not None
        (a, b), slots = self._abundance.shapes, self._abundance.slots
        pairs = zip(self._generators, size, strict=True)
        return np.stack([generator.beta(a + n, b + (slots - n)) for generator, n in pairs])

    def _expected_size(self, parameters: dict[str, np.ndarray]) -> np.ndarray:
        problem = self._problem
        apart = 0 if problem.marks == "all" else problem.marked_slots
        chances = parameters["psi"], parameters.get("psi_marked", 1.0)
        return expected_size(problem.M, apart, self._by_design, *chances)


def _named(parameter: Parameter, values: np.ndarray) -> dict[str, np.ndarray]:
    """A fixed value is given exactly, not as float32 holds it."""
    columns = zip(parameter.names, parameter.priors, np.moveaxis(values, -1, 0), strict=True)
    return {
        name: column.astype(float) if prior.fixed is None else np.full(column.shape, prior.fixed)
        for name, prior, column in columns
    }
