"""One simulated survey, and the config that fits it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.data import Survey
from jscr.data.writing import survey_tables
from jscr.faults import refusal
from jscr.models.simulation import MOST_RECORDS
from jscr.problem import Problem, assemble_problem
from jscr.study.compiling import simulator_for
from jscr.study.recording import named_truth, recorded_survey, true_animals
from jscr.study.saving import save_simulation
from jscr.study.scenario import build_recipe, build_scenario, replicate_key
from jscr.study.setting import Setting, read_setting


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
        problem, factors = self._setting.problem, self._setting.design.factors
        given, space = problem.config.sections(), problem.space
        tables = survey_tables(self.survey, problem.marks != "none")
        sections: dict[str, Any] = {
            **{name: given.get(name, {}) for name in ("space", "model", "priors", "sampler")},
            "data": {**tables, "units": problem.config.data.units},
            "output": {**given.get("output", {}), "regions": problem.regions or None},
            # A level that no marked animal happens to show is still one of the model's.
            "design": {"factors": factors} if factors else None,
        }
        if problem.config.space.polygon is not None:
            sections["space"]["polygon"] = space.geometry
        if space.middles is not None:
            pixels = space.covariates_at(space.middles, np.arange(len(space.middles)))
            sections["space"]["pixels"] = pixels[["x", "y", *pixels.columns.drop(["x", "y"])]]
        return Config(**sections)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the truth and a `config.toml`: all of them, or none."""
        source = self._setting.problem.config
        save_simulation(Path(folder), self.config, self.truth, self.centers, source)


def simulate(config: Config) -> Simulated:
    """One survey from the config's `[design]` and `[truth]`, seeded by `[sampler] seed`."""
    setting = read_setting(config)
    # A seed gives the same survey whatever precision the caller works in.
    with jax.enable_x64(False):
        scenario, recipe = build_scenario(setting), build_recipe(setting)
        key = replicate_key(config.sampler.seed)
        truth, outcome = jax.device_get(simulator_for(scenario)(scenario, recipe, key))
    if not outcome.sound:
        problem = (
            "The true values are too extreme to draw from: the density is all but a point, or an "
            f"animal leaves over {MOST_RECORDS:,.0f} records at a trap on one occasion."
        )
        raise refusal("[truth]", problem, "Use smaller rates and coefficients, or narrower priors.")
    return Simulated(
        named_truth(setting, truth),
        recorded_survey(setting, truth, outcome),
        true_animals(setting, truth, outcome),
        setting,
    )


def simulated_problem(config: Config) -> tuple[Problem, dict[str, float]]:
    """A simulated survey that is ready to sample, and its true values. No file is written."""
    simulated = simulate(config)
    fit = simulated._setting.problem.config
    return assemble_problem(fit, simulated.survey, require_detections=False), simulated.truth
