"""jscr against the compiled textbook sampler, on one count survey, one after the other.

The figure is ESS per CPU second, for the lowest of N, sigma and lam0, warm-up included.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks.examples import example
from benchmarks.measures import Row, apart, time_fit
from benchmarks.peers import textbook
from benchmarks.peers.course import PRIORS, Course
from jscr.mcmc.diagnostics import convergence
from jscr.problem.problem import Problem
from jscr.surveys import load_problem
from jscr.surveys.traps.problem import TrapProblem

_SECONDS_TO_TIME, _SECONDS_TO_MEASURE = 10, 300
_PARULA_ITERATIONS_PER_ESS = 2630  # from runs of about a million, and good to about 15%
_SETTINGS = {f"priors.{name}": prior for name, prior in PRIORS.items()}


def textbook_speed(problem: TrapProblem, iterations_per_ess: float | None) -> float:
    """ESS per CPU second. Iterations per ESS do not depend on the machine, and may be given."""
    sigma = problem.sigma.baseline.priors[0]
    plain = (
        problem.marks,
        problem.config.model.observation,
        problem.space.kind,
        len(problem.parameters),
    )
    if plain != ("none", "poisson", "rectangle", 3):
        raise SystemExit("The race is of Poisson counts in a rectangle, and no more.")
    if sigma.family != "Uniform" or sigma.bounds[0]:
        raise SystemExit('The textbook sampler needs a flat prior: sigma = "Uniform(0, 500)".')
    seconds = _SECONDS_TO_TIME if iterations_per_ess else _SECONDS_TO_MEASURE
    lap = textbook.lap(Course.of(problem), 1, seconds)
    if iterations_per_ess:
        return len(lap.draws["N"]) / (1 - lap.warm_up) / iterations_per_ess / lap.cpu_seconds
    return convergence({name: x[None] for name, x in lap.draws.items()}).ess / lap.cpu_seconds


def compared(problem: Problem, iterations_per_ess: float | None, device: str = "cpu") -> Row:
    assert isinstance(problem, TrapProblem)
    theirs = textbook_speed(problem, iterations_per_ess)
    ours = apart(time_fit, problem, min_ess=4000, device=device)["ess_per_cpu_second"]
    speeds = {"jscr_ess_per_cpu_second": ours, "textbook_ess_per_cpu_second": theirs}
    return speeds | {"ratio": ours / theirs}


def race(device: str) -> Iterator[Row]:
    parula = load_problem(example("parula"), _SETTINGS)
    yield {"survey": "parula"} | compared(parula, _PARULA_ITERATIONS_PER_ESS, device)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.race", description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--iterations-per-ess", type=float, help="the textbook sampler's, if known")
    arguments = parser.parse_args()
    row = compared(load_problem(arguments.config, _SETTINGS), arguments.iterations_per_ess)
    for name, value in row.items():
        print(f"{name}: {value:.3g}")


if __name__ == "__main__":
    main()
