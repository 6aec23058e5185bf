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
from jscr.problem.problem import Plan
from jscr.simulation.setting import (
    Replicate,
    Setting,
    Simulator,
    build_truth_source,
    named_truth,
    require_valid,
)
from jscr.surveys.traps.building import assemble_problem
from jscr.surveys.traps.integrated.building import build_integrated_sampler
from jscr.surveys.traps.integrated.halving import tolerance
from jscr.surveys.traps.integrated.refining import GridAdaptation
from jscr.surveys.traps.integrated.sampler import FinerGrid
from jscr.surveys.traps.marking import trapping_tables
from jscr.surveys.traps.problem import Marking, TrapProblem
from jscr.surveys.traps.sampler import build_trap_sampler
from jscr.surveys.traps.sampler.tiling import Tiling
from jscr.surveys.traps.simulator.events import with_places
from jscr.surveys.traps.simulator.recording import recorded_survey, true_animals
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

    def simulate(
        self, setting: Setting, key: Array
    ) -> tuple[dict[str, float], Survey, pd.DataFrame]:
        scenario, source = build_scenario(setting), build_truth_source(setting)
        truth, outcome = jax.device_get(simulator_for(scenario)(scenario, source, key))
        if scenario.model.detection.outlines:
            place = partial(with_places, capacity=bucket(int(outcome.encounters.sum())))
            outcome = jax.device_get(jit_quickly(place)(scenario, truth, outcome, key))
        require_valid(outcome.valid)
        survey = recorded_survey(setting, truth, outcome)
        return named_truth(setting, truth), survey, true_animals(setting, truth, outcome)

    def sections(self, problem: TrapProblem, survey: Survey) -> dict[str, Any]:
        marking = problem.marking and _marking_keys(problem.marking, survey)
        return {"data": survey_tables(survey, problem.marks != "none"), "marking": marking}

    def with_survey(self, problem: TrapProblem, survey: Survey) -> TrapProblem:
        return assemble_problem(problem.config, survey, require_detections=False)

    def replicate(
        self, setting: Setting, fitted: TrapProblem, plan: Plan, batched: bool
    ) -> Replicate:
        """Its lists can hold every replicate's records."""
        tiling = None
        if (
            plan.algorithm == "tiled"
        ):  # compiled code cannot lay tiles again: lay them for the truth
            sigma = largest_sigma(setting.problem, setting.theta)
            sigma = sigma or float(fitted.sigma.baseline.priors[0].quantile(0.9))
            tiling = Tiling.first(fitted, sigma, setting.sizes.most_animals)
        sampler: Any
        if plan.algorithm == "integrated":
            sampler = replace(
                build_integrated_sampler(fitted, plan, fuse=True)[0], places_animals=False
            )
        else:
            sampler = build_trap_sampler(fitted, plan, not batched, tiling)[0]
        replicate = TrapReplicate.of(
            setting,
            fitted,
            sampler,
            scenario=build_scenario(setting),
            loader=RecordLoader.of(setting.problem, fitted),
            capacities=Capacities(None, None, None, None),
        )
        if not (sampler.model.sightings or sampler.model.marked):
            return replicate
        numbers = np.arange((fitted.config.study or Study()).replicates, dtype="i4")
        needed = jax.device_get(jit_quickly(_each_needs)(replicate, numbers))
        # Compiled in another way, the simulator may round a rate, and so a count, differently.
        ample = jax.tree.map(lambda sizes: int(sizes.max()) + 4, needed)
        if ample.rivals and fitted.traps_with("exclusive").all():
            ample = ample._replace(rivals=min(ample.rivals, len(fitted.survey.occasions)))
        replicate = replace(replicate, capacities=ample.rounded_up())
        if plan.algorithm == "integrated" and not fitted.space.categorical:
            return _with_grid(replicate, fitted, needed.sightings)
        return replicate


def _with_grid(replicate: TrapReplicate, fitted: TrapProblem, records: np.ndarray) -> TrapReplicate:
    """A grid that suits the replicate with the most records of one animal, by a fit's own check.

    Every replicate then checks it against one with half of the step.
    """
    spacing = fitted.grid_plan.first_spacing(int(records.max()))
    adaptation, chains = GridAdaptation(fitted, spacing), replicate.schedule.chains
    pilot = jit_quickly(TrapReplicate.loaded)(replicate, np.int32(records.argmax()))[1]
    pilot = adaptation.prepare(adaptation.laid(jax.device_get(pilot), spacing), nullcontext, chains)
    finer = FinerGrid(adaptation.halved(pilot), tolerance(fitted.config.sampler, chains))
    return on_device(
        replace(replicate, sampler=replace(replicate.sampler, grid=pilot.grids[0], finer=finer))
    )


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
    options = compiler_options(jax.default_backend(), spare_cores=True)
    return jax.jit(simulate_replicate, compiler_options=options)


def _marking_keys(marking: Marking, survey: Survey) -> dict[str, Any]:
    if survey.trapping is not None:
        return {**trapping_tables(survey.trapping), "observation": marking.observation}
    if marking.region is not None:
        return {"region": marking.region.geometry}
    return {"centroid": np.asarray(marking.centroid).tolist()}


def _each_needs(replicate: TrapReplicate, numbers: Array) -> Capacities:
    return lax.map(replicate.needed_capacities, numbers)
