"""The survey, the model and the run, as short labelled lines."""

from jscr.inference.run import Run
from jscr.problem import Problem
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
_MARKS = {
    "none": "no animal is identified",
    "all": "every animal is identified",
    "known": "some animals, a known number",
    "unknown": "some animals, an unknown number",
}


def section(material: Material) -> Shown:
    run, problem = material.run, material.run.problem
    facts = {
        "Survey and model": _survey_facts(problem),
        "Sampling": _sampling_facts(run),
        "Priors": prior_texts(problem),
    }
    return {"facts": facts, "choices": problem.choices, "config": problem.config.to_toml()}


def _survey_facts(problem: Problem) -> dict[str, str]:
    survey, config = problem.survey, problem.config
    area = readable(problem.space.area / problem.area_unit, 4)
    counted = {
        "Traps": len(survey.traps),
        "Occasions": len(survey.occasions),
        "Unmarked records": 0 if survey.counts is None else survey.counts.sum(),
        "Marked animals listed": len(survey.individuals),
        "Identified records": survey.encounters.count.sum(),
        "Unidentified records": 0 if survey.unidentified is None else survey.unidentified.sum(),
        "Telemetry fixes": len(survey.fixes.xy),
    }
    formulas = {
        name: getattr(config.model, name) for name in ("density", "sigma", "lam0", "p0", "c")
    }
    return {
        **{label: f"{count:,.0f}" for label, count in counted.items() if count},
        "State space": f"{problem.space.kind}, {area} {'km²' if config.data.units else 'units²'}",
        "Observation": problem.observation,
        "Marks": _MARKS[problem.marks],
        "M": f"{problem.M:,}",
        **{name: formula for name, formula in formulas.items() if formula},
        **(
            {"Detection from": "marked animals only"}
            if config.model.detection_from == "marked"
            else {}
        ),
    }


def _sampling_facts(run: Run) -> dict[str, str]:
    chains, draws = run.draws["N"].shape
    seconds = sum(run.seconds.get(phase, 0) for phase in ("warmup", "sampling"))
    return {
        "Ended": _ENDINGS[run.ending],
        "Algorithm": f"{run.algorithm}, with {run.continuous}",
        "Device": f"{run.device}, {run.precision}",
        "Chains": f"{chains:,}",
        "Draws a chain": f"{draws:,}",
        "Sweeps a draw": f"{run.thin:,}",
        "Sweeps in all": f"{run.sweeps:,}",
        "Time sampling": f"{readable(seconds, 2)} s",
        "Seed": str(run.problem.config.sampler.seed),
    }
