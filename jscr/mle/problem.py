"""The problem whose likelihood is maximized: the config's, less its priors and its M."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jscr.components.parameters import PARAMETERS, base_name
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.config.sections import Sampler
from jscr.problem.choices import given_keys, no_effect, unused_in_sampling
from jscr.problem.problem import Problem

_OF_THE_PRIORS = ("The prior of", "M is")
_OF_THE_SAMPLER = tuple(key for key in Sampler.model_fields if key not in ("device", "max_seconds"))
_OF_THE_DRAWS = ("centers", "histories", "check_draws")


def likelihood_problem(config: Config, build_problem: Callable[[Config], Problem]) -> Problem:
    """A number in `[priors]` still fixes its parameter.

    The others get the default priors. Those are never evaluated, but their supports are the
    parameters' whole ranges, which makes the coordinates logs and logits.
    """
    fixed = {
        name: value
        for name, value in config.priors.items()
        if base_name(name) in PARAMETERS and name != "psi" and Prior.parse(value).fixed is not None
    }
    unset = dict.fromkeys(["model.M", *(f"priors.{name}" for name in config.priors)])
    bare = config.with_settings(unset).with_keys({"priors": fixed})
    problem = build_problem(bare).for_maximum_likelihood()
    chosen = problem.config.sections()
    kept: dict[str, Any] = {name: chosen[name] for name in ("data", "space") if name in chosen}
    choices = tuple(text for text in problem.choices if not text.startswith(_OF_THE_PRIORS))
    of_sampling = set(unused_in_sampling(config))
    notes = [note for note in problem.notes if note not in of_sampling]
    idle = given_keys(config, "model", "M")
    idle += given_keys(config, "priors", *sorted(set(config.priors) - set(fixed)))
    idle += given_keys(config, "sampler", *_OF_THE_SAMPLER)
    idle += given_keys(config, "output", *_OF_THE_DRAWS)
    notes += no_effect(idle, "on maximum likelihood")
    return replace(problem, config=bare.with_keys(kept), choices=choices, notes=tuple(notes))
