"""All that decides a run's draws, in a form that can be stored and compared."""

import hashlib
import platform
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
import shapely

from jscr.problem import AnyProblem, PlotProblem

# NumPy draws psi, and ArviZ's figures say when to stop.
_DECISIVE = ("jscr", "jax", "jaxlib", "numpyro", "blackjax", "optax", "arviz-stats", "numpy")
# These say when to pause, or where things are. What `device` leads to is compared apart.
_INCIDENTAL = ("max_seconds", "checkpoint_seconds", "device", "regions")
_FOR_MESSAGES = ("rows", "place")  # in a file


def identity(problem: AnyProblem) -> dict[str, Any]:
    """Labelled for messages. Files count by what they hold, so they may be moved."""
    config = problem.config.to_dict()
    keys = {
        f"[{section}] {name}": value
        for section in ("model", "priors", "sampler", "output")
        for name, value in config.get(section, {}).items()
        if name not in _INCIDENTAL
    }
    return {
        "the data": digest(problem.survey, problem.area_unit),
        "the state space": digest(problem.space, *_outlines(problem)),
        "the regions": digest(problem.regions),
        **keys,
        **{f"the version of {name}": versions()[name] for name in _DECISIVE},
    }


def _outlines(problem: AnyProblem) -> tuple[Any, ...]:
    """What else has been given a place: the plots, or where the marks were put on."""
    if isinstance(problem, PlotProblem):
        return problem.shapes, problem.segments
    marking = problem.marking
    return (marking.region, marking.centroid, marking.observation) if marking else ()


@cache
def versions() -> Mapping[str, str | None]:
    found = {name: _version(name) for name in (*_DECISIVE, "scipy")}
    return {**found, "python": platform.python_version()}


def digest(*values: Any) -> str:
    """Of arrays, tables, geometries and plain values, and of records of them."""
    hashed = hashlib.sha256()
    for part in _parts(values):
        hashed.update(len(part).to_bytes(8, "little") + part)
    return f"sha256:{hashed.hexdigest()}"


def _parts(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = {
            f.name: getattr(value, f.name) for f in fields(value) if f.name not in _FOR_MESSAGES
        }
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
