"""One setting of a study, made ready to run in this process or in another."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import lax

from jscr.config import Config
from jscr.config.sections import Study
from jscr.inference.plan import Plan
from jscr.inference.runner import build_sampler, build_trap_sampler
from jscr.inference.tiling import Tiling
from jscr.inference.traced_fit import Schedule
from jscr.models.pytrees import on_device
from jscr.problem.families import AnyProblem
from jscr.problem.problem import Problem
from jscr.study.compiling import jit_hastily
from jscr.study.crossing import Crossing
from jscr.study.fitted_model import fitted_problem
from jscr.study.observing import Observer, Rooms
from jscr.study.plain_setting import fitted_plain_problem, is_plain, read_plain_setting
from jscr.study.plain_trial import PlainTrial, true_model
from jscr.study.scenario import build_recipe, build_scenario
from jscr.study.setting import Setting, read_trap_setting
from jscr.study.trial import Trial
from jscr.study.true_values import largest_sigma


def read_setting(config: Config) -> Setting:
    return read_plain_setting(config) if is_plain(config) else read_trap_setting(config)


@dataclass(frozen=True, eq=False)
class Experiment:
    labels: dict[str, Any]
    setting: Setting
    problem: AnyProblem  # as fitted, with no records
    plan: Plan

    @classmethod
    def of(cls, crossing: Crossing) -> "Experiment":
        setting = read_setting(crossing.config)
        as_fitted = fitted_plain_problem if is_plain(crossing.config) else fitted_problem
        problem = as_fitted(crossing.config, setting, crossing.fit)
        # The replicates give an accelerator its parallel work, so the sampler is a CPU's.
        plan = Plan.of(problem, "tpu" if problem.config.sampler.device == "tpu" else "cpu")
        return cls(crossing.labels, setting, problem, plan)

    @property
    def study(self) -> Study:
        return self.problem.config.study or Study()

    @property
    def same_space(self) -> bool:
        fitted, true = self.problem.space, self.setting.problem.space
        return fitted is None or bool(fitted.geometry.equals(true.geometry))

    def precision(self) -> Any:
        """The context in which its trial is built, compiled and run."""
        return jax.enable_x64(self.plan.precision == "float64")

    def trial(self, batched: bool) -> Trial | PlainTrial:
        """It is on the default device."""
        problem, setting = self.problem, self.setting
        seed = np.uint32(setting.problem.config.sampler.seed).view(np.int32)
        if isinstance(problem, Problem):
            return self._trial_at_traps(problem, seed, batched)
        sampler = build_sampler(problem, self.plan, fuse=not batched)[0]
        schedule = Schedule.of(problem.config.sampler, sampler, self.study.max_sweeps)
        parts = true_model(setting.problem), build_recipe(setting), sampler, schedule
        return on_device(PlainTrial(seed, *parts, self.same_space))

    def _trial_at_traps(self, problem: Problem, seed: Any, batched: bool) -> Trial:
        """Its lists can hold every replicate's records."""
        setting = self.setting
        sampler, guesses, tiling = build_trap_sampler(problem, self.plan, fuse=not batched)
        if tiling:  # compiled code cannot lay tiles again, so they are laid for the truth
            sigma = largest_sigma(setting.problem, setting.theta)
            sigma = sigma or float(problem.sigma.baseline.priors[0].quantile(0.9))
            grids = Tiling.first(problem, sigma, setting.sizes.most_animals).grids(problem)
            sampler = sampler.with_grids(grids)
        trial = Trial(
            seed=seed,
            scenario=build_scenario(setting),
            recipe=build_recipe(setting),
            observer=Observer.of(setting.problem, problem),
            sampler=sampler,
            guesses=guesses,
            rooms=Rooms(None, None, None, None),
            schedule=Schedule.of(problem.config.sampler, sampler, self.study.max_sweeps),
            same_space=self.same_space,
        )
        trial = on_device(trial)
        if not (sampler.model.sightings or sampler.model.marked):
            return trial
        needed = jax.device_get(_needed_rooms(trial, np.arange(self.study.replicates, dtype="i4")))
        return replace(trial, rooms=jax.tree.map(_with_margin, needed).rounded_up())


def _needed_rooms(trial: Trial, numbers: np.ndarray) -> Rooms:
    return jit_hastily(_each_needs)(trial, numbers)


def _each_needs(trial: Trial, numbers: jax.Array) -> Rooms:
    return lax.map(trial.needed_rooms, numbers)


def _with_margin(sizes: np.ndarray) -> int:
    """Compiled in another way, the simulator may round a rate, and so a count, differently."""
    return int(sizes.max()) + 4
