"""How much memory the chains need, and how much there is."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import jax
import psutil
from jax.stages import Compiled

from jscr.faults import refusal
from jscr.mcmc.devices import Placement
from jscr.problem.problem import Plan, Problem

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LIBRARIES = 900e6  # JAX, the compiler and the report


class Limit(NamedTuple):
    size: float  # bytes
    words: str  # that come before the size in a message
    remedy: str = "move to a larger machine"


def host_limit() -> Limit:
    """The least of the machine's memory, its job's or container's limit, and `ulimit`'s."""
    machine = Limit(psutil.virtual_memory().total, "the CPU has")
    return min([machine, *_control_group_limits(), *_resource_limits()])


def _control_group_limits() -> Iterator[Limit]:
    """A scheduler sets the limit on a group that holds the process's own, at any depth."""
    files = [_GROUPS / "memory.max", _GROUPS / "memory" / "memory.limit_in_bytes"]
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own = PurePosixPath(group.lstrip("/"))
            if not controllers:  # version 2
                files += [_GROUPS / each / "memory.max" for each in (own, *own.parents)]
            elif "memory" in controllers.split(","):
                folders = (_GROUPS / "memory" / each for each in (own, *own.parents))
                files += [folder / "memory.limit_in_bytes" for folder in folders]
    for file in files:
        with suppress(OSError, ValueError):  # it is absent, or says "max"
            size = int(file.read_text())
            yield Limit(size, "this job or container is limited to", "ask for more memory")


def _resource_limits() -> Iterator[Limit]:
    """These count address space, of which JAX's threads reserve much that they never fill."""
    if sys.platform != "linux":  # Windows has none, and macOS does not enforce them
        return
    import resource

    used = psutil.Process().memory_info()
    kinds = {"-v": (resource.RLIMIT_AS, used.vms), "-d": (resource.RLIMIT_DATA, used.data)}
    for flag, (kind, reserved) in kinds.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            size = max(limit - max(reserved - used.rss, 0), 0)
            yield Limit(size, f"this process's limit (ulimit {flag}) leaves it", "raise that limit")


def estimate_memory(problem: Problem, plan: Plan, chains: int) -> float:
    """Peak bytes, of chains that each have a core."""
    width = 8 if plan.precision == "float64" else 4
    return _LIBRARIES + chains * width * problem.values_per_chain(plan.algorithm)


def compiled_memory(program: Compiled) -> int:
    """Peak bytes on each of its devices, by the compiler's own analysis."""
    if (found := program.memory_analysis()) is None:
        return 0
    arrays = found.argument_size_in_bytes + found.output_size_in_bytes - found.alias_size_in_bytes
    return arrays + found.temp_size_in_bytes + found.generated_code_size_in_bytes


def measured(compile: Callable[[], Compiled]) -> float:
    """`compiled_memory`. It is infinite where the compiler itself refuses, as a TPU's does."""
    try:
        return compiled_memory(compile())
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return math.inf


def require_memory(
    problem: Problem, plan: Plan, placement: Placement, compiled: float | None = None
) -> None:
    """`compiled` is what the vmapped chains' program needs. Others are estimated from the sizes."""
    if compiled is None:
        needed = estimate_memory(problem, plan, placement.chains)
    elif placement.platform == "cpu":
        needed = _LIBRARIES + compiled * len(placement.devices)
    else:
        needed = compiled
    if needed > (limit := capacity(placement)).size:
        leaner = problem.leaner_algorithm(plan.algorithm)
        other = f', use algorithm = "{leaner}"' if leaner else ""
        amount = f"about {needed / 1e9:,.1f} GB of" if math.isfinite(needed) else "too much"
        with problem.config.locating():
            raise refusal(
                "[model] M",
                f"With M = {problem.M:,}, {len(problem.survey.traps):,} traps and "
                f"{placement.chains} chains, the {plan.algorithm} sampler needs {amount} memory, "
                f"and {limit.words} {limit.size / 1e9:,.1f} GB.",
                f"Lower M or [sampler] chains{other}, or {limit.remedy}.",
            )


def capacity(placement: Placement) -> Limit:
    if on_device := (placement.devices[0].memory_stats() or {}).get("bytes_limit"):
        return Limit(on_device, f"the {placement.platform.upper()} has")
    return host_limit()
