"""Simulated surveys by traps, for `jscr simulate` and for studies."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array, lax

from jscr.components.arrays import bucket
from jscr.components.pytrees import on_device
from jscr.config.sections import Study
from jscr.data import Survey
from jscr.data.writing import survey_tables
from jscr.mcmc.compilation import jit_quickly
from jscr.mcmc.devices import default_platform
from jscr.problem.problem import Plan
from jscr.simulation.setting import (
    Replicate,
    Setting,
    Simulator,
    build_truth_source,
    named_truth,
    replicate_key,
    require_valid,
)
from jscr.simulation.truth import TruthSource
from jscr.surveys.traps.building import assemble_problem
from jscr.surveys.traps.integrated.building import build_integrated_sampler
from jscr.surveys.traps.integrated.halving import tolerance
from jscr.surveys.traps.integrated.refining import GridAdaptation
from jscr.surveys.traps.integrated.sampler import FinerGrid
from jscr.surveys.traps.marking import trapping_tables
from jscr.surveys.traps.model.stacking import SessionsModel
from jscr.surveys.traps.problem import WITH_TILES, Marking, TrapProblem
from jscr.surveys.traps.sampler import build_trap_sampler
from jscr.surveys.traps.sampler.tiling import Tiling
from jscr.surveys.traps.sessions import SessionsProblem
from jscr.surveys.traps.simulator.events import with_places
from jscr.surveys.traps.simulator.recording import as_fitted, recorded_survey, true_animals
from jscr.surveys.traps.simulator.replicate import Capacities, RecordLoader, TrapReplicate
from jscr.surveys.traps.simulator.setting import (
    build_scenario,
    fitted_problem,
    largest_sigma,
    read_trap_setting,
)
from jscr.surveys.traps.simulator.survey import Scenario, simulate_replicate
from jscr_kernels.compiling import compiler_options

_MAX_QUICK_DRAWS = 2_000_000
_RATES_PER_DRAW = 30  # roughly, in cost


class TrapSimulator(Simulator):
    read_setting = staticmethod(read_trap_setting)
    fitted_problem = staticmethod(fitted_problem)

    def simulate(self, setting: Setting, key: Array) -> tuple[dict[str, float], Any, pd.DataFrame]:
        return simulate_session(setting, build_scenario(setting), build_truth_source(setting), key)

    def sections(self, problem: TrapProblem, survey: Survey) -> dict[str, Any]:
        return session_sections(problem, survey)

    def with_survey(self, problem: TrapProblem, survey: Survey) -> TrapProblem:
        return assemble_problem(problem.config, survey, require_detections=False)

    def with_records(self, setting: Setting, fitted: TrapProblem, number: int) -> TrapProblem:
        key = replicate_key(setting.problem.config.sampler.seed, number)
        return self.with_survey(fitted, as_fitted(self.simulate(setting, key)[1], fitted))

    def replicate(
        self, setting: Setting, fitted: TrapProblem, plan: Plan, batched: bool
    ) -> Replicate:
        """Its lists can hold every replicate's records."""
        sampler: Any
        if plan.algorithm == "integrated":
            sampler = replace(
                build_integrated_sampler(fitted, plan, fuse=True)[0], places_animals=False
            )
        else:
            tiling = None
            if plan.algorithm in WITH_TILES:
                sigma, size = sigma_for_tiles(setting, fitted), setting.sizes.most_animals
                tiling = Tiling.first(fitted, sigma, size)
            sampler = build_trap_sampler(fitted, plan, not batched, tiling)[0]
        replicate = blank_replicate(setting, fitted, sampler, build_scenario(setting))
        if (needed := needed_capacities(replicate, fitted)) is None:
            return replicate
        replicate = replace(replicate, capacities=needed.ample(fitted))
        if plan.algorithm == "integrated" and not fitted.space.categorical:
            return with_grid(replicate, fitted, needed.sightings)
        return replicate


