"""Refusing a problem that cannot fit in memory, before anything large is made."""

from jscr.faults import refusal
from jscr.inference.memory_limits import Limit, host_limit
from jscr.inference.placement import Placement
from jscr.inference.plan import Plan
from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.problem import Problem

_LIBRARIES = 900e6  # JAX, the compiler and the report


def estimate(problem: AnyProblem, plan: Plan, chains: int) -> float:
    """Peak bytes."""
    return _LIBRARIES + chains * of_a_chain(problem, plan)


def of_a_chain(problem: AnyProblem, plan: Plan) -> float:
    """Bytes. The numbers of values for each slot, trap and record are rounded measurements."""
    values = 60.0 * problem.M
    if isinstance(problem, Problem):
        values += _at_traps(problem, plan)
    elif isinstance(problem, PlotProblem):
        segments = len(problem.segments.names) if problem.segments else 0
        values += problem.M * (100.0 * len(problem.survey.occasions) + 6 * segments)
        values += 6.0 * segments**2
    return values * (8 if plan.precision == "float64" else 4)


def _at_traps(problem: Problem, plan: Plan) -> float:
    survey, traps = problem.survey, len(problem.survey.traps)
    classes = len(problem.classes.levels)
    records = 0 if survey.counts is None or plan.algorithm == "marginal" else survey.counts.sum()
    independent = problem.M if plan.algorithm == "latent" else problem.marked_slots
    values = 40 * classes * traps + 40 * float(records)
    if plan.algorithm == "tiled":
        values += 400 * classes * traps + 400 * classes * independent
    else:
        values += 3 * classes * independent * min(traps, 512)
    if plan.algorithm == "latent" and records:
        values += problem.M * float(min(traps, records)) + 4 * float(records) * problem.M**0.5
    return values


def require_memory(problem: AnyProblem, plan: Plan, placement: Placement) -> None:
    needed = estimate(problem, plan, placement.chains // len(placement.devices))
    limit = capacity(placement)
    if needed > limit.size:
        adds_up = "bernoulli" not in problem.config.model.observations
        other = ', use algorithm = "tiled"' * (plan.algorithm == "latent" and adds_up)
        raise refusal(
            "[model] M",
            f"With M = {problem.M:,}, {len(problem.survey.traps):,} traps and {placement.chains} "
            f"chains, the {plan.algorithm} sampler needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {limit.words} {limit.size / 1e9:,.1f} GB.",
            f"Lower M or [sampler] chains{other}, or {limit.remedy}.",
        )


def capacity(placement: Placement) -> Limit:
    if on_device := (placement.devices[0].memory_stats() or {}).get("bytes_limit"):
        return Limit(on_device, f"the {placement.platform.upper()} has")
    return host_limit()
