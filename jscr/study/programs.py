"""A setting's compiled program: of one replicate, or of a vmapped batch of them."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from jscr.mcmc.compilation import bounded_programs
from jscr.mcmc.devices import sharding, stand_ins
from jscr.mcmc.traced_fit import FitState
from jscr.simulation.setting import Replicate
from jscr.study.experiment import Experiment
from jscr.study.regrouping import first_arguments, vmapped
from jscr_kernels.compiling import compiler_options

_compiling = threading.Lock()
_preparing: WeakKeyDictionary[Experiment, threading.Lock] = WeakKeyDictionary()


class Program(NamedTuple):
    run: Callable
    compiled: Compiled
    replicate: Replicate  # on the host
    blank: Any  # where it is vmapped, the states of a batch that has yet to start


def program_of(experiment: Experiment, size: int | None) -> Program:
    """`size` is that of a vmapped batch. Only the threads that need this program wait for it."""
    with _preparing.setdefault(experiment, threading.Lock()):
        return _prepared(experiment, size)


@lru_cache(maxsize=4)
def _prepared(experiment: Experiment, size: int | None) -> Program:
    with _compiling, experiment.computing(), bounded_programs():
        devices, replicate = experiment.devices, experiment.replicate(batched=size is not None)
        placed = jax.device_put(replicate, sharding(devices, split=False) if size else devices[0])
        leaves, structure = jax.tree.flatten(placed)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves)
        compiled, blank = _compiled(structure, shapes, devices, size)
    run = partial(_run_stage, compiled, placed) if size else partial(compiled, placed)
    return Program(run, compiled, jax.device_get(replicate), blank)


def _run_stage(compiled: Compiled, replicate: Replicate, stage: Any, batch: Any) -> Any:
    return compiled((replicate, stage), batch)


@lru_cache(maxsize=4)
def _compiled(
    structure: Any, shapes: tuple, devices: tuple[Any, ...], size: int | None
) -> tuple[Compiled, FitState | None]:
    """Settings that differ only in values, such as a true sigma, share one program."""
    replicate = structure.unflatten(shapes)
    if size is None:
        return _jit(type(replicate).run, devices).lower(replicate, np.int32(0)).compile(), None
    lowered, blank = lowered_batch(replicate, devices, size)
    return lowered.compile(), blank


def lowered_batch(
    replicate: Replicate, devices: tuple[Any, ...], size: int
) -> tuple[Lowered, FitState]:
    """The program of a vmapped batch, and its blank states. No device is touched."""
    replicate = stand_ins(replicate, sharding(devices, split=False))
    stage, batch = first_arguments(replicate, size)
    own = stand_ins(batch, sharding(devices, split=True))
    return _jit(vmapped(devices), devices).lower((replicate, stage), own), batch[1]


def _jit(function: Callable, devices: tuple[Any, ...]) -> Any:
    return jax.jit(function, compiler_options=compiler_options(devices[0].platform, False))
