"""Where the chains run."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jscr.config.sections import Sampler
from jscr.faults import refusal
from jscr.shell import pasteable

_EXTRAS = {"gpu": "cuda", "tpu": "tpu"}
CHAINS_ON_AN_ACCELERATOR = 8
# R-hat needs two chains; beyond four, each one's warm-up costs more than it gives.
MOST_CHAINS_ON_A_CPU = 4
_AXIS = "device"


@dataclass(frozen=True)
class Placement:
    devices: tuple[Any, ...]
    chains: int
    vectorize: bool  # vmap the chains and shard them over the devices; or else one a thread

    @property
    def platform(self) -> str:
        return str(self.devices[0].platform)


def place(settings: Sampler, accelerator_pays: bool = True) -> Placement:
    """`auto` takes an accelerator if there is one, and it pays or `vectorize` asks for its path."""
    wanted = accelerator_pays if settings.vectorize is None else settings.vectorize
    stays = settings.device == "auto" and not wanted
    devices = _devices("cpu", or_else="auto") if stays else _devices(settings.device)
    if devices[0].platform != "cpu" and settings.vectorize is False:
        fault = f"On a {devices[0].platform.upper()} the chains are always vectorized."
        raise refusal("[sampler] vectorize", fault, 'Leave it out, or set device = "cpu".')
    if devices[0].platform != "cpu" or settings.vectorize:
        return sharded(devices, settings.chains)
    chains = settings.chains or min(max(cores(), 2), MOST_CHAINS_ON_A_CPU)
    return Placement(devices[:1], chains, vectorize=False)


@contextmanager
def computing_on(device: Any, precision: str) -> Iterator[None]:
    """JAX would otherwise put every new array on an accelerator. Each thread needs its own."""
    with jax.default_device(device), jax.enable_x64(precision == "float64"):
        yield


def default_platform() -> str:
    """Where a new array would be put."""
    device = jax.default_device.value
    return str(getattr(device, "platform", device) or jax.default_backend())


def sharded(devices: tuple[Any, ...], chains: int | None) -> Placement:
    """Use as many of the devices as can have equal shares of the chains."""
    chains = chains or len(devices) * -(-CHAINS_ON_AN_ACCELERATOR // len(devices))
    used = max(count for count in range(1, len(devices) + 1) if chains % count == 0)
    return Placement(devices[:used], chains, vectorize=True)


def sharding(devices: tuple[Any, ...], split: bool) -> NamedSharding:
    """An array that is split over the devices along its first axis, or else copied to each."""
    mesh = Mesh(np.array(devices), (_AXIS,))
    return NamedSharding(mesh, PartitionSpec(_AXIS) if split else PartitionSpec())


def stand_ins(tree: Any, where: Any) -> Any:
    """The shapes of some arrays as they would be on these devices, to compile a program for."""
    shapes = jax.eval_shape(lambda whole: whole, tree)
    return jax.tree.map(lambda shape: shape.update(sharding=where), shapes)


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


def _devices(kind: str, or_else: str | None = None) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=None if kind == "auto" else kind))
    except RuntimeError:
        if or_else:
            return _devices(or_else)
        if kind not in _EXTRAS:
            raise
        command = pasteable("pip", "install", f".[{_EXTRAS[kind]}]")
        remedy = f"If there is one, check its driver and run {command} in the folder of jscr."
        if sys.platform != "linux":
            remedy = "It can use one only on Linux, or on Windows through WSL."
        raise refusal(
            "[sampler] device",
            f"JAX finds no {kind.upper()} on this machine.",
            f'{remedy} Otherwise choose the device "cpu".',
        ) from None