def simulate_session(
    setting: Setting, scenario: Scenario, source: TruthSource, key: Array
) -> tuple[dict[str, float], Survey, pd.DataFrame]:
    truth, outcome = jax.device_get(simulator_for(scenario)(scenario, source, key))
    if scenario.model.detection.outlines:
        place = partial(with_places, capacity=bucket(int(outcome.encounters.sum())))
        outcome = jax.device_get(jit_quickly(place)(scenario, truth, outcome, key))
    require_valid(outcome.valid)
    survey = recorded_survey(setting, truth, outcome)
    return named_truth(setting, truth), survey, true_animals(setting, truth, outcome)


def session_sections(problem: TrapProblem, survey: Survey, long: bool = False) -> dict[str, Any]:
    marking = problem.marking and _marking_keys(problem.marking, survey, long)
    return {"data": survey_tables(survey, problem.marks != "none", long), "marking": marking}


def sigma_for_tiles(setting: Setting, fitted: TrapProblem) -> float:
    """Compiled code cannot lay tiles again, so they are laid for the truth."""
    true = max(largest_sigma(part.problem, part.theta) or 0 for part in setting.parts)
    return true or float(fitted.sigma.baseline.priors[0].quantile(0.9))


def blank_replicate(
    setting: Setting, fitted: TrapProblem, sampler: Any, scenario: Scenario
) -> TrapReplicate:
    """With no room for records yet."""
    loader, none = RecordLoader.of(setting.problem, fitted), Capacities(None, None, None, None)
    parts = {"scenario": scenario, "loader": loader, "capacities": none}
    return TrapReplicate.of(setting, fitted, sampler, **parts)


def needed_capacities(replicate: Any, fitted: TrapProblem) -> Any:
    """With a leading axis of the study's replicates. None if the sampler lists no records."""
    model = replicate.sampler.model
    models = model.sessions.parts if isinstance(model, SessionsModel) else [model]
    if not any(own.sightings or own.marked for own in models):
        return None
    numbers = np.arange((fitted.config.study or Study()).replicates, dtype="i4")
    return jax.device_get(jit_quickly(_each_needs)(replicate, numbers))


def with_grid(replicate: Any, fitted: TrapProblem | SessionsProblem, records: np.ndarray) -> Any:
    """A grid that suits the replicate with the most records of one animal, by a fit's own check.

    Every replicate then checks it against one with half of the step.
    """
    spacing = fitted.grid_plan.first_spacing(int(records.max()))
    adaptation, chains = GridAdaptation(fitted, spacing), replicate.schedule.chains
    pilot = jit_quickly(type(replicate).loaded)(replicate, np.int32(records.argmax()))[1]
    pilot = adaptation.prepare(adaptation.laid(jax.device_get(pilot), spacing), nullcontext, chains)
    finer = FinerGrid(adaptation.halved(pilot), tolerance(fitted.config.sampler, chains))
    sampler = replicate.sampler.with_grid(adaptation.grid(pilot, adaptation.spacing))
    return on_device(replace(replicate, sampler=replace(sampler, finer=finer)))


def simulator_for(scenario: Scenario) -> Callable:
    """`simulate_replicate`, jitted in the way that gives one survey of this size soonest."""
    schedule, additive = scenario.schedule, scenario.model.detection.observation.all("additive")
    histories = scenario.marked_slots + (0 if additive else scenario.slots)
    each_trap = histories * schedule.effort.shape[1] + scenario.slots / _RATES_PER_DRAW
    return _simulator(schedule.effort.size + schedule.near * each_trap <= _MAX_QUICK_DRAWS)


@cache
def _simulator(is_small: bool) -> Callable:
    if is_small:
        return jit_quickly(simulate_replicate)
    options = compiler_options(default_platform(), spare_cores=True)
    return jax.jit(simulate_replicate, compiler_options=options)


def _marking_keys(marking: Marking, survey: Survey, long: bool) -> dict[str, Any]:
    if survey.trapping is not None:
        return {**trapping_tables(survey.trapping, long), "observation": marking.observation}
    if marking.region is not None:
        return {"region": marking.region.geometry}
    return {"centroid": np.asarray(marking.centroid).tolist()}


def _each_needs(replicate: Any, numbers: Array) -> Any:
    return lax.map(replicate.needed_capacities, numbers)
