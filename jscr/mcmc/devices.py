"""Where the chains run, and whether they fit in its memory."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jscr.config.sections import Sampler
from jscr.faults import refusal
from jscr.problem.problem import Plan, Problem

_EXTRAS = {"gpu": "cuda", "tpu": "tpu"}
_CHAINS_ON_AN_ACCELERATOR = 8
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_AXIS = "device"
_LIBRARIES = 900e6  # JAX, the compiler and the report


@dataclass(frozen=True)
class Placement:
    devices: tuple[Any, ...]
    chains: int
    vectorize: bool  # vmap the chains and shard them over the devices; or else one a thread

    @property
    def platform(self) -> str:
        return str(self.devices[0].platform)


def place(settings: Sampler) -> Placement:
    devices = _devices(settings.device)
    if devices[0].platform == "cpu":
        # R-hat needs two chains; beyond four, each one's warm-up costs more than it gives.
        return Placement(devices[:1], settings.chains or min(max(cores(), 2), 4), vectorize=False)
    return sharded(devices, settings.chains)


def sharded(devices: tuple[Any, ...], chains: int | None) -> Placement:
    """Use as many of the devices as can have equal shares of the chains."""
    chains = chains or len(devices) * -(-_CHAINS_ON_AN_ACCELERATOR // len(devices))
    used = max(count for count in range(1, len(devices) + 1) if chains % count == 0)
    return Placement(devices[:used], chains, vectorize=True)


def sharding(devices: tuple[Any, ...], split: bool) -> NamedSharding:
    """An array that is split over the devices along its first axis, or else copied to each."""
    mesh = Mesh(np.array(devices), (_AXIS,))
    return NamedSharding(mesh, PartitionSpec(_AXIS) if split else PartitionSpec())


def over_devices(function: Callable, devices: tuple[Any, ...]) -> Callable:
    """`function(shared, own)` on each device's share of `own`. None waits for another's loops."""
    mesh, split = sharding(devices, split=True).mesh, PartitionSpec(_AXIS)
    specs = PartitionSpec(), split
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)


def cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fetched(tree: Any) -> Any:
    """Wait for a program's results, and give them as NumPy arrays.

    `jax.device_get` and `block_until_ready` wake to look for signals, and a thread that is left
    behind in either aborts the process as Python exits.
    """
    return jax.tree.map(np.asarray, tree)


def _devices(kind: str) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=None if kind == "auto" else kind))
    except RuntimeError:
        if kind not in _EXTRAS:
            raise
        raise refusal(
            "[sampler] device",
            f"JAX finds no {kind.upper()} on this machine.",
            f'If there is one, check its driver and run pip install ".[{_EXTRAS[kind]}]" in '
            'the folder of jscr. Otherwise set device = "cpu".',
        ) from None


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
    """Peak bytes."""
    return _LIBRARIES + chains * bytes_per_chain(problem, plan)


def bytes_per_chain(problem: Problem, plan: Plan) -> float:
    return problem.values_per_chain(plan.algorithm) * (8 if plan.precision == "float64" else 4)


def require_memory(problem: Problem, plan: Plan, placement: Placement) -> None:
    needed = estimate_memory(problem, plan, placement.chains // len(placement.devices))
    limit = capacity(placement)
    if needed > limit.size:
        leaner = problem.leaner_algorithm(plan.algorithm)
        other = f', use algorithm = "{leaner}"' if leaner else ""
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
