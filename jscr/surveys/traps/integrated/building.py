"""Building the `integrated` sampler, of one session or of several."""

from dataclasses import replace

from jscr.components.layout import Layout
from jscr.components.stacks import Stacks
from jscr.problem.problem import Plan
from jscr.surveys.traps.integrated.refining import GridAdaptation
from jscr.surveys.traps.integrated.sampler import IntegratedSampler
from jscr.surveys.traps.integrated.sessions import IntegratedSessions
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.model.stacking import shared_layout, stack_sessions
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.start import guess, with_shared
from jscr.surveys.traps.sessions import SessionsProblem


def build_integrated_sampler(
    problem: TrapProblem, plan: Plan, fuse: bool
) -> tuple[IntegratedSampler, GridAdaptation]:
    """On a first grid, and with no peak: `GridAdaptation.prepare` sees to both."""
    adaptation = GridAdaptation(problem, problem.grid_plan.first_spacing())
    sampler = _without_grid(problem, plan, fuse, problem.psi_shapes)
    return adaptation.laid(sampler, adaptation.spacing), adaptation


def build_integrated_sessions(
    problem: SessionsProblem, plan: Plan, fuse: bool
) -> tuple[IntegratedSessions, GridAdaptation]:
    stacks = stack_sessions(integrated_sessions(problem, plan, fuse), False, grid_shapes(problem))
    return joint_integrated(problem, stacks)


def integrated_sessions(
    problem: SessionsProblem, plan: Plan, fuse: bool
) -> list[IntegratedSampler]:
    """Each session's own, on the host and with no grid yet."""
    samplers = [
        _without_grid(part, plan, fuse, part.psi_shapes if problem.integrates_psi else None)
        for part in problem.parts
    ]
    shared = shared_layout(problem).names
    guesses = with_shared([sampler.guesses for sampler in samplers], problem.richest_at, shared)
    return list(map(IntegratedSampler.with_guesses, samplers, guesses))


def grid_shapes(problem: SessionsProblem) -> list[bytes | None]:
    """For `stack_sessions`: any rectangles' grids can share a stack, as can one space's."""
    return [None if x.space.kind == "rectangle" else x.space.geometry.wkb for x in problem.parts]


def joint_integrated(
    problem: SessionsProblem, stacks: Stacks[IntegratedSampler]
) -> tuple[IntegratedSessions, GridAdaptation]:
    adaptation, one = GridAdaptation(problem, problem.grid_plan.first_spacing()), stacks.parts[0]
    free = (x for x in problem.parameters if x.name in one.model.layout.names)
    sampler = IntegratedSessions(
        sessions=stacks,
        layout=Layout((*free, *problem.deviates), problem.classes.factors),
        own=problem.by_session,
        peak=None,
        finer=None,
        uses_nuts=one.uses_nuts,
        side_by_side=one.side_by_side,
        places_animals=one.places_animals,
    )
    return adaptation.laid(sampler, adaptation.spacing), adaptation


def _without_grid(
    problem: TrapProblem, plan: Plan, fuse: bool, shapes: tuple[float, float] | None
) -> IntegratedSampler:
    """With `shapes`, psi is integrated out."""
    model = build_model(problem, integrate_psi=False, list_sightings=False)
    if shapes:
        free = tuple(p for p in model.layout.parameters if p.name != "psi")
        model = replace(model, layout=replace(model.layout, parameters=free))
    return IntegratedSampler(
        model=model,
        grid=None,  # type: ignore[arg-type]
        guesses=replace(guess(problem, model), marked=None),
        peak=None,
        finer=None,
        shapes=shapes,
        uses_nuts=plan.continuous == "nuts",
        side_by_side=not fuse,
        places_animals=True,
    )
