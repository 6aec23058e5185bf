"""From the algorithm that a plan names to its sampler."""

from jscr.mcmc.sampler import Adaptation, Sampler
from jscr.problem.problem import Plan
from jscr.surveys.traps.integrated.building import (
    build_integrated_sampler,
    build_integrated_sessions,
)
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler import build_sessions_sampler, build_trap_sampler
from jscr.surveys.traps.sessions import SessionsProblem


def build_sampler(
    problem: TrapProblem | SessionsProblem, plan: Plan, fuse: bool
) -> tuple[Sampler, Adaptation]:
    is_integrated = plan.algorithm == "integrated"
    if isinstance(problem, SessionsProblem):
        together = build_integrated_sessions if is_integrated else build_sessions_sampler
        return together(problem, plan, fuse)
    alone = build_integrated_sampler if is_integrated else build_trap_sampler
    return alone(problem, plan, fuse)
