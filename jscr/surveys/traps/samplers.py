"""From the algorithm that a plan names to its sampler."""

from jscr.mcmc.sampler import Adaptation, Sampler
from jscr.problem.problem import Plan
from jscr.surveys.traps.integrated.refining import build_integrated_sampler
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler import build_trap_sampler


def build_sampler(problem: TrapProblem, plan: Plan, fuse: bool) -> tuple[Sampler, Adaptation]:
    if plan.algorithm == "integrated":
        return build_integrated_sampler(problem, plan, fuse)
    return build_trap_sampler(problem, plan, fuse)
