"""One simulated survey, and the config that fits it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.data import Survey
from jscr.faults import refusal
from jscr.models.model import origin_of
from jscr.models.pytrees import on_device
from jscr.models.simulation import MAX_RECORDS
from jscr.problem.building import assemble_problem
from jscr.problem.families import AnyProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Problem
from jscr.study.compiling import jit_hastily, simulator_for
from jscr.study.experiment import read_setting
from jscr.study.plain_setting import PlainProblem, is_plain
from jscr.study.plain_trial import scatter, true_model
from jscr.study.recording import named_truth, recorded_survey, sizes_by_occasion, true_animals
from jscr.study.refitting import refitting_config
from jscr.study.saving import save_simulation
from jscr.study.scenario import build_recipe, build_scenario, replicate_key
from jscr.study.setting import Setting


@dataclass(frozen=True, eq=False, repr=False)
class Simulated:
    """A simulated survey, with the truth behind it."""

    truth: dict[str, float]  # by the names that a fit reports
    survey: Survey
    centers: pd.DataFrame  # a row for each of the N animals
    _setting: Setting

    def __repr__(self) -> str:
        return f"<jscr Simulated: {len(self.survey.traps):,} traps, N {self.truth['N']:,}>"

    @cached_property
    def config(self) -> Config:
        """Fits the survey on the state space that it was simulated on. It refers to no file."""
        return refitting_config(self._setting, self.survey)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the truth and a `config.toml`: all of them, or none."""
        source = self._setting.problem.config
        target = Path(os.path.expanduser(folder))
        save_simulation(target, self.config, self.truth, self.centers, source)


def simulate(config: Config) -> Simulated:
    """One survey from the config's `[design]` and `[truth]`, seeded by `[sampler] seed`."""
    setting, key = read_setting(config), replicate_key(config.sampler.seed)
    # A seed gives the same survey whatever precision the caller works in.
    with jax.enable_x64(False):
        return (_scattered if is_plain(config) else _at_traps)(setting, key)


def simulated_problem(config: Config) -> tuple[AnyProblem, dict[str, float]]:
    """A simulated survey that is ready to sample, and its true values. No file is written."""
    simulated = simulate(config)
    blank, survey = simulated._setting.problem, simulated.survey
    if isinstance(blank, Problem):
        return assemble_problem(blank.config, survey, require_detections=False), simulated.truth
    return replace(blank, survey=survey), simulated.truth


def _at_traps(setting: Setting[Problem], key: jax.Array) -> Simulated:
    scenario = build_scenario(setting)
    truth, outcome = jax.device_get(simulator_for(scenario)(scenario, build_recipe(setting), key))
    _require_sound(outcome.sound)
    survey, animals = (
        recorded_survey(setting, truth, outcome),
        true_animals(setting, truth, outcome),
    )
    return Simulated(named_truth(setting, truth), survey, animals, setting)


def _scattered(setting: Setting[PlainProblem], key: jax.Array) -> Simulated:
    problem, model = setting.problem, on_device(true_model(setting.problem))
    truth, found = jax.device_get(jit_hastily(scatter)(model, build_recipe(setting), key))
    _require_sound(found.complete)
    xy = np.asarray(found.locations, float)[: int(truth.size)] + origin_of(problem)
    xy = xy[np.lexsort(xy.T[::-1])]  # as a table of points is read
    named, animals = named_truth(setting, truth), pd.DataFrame(xy, columns=["x", "y"])
    if isinstance(problem, PointProblem):
        return Simulated(named, problem.with_points(xy).survey, animals, setting)
    named |= sizes_by_occasion(problem, found.available) if problem.phi else {}
    return Simulated(named, problem.survey.with_counts(found.data), animals, setting)


def _require_sound(sound: Any) -> None:
    if not sound:
        problem = (
            "The true values are too extreme to draw from: the density is all but a point, or an "
            f"animal leaves over {MAX_RECORDS:,.0f} records at a trap on one occasion."
        )
        raise refusal("[truth]", problem, "Use smaller rates and coefficients, or narrower priors.")
