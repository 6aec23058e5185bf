"""From a setting to the arrays that the compiled simulator takes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array, random

from jscr.faults import refusal
from jscr.models.detection import build_detection
from jscr.models.model import build_model, origin_of
from jscr.models.parameters import Layout
from jscr.models.pytrees import bucket, on_device, padded, whole_vectors
from jscr.models.simulation import Scenario
from jscr.models.simulation_records import Schedule
from jscr.models.simulation_truth import Recipe
from jscr.problem.problem import Problem
from jscr.study.setting import Setting
from jscr.study.true_values import largest_sigma
from jscr_kernels.windows import Windows, trap_windows

_MIN_TRAPS_FOR_WINDOWS = 1_000
_ANIMALS_PER_TILE = 12
_MAX_CELLS = 500_000_000  # of the marked animals' histories, or of their fixes
_STREAM = 0x51A1  # a fit with the same seed must not meet the same random numbers


def replicate_key(seed: int | Array, replicate: int | Array = 0) -> Array:
    bits = np.uint32(seed) if isinstance(seed, int) else seed.astype(np.uint32)
    return random.fold_in(random.fold_in(random.key(bits), _STREAM), replicate)


def build_scenario(setting: Setting[Problem]) -> Scenario:
    problem, sizes, design = setting.problem, setting.sizes, setting.design
    bare = replace(
        problem, marked_slots=0, survey=replace(problem.survey, counts=None, status_unseen=None)
    )
    origin, effort = origin_of(problem), problem.survey.effort
    cell = build_detection(problem, origin)[1]
    identifies = padded(problem.identifies, whole_vectors(len(effort)))
    scenario = Scenario(
        model=on_device(build_model(bare, integrate_psi=False, list_sightings=False)),
        schedule=Schedule(_leaves(cell), _leaves(effort), on_device(_windows(setting, origin))),
        unrecorded=_leaves(design.unrecorded),
        slots=bucket(sizes.most_animals),
        marked_slots=0 if sizes.marks == "none" else bucket(sizes.most_marked),
        collared=sizes.collared,
        fixes=design.fixes,
        has_counts=sizes.marks != "all",
        unidentified=design.unidentified,
        status_unseen=design.status_unseen,
        identifies=None
        if problem.identifies.all() or sizes.marks == "none"
        else _leaves(identifies),
    )
    histories = scenario.marked_slots * scenario.schedule.near * effort.shape[1]
    cells = histories + 2 * sizes.collared * design.fixes
    if cells > _MAX_CELLS:
        fault = f"The marked animals' records would take {4e-9 * cells:,.0f} GB."
        remedy = "Use fewer of them, or fewer occasions or fixes; or give [truth] sigma and N."
        raise refusal("[design]", fault, remedy)
    return scenario


def build_recipe(setting: Setting) -> Recipe:
    problem, sizes = setting.problem, setting.sizes
    is_drawn = any(np.isnan(values).any() for values in setting.theta.values())
    return Recipe(
        theta=_leaves(setting.theta),
        size=_leaves(sizes.N),
        marked=_leaves(sizes.m),
        collared=_leaves(sizes.collared),
        priors=Layout(problem.parameters, problem.classes.factors) if is_drawn else None,
        marks=sizes.marks,
        M=sizes.M,
        max_marked=sizes.max_marked,
        by_place=sizes.by_place,
    )


def _leaves(values: object) -> Any:
    return on_device(values)


def _windows(setting: Setting, origin: np.ndarray) -> Windows | None:
    """They need a bound on sigma, which one that is drawn does not have."""
    problem = setting.problem
    sigma = largest_sigma(problem, setting.theta)
    if sigma is None or len(problem.survey.traps) < _MIN_TRAPS_FOR_WINDOWS:
        return None
    margin = sigma + (problem.space.pixel_size or 0)
    bounds = np.reshape(problem.space.geometry.bounds, (2, 2)) + np.array([[-margin], [margin]])
    area_each = np.ptp(bounds, axis=0).prod() / max(setting.sizes.most_animals, 1)
    width = max(4 * sigma, math.sqrt(_ANIMALS_PER_TILE * area_each))
    # The hair's breadth is for a sigma that float32 rounds up.
    return trap_windows(problem.survey.xy - origin, bounds - origin, 1.001 * sigma, width=width)
