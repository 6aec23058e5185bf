"""The input and output formats that all the peers share: a survey, and one chain's results."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jscr.surveys.traps.problem import TrapProblem

# Every peer has these written into its model. The flat prior of sigma comes from the survey.
PRIORS = {"lam0": "Uniform(0, 5)", "psi": "Beta(1, 1)"}
SLOPE_PRIOR = "Normal(0, 3)"
BURN_IN = 0.1  # of a peer's iterations


@dataclass(frozen=True)
class Course:
    model: str  # "counts", "resight" or "pixels"
    M: int
    sigma_max: float
    bounds: tuple[float, float, float, float]  # left, bottom, right, top
    traps: np.ndarray
    effort: np.ndarray  # by trap
    counts: np.ndarray  # by trap
    records: np.ndarray  # (listed animals, traps)
    pixels: np.ndarray  # their midpoints, which fill the bounds, sorted by x and then y
    cover: np.ndarray

    @classmethod
    def of(cls, problem: TrapProblem) -> "Course":
        survey, space, seen = problem.survey, problem.space, problem.survey.encounters
        records = np.zeros((len(survey.individuals), len(survey.traps)), int)
        np.add.at(records, (seen.individual, seen.trap), seen.count)
        pixels, cover = np.zeros((0, 2)), np.zeros(0)
        if problem.marks == "all":
            table = problem.config.space.pixels.sort_values(["x", "y"])  # type: ignore[union-attr]
            pixels, cover = table[["x", "y"]].to_numpy(), table["cover"].to_numpy()
        return cls(
            model={"none": "counts", "known": "resight", "all": "pixels"}[problem.marks],
            M=problem.M,
            sigma_max=problem.sigma.baseline.priors[0].bounds[1],
            bounds=space.geometry.bounds,
            traps=survey.xy,
            effort=survey.effort.sum(1),
            counts=records.sum(0) * 0 if survey.counts is None else survey.counts.sum(1),
            records=records,
            pixels=pixels,
            cover=cover,
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("N", "sigma", "lam0", *["beta"] * (self.model == "pixels"))

    def squared_distances(self) -> np.ndarray:
        """The squared distance from each pixel to each trap."""
        return ((self.pixels[:, None] - self.traps) ** 2).sum(-1)

    def first_centers(self, seed: int) -> np.ndarray:
        """Starting centres: the mean location of an animal's records, or else a uniform draw."""
        centers = np.random.default_rng(seed).uniform(self.bounds[:2], self.bounds[2:], (self.M, 2))
        (seen,) = np.nonzero(self.records.any(1))
        centers[seen] = self.records[seen] @ self.traps / self.records[seen].sum(1, keepdims=True)
        return centers


class Lap(NamedTuple):
    """One chain. The draws exclude warm-up; `seconds` and `cpu_seconds` exclude compilation."""

    draws: dict[str, np.ndarray]
    warm_up: float  # its share of the iterations
    setup_seconds: float
    seconds: float
    cpu_seconds: float
    peak_gb: float
