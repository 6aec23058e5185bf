"""All that decides a run's draws, in a form that can be stored and compared.

Stored work holds these digests. So their labels, and the order of the labels, are part of its
format, and stay as they are when a field is renamed. Give a new field a label only where it has a
value that older surveys could not have.
"""

import hashlib
import platform
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from jscr.components.parameters import Factor
from jscr.config import Config
from jscr.data import Survey
from jscr.faults import listing
from jscr.problem.problem import Problem
from jscr.space import StateSpace

Identity = Mapping[str, Any]
INPUTS = ("the data", "the state space", "the regions")
# NumPy draws psi, and ArviZ's figures say when to stop.
DECISIVE = ("jscr", "jax", "jaxlib", "numpyro", "blackjax", "optax", "arviz-stats", "numpy")
VERSION_OF = "the version of "
# These say when to pause, where things are, or how they are shown.
_INCIDENTAL = (
    *("max_seconds", "checkpoint_seconds", "device", "vectorize", "regions"),
    *("figures", "density_unit"),
)
_DATES = "the occasions' dates"


def identity(problem: Problem) -> dict[str, Any]:
    """Labelled for messages. Files count by what they hold, so they may be moved."""
    return {
        **_over_sessions(problem, _inputs),
        **({"the sessions": digest(problem.sessions_table)} if problem.sessions else {}),
        **_keys(problem.config),
        **problem.config.fingerprints,
        **{VERSION_OF + name: versions()[name] for name in DECISIVE},
    }


def records_identity(problem: Problem) -> dict[str, str]:
    """What a likelihood is the chance of: the records, and the classes that its formulas use."""
    return _over_sessions(problem, _records)


def _over_sessions(problem: Problem, digests: Callable[[Problem], dict[str, str]]) -> dict:
    each = list(map(digests, problem.parts))
    labels = dict.fromkeys(label for own in each for label in own)
    return {x: digest([own.get(x) for own in each]) for x in labels} if each[1:] else each[0]


def _inputs(problem: Problem) -> dict[str, str]:
    survey, own = problem.survey, problem.stored_inputs()
    return {
        "the data": digest(
            {**_of_survey(survey), **own.survey}, problem.area_unit, *own.undetected
        ),
        "the state space": digest(problem.space, *own.places),
        "the regions": digest(problem.regions),
        **({_DATES: digest(survey.occasions)} if former_labels(survey) else {}),
    }


def _records(problem: Problem) -> dict[str, str]:
    survey = problem.survey
    seen, animals = survey.encounters, np.array(survey.individuals)
    histories = animals[seen.individual], seen.trap, seen.occasion, seen.count
    recorded = {
        label: animals[possible]
        for factor, by_level in _possible_levels(problem)
        for label, possible in zip(factor.labels, by_level, strict=True)
    }
    records = survey.traps, survey.effort > 0, histories, problem.observed_locations
    later = _with_values(died=seen.died, xy=seen.xy, areas=survey.areas)
    return {
        "records": digest(*records, *later.items()),
        "classes": digest({label: recorded[label] for label in sorted(recorded)}),
    }


def _possible_levels(problem: Problem) -> Iterator[tuple[Factor, np.ndarray]]:
    """Each recorded factor, with which animals may have each of its levels: (levels, animals)."""
    classes = problem.classes
    for factor, column in zip(classes.factors, classes.levels.T, strict=True):
        if factor.recorded:
            levels = range(len(factor.labels))
            yield factor, np.array([classes.possible[:, column == x].any(1) for x in levels])


def recorded_classes(problem: Problem) -> dict[str, Any]:
    """Of each factor in a likelihood: the number of animals known to have each level, and which."""
    found = {}
    for own in zip(*map(_possible_levels, problem.parts), strict=True):
        factor, possible = own[0][0], np.hstack([by_level for _, by_level in own])
        counts = possible[:, possible.sum(0) == 1].sum(1).tolist()
        by_level = dict(zip(factor.levels, counts, strict=True))
        found[factor.name] = {"counts": by_level, "digest": digest(possible)}
    return found


def differences(then: Identity, now: Identity) -> list[str]:
    """What makes two problems different, in words. Versions do not.

    Nor does an entry that the earlier jscr did not have, while it is at its default.
    """
    then = {**_keys(Config()), _DATES: now.get(_DATES), **then}
    return [
        _change(name, then.get(name), now.get(name))
        for name in {**then, **now}
        if then.get(name) != now.get(name) and not name.startswith(VERSION_OF)
    ]


def changed_versions(then: Identity) -> list[str]:
    return [
        _change(name, then.get(VERSION_OF + name), versions()[name])
        for name in DECISIVE
        if then.get(VERSION_OF + name) != versions()[name]
    ]


def former_labels(survey: Survey) -> dict[str, str]:
    """For each occasion that is labelled by its date, the label that jscr 0.1.0 gave it."""
    former = survey.former_occasions
    return dict(zip(survey.occasions, former, strict=True)) if former else {}


