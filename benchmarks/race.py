"""jscr against the compiled textbook sampler, on one count survey, one after the other.

The figure is effective samples a CPU second, for the worst of N, sigma and lam0, warm-up included.
"""

import argparse
import io
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measures import Row, apart, time_fit
from benchmarks.recording import record
from jscr.inference.diagnostics import convergence
from jscr.problem import Problem, load_problem

# The textbook sampler knows no other priors, so both get these.
_SETTINGS = {"priors.lam0": "Uniform(0, 5)", "priors.psi": "Beta(1, 1)"}
_ITERATIONS_TO_TIME, _ITERATIONS_TO_MEASURE = 20_000, 500_000


def textbook_speed(problem: Problem, iterations_per_ess: float | None) -> float:
    """Iterations for each effective sample belong to the algorithm, so they need measuring once."""
    survey, (x0, y0, x1, y1) = problem.survey, problem.space.geometry.bounds
    sigma = problem.sigma.baseline.priors[0]
    plain = (problem.marks, problem.observation, problem.space.kind, len(problem.parameters))
    if plain != ("none", "poisson", "rectangle", 3) or survey.counts is None:
        raise SystemExit("The textbook sampler takes Poisson counts in a rectangle, and no more.")
    if sigma.family != "Uniform" or sigma.bounds[0]:
        raise SystemExit('The textbook sampler needs a flat prior: sigma = "Uniform(0, 500)".')
    traps = np.column_stack([survey.xy, survey.counts.sum(1), survey.effort.sum(1)])
    lines = "\n".join(" ".join(map(str, trap)) for trap in traps)
    iterations = _ITERATIONS_TO_TIME if iterations_per_ess else _ITERATIONS_TO_MEASURE
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "textbook", Path(__file__).with_name("textbook.c")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-lm", "-o", program], check=True)
        words = program, problem.M, iterations, 1, sigma.bounds[1], x0, x1, y0, y1
        before = _cpu_of_children()
        draws = subprocess.check_output(list(map(str, words)), input=lines, text=True)
        seconds = _cpu_of_children() - before
    if iterations_per_ess:
        return iterations / iterations_per_ess / seconds
    columns = np.loadtxt(io.StringIO(draws))[iterations // 20 :].T
    return convergence({str(at): column[None] for at, column in enumerate(columns)}).ess / seconds


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.race", description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--iterations-per-ess", type=float, help="the textbook sampler's, if known")
    arguments = parser.parse_args()
    problem = load_problem(arguments.config, _SETTINGS)
    assert isinstance(problem, Problem)
    textbook = textbook_speed(problem, arguments.iterations_per_ess)
    ours = apart(time_fit, problem, min_ess=4000)["ess_a_cpu_second"]
    row: Row = {"jscr_ess_a_cpu_second": ours, "textbook_ess_a_cpu_second": textbook}
    path = arguments.config.resolve()
    name = path.parent.name if path.stem == "config" else path.stem
    record(f"race-{name}", [row | {"ratio": ours / textbook}])


if __name__ == "__main__":
    main()
