"""The settings of a study: every combination of `[study] vary`, made ready to run."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax

from jscr.config import Config
from jscr.config.sections import Study
from jscr.faults import Faults, listing
from jscr.problem.problem import Plan, Problem
from jscr.simulation.setting import Replicate, Setting, Simulator
from jscr.surveys import kind_of

_FIT = "fit."
_FITTED_SECTIONS = ("space", "model", "marking", "priors", "sampler")
_VARIED_SECTIONS = ("design", "truth", "data", *_FITTED_SECTIONS)
_MAX_SETTINGS = 10_000


@dataclass(frozen=True)
class Combination:
    labels: dict[str, Any]  # each varied key's value, as the tables show it
    config: Config  # what is simulated
    fit: dict[str, Any]  # the settings that make the fitted model of that


def combinations(config: Config) -> list[Combination]:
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
            found.append(Combination(labels, config.with_settings(true), study.fit | fit))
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


@dataclass(frozen=True, eq=False)
class Experiment:
    """One setting of a study, made ready to run in this process or in another."""

    labels: dict[str, Any]
    setting: Setting
    problem: Problem  # as fitted, with no records
    plan: Plan
    simulator: Simulator

    @classmethod
    def of(cls, combination: Combination) -> "Experiment":
        simulator = kind_of(combination.config).simulator()
        setting = simulator.read_setting(combination.config)
        problem = simulator.fitted_problem(combination.config, setting, combination.fit)
        # The replicates give an accelerator its parallel work, so the sampler is a CPU's.
        plan = Plan.of(problem, "tpu" if problem.config.sampler.device == "tpu" else "cpu")
        return cls(combination.labels, setting, problem, plan, simulator)

    @property
    def study(self) -> Study:
        return self.problem.config.study or Study()

    def precision(self) -> Any:
        """The context in which its replicate is built, compiled and run."""
        return jax.enable_x64(self.plan.precision == "float64")

    def replicate(self, batched: bool) -> Replicate:
        return self.simulator.replicate(self.setting, self.problem, self.plan, batched)
