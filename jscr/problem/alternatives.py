"""The refits that reviewers ask for: a larger M, a wider buffer, and other priors."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from jscr.components.distributions import Z_975
from jscr.components.parameters import PARAMETERS, Parameter, base_name
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.problem.choices import figure, rounded
from jscr.problem.problem import Problem
from jscr.space import buffered

_WIDER = 2  # sigmas, or whatever the scale of movement is, on every side
_SHIFT = 1.25  # of an informative prior's median
_VAGUE_SD = 2.0  # on the log scale
_INFORMATIVE_SD = 0.5  # on the scale of the link


class Alternative(NamedTuple):
    name: str  # of its folder
    change: str  # in words
    config: Config | None  # None where it cannot be made, and `change` says why


def is_informative(name: str, prior: Prior) -> bool:
    """Whether the prior of a rate, a length or a probability is narrow enough to be knowledge."""
    if prior.fixed is not None:
        return True
    (low, high), ends = PARAMETERS[name].range, prior.quantile([0.025, 0.975])
    with np.errstate(all="ignore"):
        links = np.log(ends - low) - (np.log(high - ends) if math.isfinite(high) else 0)
        return bool(links[1] - links[0] <= 2 * Z_975 * _INFORMATIVE_SD)


def alternatives(
    problem: Problem, scaling: Sequence[str], scale: float | None, medians: dict[str, float]
) -> Iterator[Alternative]:
    """Each changes one thing of a config whose choices have all been made.

    Args:
        problem: As it was fitted.
        scaling: The parameters that D follows by its nature.
        scale: A high estimate of the scale of movement, if the space is in the plane.
        medians: The posterior median of each parameter.
    """
    if problem.is_augmented and not problem.fills_slots:
        yield Alternative("larger-M", "M doubled", _with_more_slots(problem, 2.0))
    if scale is not None:
        yield _wider(problem, _WIDER * scale)
    if problem.is_augmented and not problem.fills_slots:
        yield _other_abundance(problem, medians)
    for parameter in problem.parameters:
        if parameter.name in scaling:
            yield from _other_priors(problem.config, parameter, medians)


def _with_more_slots(problem: Problem, factor: float) -> Config:
    config = problem.config
    model = {"M": math.ceil(factor * max(part.M for part in problem.parts))}
    if config.model.max_marked:
        model["max_marked"] = math.ceil(factor * config.model.max_marked)
    if not problem.sessions:
        return config.with_keys({"model": model})
    table = problem.sessions_table
    sessions = table.assign(
        M=np.ceil(factor * table["M"]).astype(int),
        occasions=[len(part.survey.occasions) for part in problem.parts],
    )
    # Where there is a table, its M counts.
    data = {"sessions": sessions} if config.data.sessions is not None else {}
    return config.with_keys({"model": model, "data": data})


def _wider(problem: Problem, more: float) -> Alternative:
    keys, space, name = problem.config.space, problem.space, "wider-buffer"
    assert space is not None
    unit, more = problem.config.data.units or "units", rounded(more, 2)
    if keys.real_edge and keys.buffer is None:
        return Alternative(name, "The state space was not widened, since its edge is real.", None)
    change, wider = (
        f"the state space {figure(more)} {unit} wider",
        shapely.buffer(space.geometry, more),
    )
    settings: dict[str, Any] = {}
    if keys.buffer is not None:
        survey, buffer = problem.survey, keys.buffer + more
        wider = buffered(survey.xy, buffer, keys.clip, survey.areas).geometry
        change, settings = f"a buffer of {figure(buffer)} {unit}", {"space.buffer": buffer}
    elif _has_own_ground(problem):
        why = "its covariates, or each session's own, are not known beyond it"
        return Alternative(name, f"The state space was not widened, since {why}.", None)
    elif space.kind == "rectangle" and not problem.coordinates.projected:
        wider = shapely.envelope(wider)
        left, bottom, right, top = wider.bounds
        settings = {"space.bounds": {"x": [left, right], "y": [bottom, top]}}
    else:
        outline = shapely.simplify(wider, more / 50)
        settings = {"space.polygon": shapely.transform(outline, problem.coordinates.to_user)}
        settings |= dict.fromkeys(["space.layer", "space.habitat", "space.centers"])
    config = (
        _with_more_slots(problem, wider.area / space.area)
        if problem.is_augmented
        else problem.config
    )
    return Alternative(name, change, config.with_settings(settings))


def _has_own_ground(problem: Problem) -> bool:
    """Whether a plain polygon could not stand for the space."""
    space, used = problem.space, problem.density.design.variables if problem.density else ()
    assert space is not None
    of_pixels = space.covariates is not None and set(used) & set(space.covariates) - {"x", "y"}
    return bool(of_pixels) or len({x.space.geometry.wkb for x in problem.parts if x.space}) > 1


def _with_priors(config: Config, name: str, priors: dict[str, Any]) -> Config:
    own = {name, "home_range"} if name == "sigma" else {name}
    removed = {f'priors."{key}"': None for key in config.priors if base_name(key) in own}
    return config.with_settings(removed).with_keys({"priors": priors})


def _other_abundance(problem: Problem, medians: dict[str, float]) -> Alternative:
    if problem.D0:
        return _vaguer(problem.config, problem.D0, medians)
    is_flat = problem.psi_shapes == (1, 1)
    prior, words = (
        ("Beta(0.001, 1)", "the 1/N prior") if is_flat else ("Beta(1, 1)", "a flat prior on N")
    )
    return Alternative("prior-of-N", words, _with_priors(problem.config, "psi", {"psi": prior}))


def _other_priors(
    config: Config, parameter: Parameter, medians: dict[str, float]
) -> Iterator[Alternative]:
    name = parameter.name
    if PARAMETERS[name].link == "log" and all(is_informative(name, x) for x in parameter.priors):
        for word, factor in ("lower", 1 / _SHIFT), ("higher", _SHIFT):
            moved = {
                x: _moved(y, factor) for x, y in zip(parameter.names, parameter.priors, strict=True)
            }
            change = f"the prior of {name} {abs(factor - 1):.0%} {word}"
            yield Alternative(f"{name}-{word}", change, _with_priors(config, name, moved))
    yield _vaguer(config, parameter, medians)


def _moved(prior: Prior, factor: float) -> str | float:
    """As the LogNormal with its 95% interval."""
    if prior.fixed is not None:
        return prior.fixed * factor
    low, high = np.log(factor * prior.quantile([0.025, 0.975]))
    return f"LogNormal({(low + high) / 2:.5f}, {(high - low) / (2 * Z_975):.5g})"


def _vaguer(config: Config, parameter: Parameter, medians: dict[str, float]) -> Alternative:
    """Nearly flat on the scale of the link. The estimate serves only to give it a unit."""
    name, prior = parameter.name, "Beta(0.5, 0.5)"
    if PARAMETERS[name].link == "log":
        middle = np.mean([math.log(medians[entry]) for entry in parameter.names])
        prior = f"LogNormal({middle:.1f}, {_VAGUE_SD:g})"
    return Alternative(
        f"{name}-vague", f"{name} ~ {prior}", _with_priors(config, name, {name: prior})
    )
