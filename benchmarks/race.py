"""jscr against the compiled textbook sampler, on one count survey, one after the other.

The figure is ESS per CPU second, for the lowest of N, sigma and lam0, warm-up included.
Then the whole command is timed, from a cold start and with a warm cache.
"""

import argparse
from pathlib import Path

from benchmarks.measures import Row, apart, time_fit
from benchmarks.peers import textbook
from benchmarks.peers.course import PRIORS, Course
from benchmarks.recording import record
from benchmarks.starting import starts
from jscr.mcmc.diagnostics import convergence
from jscr.surveys import load_problem
from jscr.surveys.traps.problem import TrapProblem

_SECONDS_TO_TIME, _SECONDS_TO_MEASURE = 10, 300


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


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.race", description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--iterations-per-ess", type=float, help="the textbook sampler's, if known")
    arguments = parser.parse_args()
    problem = load_problem(arguments.config, {f"priors.{k}": v for k, v in PRIORS.items()})
    assert isinstance(problem, TrapProblem)
    theirs = textbook_speed(problem, arguments.iterations_per_ess)
    ours = apart(time_fit, problem, min_ess=4000)["ess_per_cpu_second"]
    row: Row = {"jscr_ess_per_cpu_second": ours, "textbook_ess_per_cpu_second": theirs}
    path = arguments.config.resolve()
    name = path.parent.name if path.stem == "config" else path.stem
    record(f"race-{name}", [{"survey": name} | row | {"ratio": ours / theirs}])
    record(f"starts-{name}", list(starts(path)))


if __name__ == "__main__":
    main()
