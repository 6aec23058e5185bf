"""The settings of a study: every combination of what `[study] vary` lists."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jscr.config import Config
from jscr.config.sections import Study
from jscr.faults import Faults, listing

_FIT = "fit."
_FITTED_SECTIONS = ("space", "model", "marking", "priors", "sampler")
_VARIED_SECTIONS = ("design", "truth", "data", *_FITTED_SECTIONS)
_MAX_SETTINGS = 10_000


@dataclass(frozen=True)
class Crossing:
    labels: dict[str, Any]  # each varied key's value, as the tables show it
    config: Config  # what is simulated
    fit: dict[str, Any]  # the settings that make the fitted model of that


def crossings(config: Config) -> list[Crossing]:
    study, faults, found = config.study or Study(), Faults(), []
    with config.locating():
        _check(study, faults)
        faults.raise_any()
    for values in itertools.product(*study.vary.values()):
        chosen = dict(zip(study.vary, values, strict=True))
        true = {name: value for name, value in chosen.items() if not name.startswith(_FIT)}
        fit = {name.removeprefix(_FIT): chosen[name] for name in chosen if name not in true}
        labels = {name: _label(value) for name, value in chosen.items()}
        with faults.gather():
            found.append(Crossing(labels, config.with_settings(true), study.fit | fit))
    faults.raise_any()
    return found


def described(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in labels.items())


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value, default=str)


def _check(study: Study, faults: Faults) -> None:
    for name, values in study.vary.items():
        sections = _FITTED_SECTIONS if name.startswith(_FIT) else _VARIED_SECTIONS
        _check_key(name.removeprefix(_FIT), sections, "[study] vary", faults)
        if not values or len(set(map(_label, values))) < len(values):
            problem = f"{name} has the values {values}."
            faults.add("[study] vary", problem, "Give one or more, all different.")
    for name in study.fit:
        _check_key(name, _FITTED_SECTIONS, "[study] fit", faults)
    if (count := math.prod(map(len, study.vary.values()))) > _MAX_SETTINGS:
        problem = f"It crosses to {count:,} settings, and the limit is {_MAX_SETTINGS:,}."
        faults.add("[study] vary", problem, "List fewer values.")


def _check_key(name: str, sections: tuple[str, ...], source: str, faults: Faults) -> None:
    section, _, key = name.partition(".")
    if section not in sections or not key:
        remedy = f"Write section.key, where the section is one of {listing(sections)}."
        faults.add(source, f"{name} cannot be changed here.", remedy)
