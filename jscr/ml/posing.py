"""The problem whose likelihood is maximized: the config's, less its priors and its M."""

from dataclasses import replace
from typing import Any

from jscr.config import Config, Prior
from jscr.config.prior_entries import RANGES, family_of
from jscr.config.sections import Sampler
from jscr.faults import refusal
from jscr.problem.families import build_problem
from jscr.problem.idle_settings import given, idle_in_sampling, no_effect
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Problem

Posed = Problem | PointProblem

_OF_THE_PRIORS = ("The prior of", "M is")
_OF_THE_SAMPLER = tuple(key for key in Sampler.model_fields if key not in ("device", "max_seconds"))
_OF_THE_DRAWS = ("centers", "histories", "check_draws")


def likelihood_problem(config: Config) -> Posed:
    """A number in `[priors]` still fixes its parameter.

    The others get the default priors. Those are never evaluated, but their supports are the
    parameters' whole ranges, which makes the coordinates logs and logits.
    """
    fixed = {
        name: value
        for name, value in config.priors.items()
        if family_of(name) in RANGES and name != "psi" and Prior.parse(value).fixed is not None
    }
    of_traps = not config.model.in_plots and config.data.points is None
    bare = config.with_settings(
        {f"priors.{name}": None for name in config.priors} | {"model.M": None}
    )
    bare = bare.with_keys({"priors": fixed})
    # psi has no part in the likelihood, and fixing it leaves it no coordinate.
    problem = build_problem(bare.with_keys({"priors": {"psi": 0.5}}) if of_traps else bare)
    if isinstance(problem, PlotProblem) or (isinstance(problem, Problem) and _has_counts(problem)):
        raise refusal(
            "--method ml",
            "There is no such likelihood to maximize: it sums out each animal's centre on its own, "
            "and here some records could be any animal's.",
            'Leave it out, to fit by MCMC. It serves marks = "all", and observed points.',
        )
    chosen = problem.config.sections()
    kept: dict[str, Any] = {name: chosen[name] for name in ("data", "space") if name in chosen}
    choices = tuple(text for text in problem.choices if not text.startswith(_OF_THE_PRIORS))
    of_sampling = set(idle_in_sampling(config))
    notes = [note for note in problem.notes if note not in of_sampling]
    idle = given(config, "model", "M") + given(
        config, "priors", *sorted(set(config.priors) - set(fixed))
    )
    idle += given(config, "sampler", *_OF_THE_SAMPLER) + given(config, "output", *_OF_THE_DRAWS)
    notes += no_effect(idle, "on maximum likelihood")
    return replace(problem, config=bare.with_keys(kept), choices=choices, notes=tuple(notes))


def _has_counts(problem: Problem) -> bool:
    return problem.marks != "all" or not problem.identifies.all()