def _change(name: str, then: Any, now: Any) -> str:
    if str(then).startswith("sha256:"):
        return name
    was, has_become = ("not set" if value is None else value for value in (then, now))
    return f"{name} (was {was}, is {has_become})"


def _keys(config: Config) -> dict[str, Any]:
    sections = config.to_dict()
    return {
        f"[{section}] {name}": value
        for section in ("model", "priors", "sampler", "output")
        for name, value in sections.get(section, {}).items()
        if name not in _INCIDENTAL
    }


def _of_survey(survey: Survey) -> dict[str, Any]:
    seen, coordinates = survey.encounters, survey.coordinates
    return {
        "traps": survey.traps,
        "xy": survey.xy,
        "occasions": tuple(former_labels(survey).values()) or survey.occasions,
        "effort": survey.effort,
        "counts": survey.counts,
        "individuals": survey.individuals,
        "encounters": {
            "individual": seen.individual,
            "trap": seen.trap,
            "occasion": seen.occasion,
            "count": seen.count,
            **_with_values(died=seen.died, xy=seen.xy),
        },
        "fixes": {"individual": survey.fixes.individual, "xy": survey.fixes.xy},
        "unidentified": survey.unidentified,
        "trap_covariates": survey.trap_covariates,
        "occasion_covariates": survey.occasion_covariates,
        "individual_covariates": survey.individual_covariates,
        "coordinates": {"user": coordinates.user, "working": coordinates.working},
        "status_unseen": survey.status_unseen,
        "trapping": survey.trapping and _of_survey(survey.trapping),
        **_with_values(areas=survey.areas),
        **{f"{key} by class": (x.levels, x.counts) for key, x in survey.shown_classes.items()},
    }


def _with_values(**fields: Any) -> dict[str, Any]:
    return {label: value for label, value in fields.items() if value is not None}


def _of_space(space: StateSpace) -> dict[str, Any]:
    lattice = space.lattice
    return {
        "kind": space.kind,
        "area": space.area,
        "geometry": space.geometry,
        "lattice": {"origin": lattice.origin, "axes": lattice.axes, "index": lattice.index},
        "middles": space.middles,
        "pixel_size": space.pixel_size,
        "covariates": space.covariates,
        "categorical": space.categorical,
        "scattered_axes": space.scattered_axes,
    }


@cache
def versions() -> Mapping[str, str | None]:
    found = {name: _version(name) for name in (*DECISIVE, "scipy")}
    return {**found, "python": platform.python_version()}


def digest(*values: Any) -> str:
    """Of arrays, tables, geometries and plain values, and of lists and dicts of them."""
    hashed = hashlib.sha256()
    for part in _parts(values):
        hashed.update(len(part).to_bytes(8, "little") + part)
    return f"sha256:{hashed.hexdigest()}"


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, StateSpace):
        value = _of_space(value)
    if isinstance(value, pd.DataFrame):
        value = {name: column.to_numpy() for name, column in value.items()}
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield repr(value.shape).encode()
        yield value.astype("<f8").tobytes()
    elif isinstance(value, np.ndarray):
        yield from _parts(value.ravel().tolist())
    elif isinstance(value, shapely.Geometry):
        yield value.wkb
    elif isinstance(value, list | tuple) and not all(isinstance(item, str) for item in value):
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode()


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


class Traits(NamedTuple):
    """What decides whether a correction applies to a fit, a result or a setting of a study."""

    marks: str
    undetected: bool  # some listed or collared animal has no identified record


class Correction(NamedTuple):
    """A correction to the model, after which earlier draws are of the wrong posterior.

    Stored work lists the names of the corrections that its writer had. jscr 0.1.0 had none.
    """

    applies: Callable[[Traits], bool]
    where: str


CORRECTIONS = {
    "collars": Correction(
        lambda traits: traits.marks == "all" and traits.undetected,
        'under marks = "all" with collared or listed animals that have no identified record',
    )
}


def missed_corrections(stored: Mapping[str, Any], writer: str, traits: Traits) -> str:
    """A sentence for each that applies and that `writer`, a version of jscr, did not have."""
    return " ".join(
        f"jscr {writer} had the model wrong {correction.where}."
        for name, correction in CORRECTIONS.items()
        if name not in stored.get("corrections", ()) and correction.applies(traits)
    )


def why_outdated(stored: Mapping[str, Any], problem: Problem, now: Identity) -> str:
    """Why a checkpoint's or a result's draws may be of a wrong posterior. Empty if they are not."""
    then = stored["identity"]
    writer = then[VERSION_OF + "jscr"]
    traits = Traits(problem.marks, any(x.stored_inputs().undetected for x in problem.parts))
    if missed := missed_corrections(stored, writer, traits):
        return missed
    upgraded = "corrections" not in stored or writer != now[VERSION_OF + "jscr"]
    if upgraded and (changed := [name for name in INPUTS if then[name] != now[name]]):
        return (
            f"What jscr {writer} read differs from what is read now, in {listing(changed)}: either "
            "a file or the config was edited, or jscr's reading of them has been corrected."
        )
    return ""
