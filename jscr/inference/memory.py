"""Refusing a problem that cannot fit in memory, before anything large is made."""

from pathlib import Path

import psutil

from jscr.faults import refusal
from jscr.inference.placement import Placement
from jscr.inference.plan import Plan
from jscr.problem import Problem

_LIBRARIES = 900e6  # JAX, the compiler and the report
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimate(problem: Problem, plan: Plan, chains: int) -> float:
    """Peak bytes."""
    return _LIBRARIES + chains * of_a_chain(problem, plan)


def of_a_chain(problem: Problem, plan: Plan) -> float:
    """Bytes. The numbers of values for each slot, trap and record are rounded measurements."""
    survey, traps = problem.survey, len(problem.survey.traps)
    classes = len(problem.classes.levels)
    records = 0 if survey.counts is None or plan.algorithm == "marginal" else survey.counts.sum()
    independent = problem.M if plan.algorithm == "latent" else problem.marked_slots
    values = 60.0 * problem.M + 40 * classes * traps + 40 * float(records)
    if plan.algorithm == "tiled":
        values += 400 * classes * traps + 400 * classes * independent
    else:
        values += 3 * classes * independent * min(traps, 512)
    if plan.algorithm == "latent" and records:
        values += problem.M * float(min(traps, records)) + 4 * float(records) * problem.M**0.5
    return values * (8 if plan.precision == "float64" else 4)


def require_memory(problem: Problem, plan: Plan, placement: Placement) -> None:
    needed = estimate(problem, plan, placement.chains // len(placement.devices))
    held = capacity(placement)
    if needed > held:
        other = ', use algorithm = "tiled"' * (
            plan.algorithm == "latent" and problem.observation != "bernoulli"
        )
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
