"""The survey, the model and the run, as short labelled lines."""

from jscr.inference.run import Run
from jscr.results.families import family_of
from jscr.results.report.material import Material, Shown
from jscr.results.report.priors import prior_texts
from jscr.results.rounding import readable

_ENDINGS = {
    "converged": "the target was reached",
    "fixed": "at the length that was asked for",
    "max_seconds": "time ran out",
    "interrupted": "it was interrupted",
    "stalled": "the chains stopped gaining",
}


def section(material: Material) -> Shown:
    run, problem = material.run, material.run.problem
    facts = {
        "Survey and model": family_of(problem).facts(),
        "Sampling": _sampling_facts(run),
        "Priors": prior_texts(problem),
    }
    return {"facts": facts, "choices": problem.choices, "config": problem.config.to_toml()}


def _sampling_facts(run: Run) -> dict[str, str]:
    chains, draws = run.draws["N"].shape
    seconds = sum(run.seconds.get(phase, 0) for phase in ("warmup", "sampling"))
    return {
        "Ended": _ENDINGS[run.ending],
        "Algorithm": f"{run.algorithm}, with {run.continuous}",
        **({"M": f"{run.problem.M:,}"} if run.problem.psi in run.problem.parameters else {}),
        "Device": f"{run.device}, {run.precision}",
        "Chains": f"{chains:,}",
        "Draws a chain": f"{draws:,}",
        "Sweeps a draw": f"{run.thin:,}",
        "Sweeps in all": f"{run.sweeps:,}",
        "Time sampling": f"{readable(seconds, 2)} s",
        "Seed": str(run.problem.config.sampler.seed),
    }
