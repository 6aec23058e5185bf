"""Which sampler serves a problem. `auto` is a fixed rule; docs/benchmarks.md has its grounds."""

from dataclasses import dataclass

import numpy as np

from jscr.faults import refusal
from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Problem
from jscr.space import quadrature

TILED_FROM_TRAPS = 1_500  # on a CPU
_NUTS_FROM_PARAMETERS = 8
# float32 keeps a log-likelihood of this size to about 0.01.
_MAX_RECORDS_IN_FLOAT32 = 30_000
_MAX_POINTS_IN_FLOAT32 = 3_000  # each multiplies the rounding of one integral


@dataclass(frozen=True)
class Plan:
    algorithm: str
    continuous: str
    precision: str

    @classmethod
    def of(cls, problem: AnyProblem, platform: str) -> "Plan":
        with problem.config.locating():
            algorithm = _algorithm(problem, platform)
            return cls(algorithm, _continuous(problem), _precision(problem, algorithm, platform))


def _algorithm(problem: AnyProblem, platform: str) -> str:
    if not isinstance(problem, Problem):
        return "paths" if isinstance(problem, PlotProblem) else "points"
    wanted, unmarked = problem.config.sampler.algorithm, problem.marks != "all"
    remedy = 'Set algorithm = "latent" or "auto".'
    if wanted == "marginal" and not unmarked:
        fault = "The marginal sampler is for unmarked animals, and here every animal is identified."
        raise refusal("[sampler] algorithm", fault, remedy)
    needs_latent = None
    if unmarked and "bernoulli" in problem.observations:
        needs_latent = "cannot serve unmarked bernoulli counts, whose rates do not add up"
    elif problem.config.output.histories:
        needs_latent = "draws no encounter histories, which [output] histories asks for"
    if needs_latent and wanted in ("marginal", "tiled"):
        raise refusal("[sampler] algorithm", f"The {wanted} sampler {needs_latent}.", remedy)
    if wanted != "auto":
        return wanted
    if needs_latent:
        return "latent"
    if len(problem.survey.traps) >= TILED_FROM_TRAPS:
        return "tiled"
    if not unmarked:
        return "latent"
    return "marginal" if platform == "cpu" else "tiled"


def _continuous(problem: AnyProblem) -> str:
    """Scalar steps are cheaper, until parameters are many or, as coefficients are, correlated."""
    wanted = problem.config.sampler.continuous
    if wanted != "auto":
        return wanted
    free = {p.name: sum(prior.fixed is None for prior in p.priors) for p in problem.parameters}
    coefficients = sum(count for name, count in free.items() if name.startswith("beta_"))
    # A density's coefficient has no intercept to be correlated with.
    correlated = coefficients > min(free.get("beta_density", 0), 1)
    return "nuts" if correlated or sum(free.values()) >= _NUTS_FROM_PARAMETERS else "metropolis"


def _precision(problem: AnyProblem, algorithm: str, platform: str) -> str:
    wanted = problem.config.sampler.precision
    if wanted == "float64" and platform == "tpu":
        raise refusal("[sampler] precision", "A TPU has no float64.", 'Set precision = "float32".')
    if wanted != "float64" and _density_needs_float64(problem):
        if wanted == "auto" and platform != "tpu":
            return "float64"
        raise refusal(
            "[model] density",
            "In float32 this formula is lost to rounding, because x and y are so large.",
            'Use scale(x) and scale(y) in it, or set [sampler] precision = "float64".',
        )
    if wanted != "auto":
        return wanted
    if isinstance(problem, PointProblem):
        return "float64" if problem.M > _MAX_POINTS_IN_FLOAT32 and platform != "tpu" else "float32"
    counts = problem.survey.counts
    by_trap = np.zeros(1) if counts is None else counts.sum(1, dtype=float)
    # `marginal` compares totals. The others subtract trap by trap, so errors add in quadrature.
    size = by_trap.sum() if algorithm == "marginal" else np.linalg.norm(by_trap)
    return "float64" if size > _MAX_RECORDS_IN_FLOAT32 and platform != "tpu" else "float32"


def _density_needs_float64(problem: AnyProblem) -> bool:
    space, density = problem.space, problem.density
    if (
        not (density and space)
        or space.categorical
        or not {"x", "y"} & set(density.design.variables)
    ):
        return False
    points, _, pixel = quadrature(space)
    exact = density.design.encode(space.covariates_at(points, pixel))
    rounded = {**exact, **{key: exact[key].astype(np.float32) for key in {"x", "y"} & set(exact)}}
    columns = density.design.evaluate(exact)
    errors = density.design.evaluate(rounded).astype(np.float32) - columns
    # Columns such as x and x squared may be nearly collinear: what counts is their difference.
    whitening = np.linalg.pinv(np.linalg.qr((columns - columns.mean(0)) / columns.std(0), mode="r"))
    return bool(np.linalg.norm((errors / columns.std(0)) @ whitening, axis=0).max() > 1e-3)
