"""Telemetry and area searches divide by the area under e, which a heavy tail makes infinite."""

import math
from collections.abc import Mapping
from dataclasses import replace

from jscr.components.parameters import Parameter
from jscr.components.priors import LEAST_MASS, Prior, plausible
from jscr.config import Config
from jscr.data import Survey
from jscr.faults import Faults
from jscr.problem.choices import Choices
from jscr.problem.scales import typical_parameters

NEED = "telemetry and area searches need a detection function with a finite area"


def lower_limits(config: Config, survey: Survey, is_simulated: bool) -> Mapping[str, float]:
    """Above which the detection function's parameters must lie. A blank survey has no fixes yet."""
    design, needed = config.design, len(survey.fixes.xy) > 0 or survey.areas is not None
    if design and is_simulated:
        needed |= design.areas is not None or (design.collared > 0 and config.model.marks != "none")
    return config.model.detection_function.finite_area_above if needed else {}


def typical_above(config: Config, limits: Mapping[str, float]) -> dict[str, float]:
    """Typical values of the detection function's parameters, once their priors are cut off."""
    typical = typical_parameters(config, config.model.detection_function.parameters)
    for name in limits.keys() & config.priors.keys():
        prior = Prior.parse(config.priors[name])
        if _reaches_above(prior, limits[name]):
            typical[name] = plausible(typical[name], prior.cut_off(limits[name], math.inf))
    return typical


def held_above(
    parameter: Parameter, limits: Mapping[str, float], choices: Choices, faults: Faults
) -> Parameter:
    name, (prior,) = parameter.name, parameter.priors
    if (limit := limits.get(name)) is None:
        return parameter
    if not _reaches_above(prior, limit):
        found = f"{name} is fixed at {prior}"
        if prior.fixed is None:
            found = f"{prior} has next to nothing above {limit:g}"
        faults.add(f"[priors] {name}", f"{found}, and {NEED}.", f"Put {name} above {limit:g}.")
        return parameter
    if (cut := prior.cut_off(limit, math.inf)).is_cut:
        choices.tell(f"The prior of {name} is cut off below {limit:g}, since {NEED}.")
    return replace(parameter, priors=(cut,))


def _reaches_above(prior: Prior, limit: float) -> bool:
    return bool(1 - prior.cdf(limit) >= LEAST_MASS)
