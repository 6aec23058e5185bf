"""The samplers of surveys by traps: `marginal`, `local`, `tiled` and `latent`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jscr.components.stacks import Stacks
from jscr.mcmc.sampler import Adaptation
from jscr.problem.problem import Plan
from jscr.surveys.traps.model.model import TrapModel, build_model
from jscr.surveys.traps.model.stacking import shared_layout, stack_sessions
from jscr.surveys.traps.problem import WITH_TILES, TrapProblem
from jscr.surveys.traps.sampler.cut import Cut
from jscr.surveys.traps.sampler.sessions import SessionsSampler
from jscr.surveys.traps.sampler.start import guess, with_shared
from jscr.surveys.traps.sampler.sweep import TrapSampler
from jscr.surveys.traps.sampler.tiling import (
    SessionsTileAdaptation,
    TileAdaptation,
    Tiling,
    tile_geometry,
)
from jscr.surveys.traps.sessions import SessionsProblem

PAIRS_TO_PICK = 2**17  # of a slot and a trap


def build_trap_sampler(
    problem: TrapProblem, plan: Plan, fuse: bool, tiling: Tiling | None = None
) -> tuple[TrapSampler | Cut, Adaptation]:
    """The sampler that the plan names. Its tiles start from `tiling`, or else from its guesses."""
    algorithm, grids, adaptation = plan.algorithm, None, Adaptation()
    model = build_model(
        problem, integrate_psi=algorithm != "latent", list_sightings=algorithm != "marginal"
    )
    if model.abundance and algorithm != "latent":
        model = replace(model, abundance=model.abundance.rounded_up())
    guesses = guess(problem, model)
    model = replace(model, layout=model.layout.with_numbers_apart())
    if algorithm in WITH_TILES:
        tiling = tiling or Tiling.first(problem, guesses.sigma, guesses.size)
        grids, adaptation = (
            tiling.grids(problem, algorithm),
            TileAdaptation(problem, tiling, algorithm),
        )
    sampler = TrapSampler(
        model, guesses, grids, algorithm, plan.continuous, fuse, (), _picked(model, algorithm, fuse)
    )
    is_cut = problem.config.model.detection_from == "marked"
    return Cut.of(sampler) if is_cut else sampler, adaptation


def _picked(model: TrapModel, algorithm: str, fuse: bool) -> tuple[str, ...]:
    """The cohorts with so many slots that it pays a CPU to pick out those that matter."""
    slots = {"marked": len(model.marked.roster.listed)} if model.marked else {}
    if model.abundance and algorithm == "latent":
        slots["latent"] = model.abundance.slots
    traps = model.detection.traps.shape[1]
    return tuple(name for name in slots if fuse and slots[name] * traps > PAIRS_TO_PICK)


def build_sessions_sampler(
    problem: SessionsProblem, plan: Plan, fuse: bool
) -> tuple[SessionsSampler | Cut, Adaptation]:
    samplers = session_samplers(problem, plan, fuse)
    stacks = stack_sessions(samplers, not fuse, kept_apart(problem, plan))
    sigma = samplers[problem.richest_at].guesses.sigma
    return joint_sampler(problem, plan, stacks, sigma, [x.guesses.size for x in samplers])


def session_samplers(problem: SessionsProblem, plan: Plan, fuse: bool) -> list[TrapSampler]:
    """Each session's own, on the host and with no tiles yet."""
    algorithm, shared = plan.algorithm, shared_layout(problem).names
    options = {
        "integrate_psi": algorithm != "latent" and problem.integrates_psi,
        "list_sightings": algorithm != "marginal",
    }
    models = [build_model(part, **options, shared=shared) for part in problem.parts]
    guesses = with_shared(list(map(guess, problem.parts, models)), problem.richest_at, shared)
    return [
        TrapSampler(
            model, own, None, algorithm, plan.continuous, fuse, (), _picked(model, algorithm, fuse)
        )
        for model, own in zip(models, guesses, strict=True)
    ]


def kept_apart(problem: SessionsProblem, plan: Plan) -> list[str] | None:
    """For `stack_sessions`: only sessions with the same tiles can share a stack."""
    return list(map(tile_geometry, problem.parts)) if plan.algorithm in WITH_TILES else None


def joint_sampler(
    problem: SessionsProblem, plan: Plan, stacks: Stacks, sigma: float, sizes: Sequence[int]
) -> tuple[SessionsSampler | Cut, Adaptation]:
    """The first tiles are laid for this sigma, and these numbers of animals."""
    sampler, adaptation = SessionsSampler(stacks, shared_layout(problem)), Adaptation()
    if plan.algorithm in WITH_TILES:
        adaptation = SessionsTileAdaptation(
            problem.parts, stacks, sigma, np.array(sizes), plan.algorithm
        )
        sampler = sampler.with_grids(adaptation.grids())
    is_cut = problem.config.model.detection_from == "marked"
    return Cut.of(sampler) if is_cut else sampler, adaptation
