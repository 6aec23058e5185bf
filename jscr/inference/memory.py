"""Refusing a problem that cannot fit in memory, before anything large is made."""

from pathlib import Path

import psutil

from jscr.faults import refusal
from jscr.inference.placement import Placement
from jscr.inference.plan import Plan
from jscr.problem import AnyProblem, PlotProblem, Problem

_LIBRARIES = 900e6  # JAX, the compiler and the report
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    held = capacity(placement)
    if needed > held:
        adds_up = "bernoulli" not in problem.config.model.observations
        other = ', use algorithm = "tiled"' * (plan.algorithm == "latent" and adds_up)
        raise refusal(
            "[model] M",
            f"With M = {problem.M:,}, {len(problem.survey.traps):,} traps and {placement.chains} "
            f"chains, the {plan.algorithm} sampler needs about {needed / 1e9:,.1f} GB of memory, "
            f"and the {placement.platform.upper()} has {held / 1e9:,.1f} GB.",
            f"Lower M or [sampler] chains{other}, or move to a larger machine.",
        )


def capacity(placement: Placement) -> float:
    on_device = (placement.devices[0].memory_stats() or {}).get("bytes_limit")
    if on_device:
        return float(on_device)
    limits = [Path(name).read_text().strip() for name in _CGROUP_LIMITS if Path(name).is_file()]
    return min([psutil.virtual_memory().total, *(int(text) for text in limits if text.isdigit())])
