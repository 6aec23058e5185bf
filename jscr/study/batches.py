"""Running batches of replicates: on threads, vmapped over devices, or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
import pandas as pd

from jscr.faults import refusal
from jscr.mcmc.compilation import bounded_programs
from jscr.mcmc.devices import (
    bytes_per_chain,
    capacity,
    cores,
    fetched,
    place,
    require_memory,
    sharding,
)
from jscr.mcmc.identity import versions
from jscr.mcmc.interrupts import from_threads
from jscr.simulation.setting import Replicate
from jscr.study.experiment import Experiment, replicate_rows
from jscr.study.regrouping import Outcome, Stage, first_arguments, in_stages, vmapped
from jscr_kernels.compiling import compiler_options

_IN_TURN = 5  # replicates to a batch; an interrupted batch is run again
_VMAPPED_ON_A_CPU, _POOLED_BATCHES = 32, 8
_SHARE_OF_MEMORY = 0.5
_compiling = threading.Lock()
_preparing: WeakKeyDictionary[Experiment, threading.Lock] = WeakKeyDictionary()
# Each setting's number, its experiment, and the numbers of the replicates that it still needs.
Work = Sequence[tuple[int, Experiment, Sequence[int]]]
Finished = Generator[tuple[int, pd.DataFrame], None, None]
_SECONDS_TO_CONNECT = 15


@dataclass(frozen=True)
class Batching:
    vectorize: bool
    size: int
    at_once: int  # batches on one machine

    def pooled(self, replicates: int) -> int:
        """Of so many, those that are one task: vmapped batches trade their unfinished fits."""
        batches = -(-replicates // (self.size * self.at_once)) if self.vectorize else 1
        return self.size * min(batches, _POOLED_BATCHES)


def choose_batching(experiment: Experiment) -> Batching:
    """For the devices of the machine that this runs on."""
    study, problem = experiment.study, experiment.problem
    placement, devices = place(problem.config.sampler), _devices(experiment)
    on_cpu, chains = placement.platform == "cpu", problem.config.sampler.chains or 2
    vectorize = not on_cpu if study.vectorize is None else study.vectorize
    with problem.config.locating():
        require_memory(problem, experiment.plan, placement)
    at_once = cores() if on_cpu and not (vectorize and len(devices) > 1) else 1
    if not vectorize:
        return Batching(False, study.batch or _IN_TURN, at_once)
    histories = sum(
        x.sizes.most_marked * x.problem.survey.effort.size for x in experiment.setting.parts
    )
    draws = 50 * problem.config.sampler.min_ess * len(problem.parameters)
    each = chains * bytes_per_chain(problem, experiment.plan) + 16 * histories + 4 * draws
    fitting = int(_SHARE_OF_MEMORY * capacity(placement).size / (each * at_once))
    on_each_device = max(min(fitting, _VMAPPED_ON_A_CPU) if on_cpu else fitting, 1)
    size = study.batch or len(devices) * on_each_device
    batches = -(-study.replicates // size)
    return Batching(True, len(devices) * -(-study.replicates // (batches * len(devices))), at_once)


def run_batch(
    experiment: Experiment,
    batching: Batching,
    numbers: Sequence[int],
    given_up: threading.Event | None = None,
    following: tuple[Experiment, Batching] | None = None,
) -> pd.DataFrame:
    """The rows of replicates.csv for the replicates with these numbers, which count from 0.

    The program of the `following` setting is compiled first, so that no other core waits for it.
    """
    if batching.vectorize:
        return pd.concat(_run_vmapped(experiment, batching, numbers, given_up))
    program, outcomes = _program(experiment, batching), []
    if following:
        _program(*following)
    with experiment.precision():
        for number in numbers:
            _stop_if(given_up)
            simulation, fitted = fetched(program.run(np.int32(number)))
            outcomes.append((number, simulation, fitted))
    return _rows(experiment, program.replicate, outcomes)


def _run_vmapped(
    experiment: Experiment,
    batching: Batching,
    numbers: Sequence[int],
    given_up: threading.Event | None,
) -> Iterator[pd.DataFrame]:
    """As `run_batch`, for any number of batches. It yields the rows as their fits end."""
    run, replicate, blank = _program(experiment, batching)

    def run_stage(stage: Stage, batch: Any) -> Any:
        _stop_if(given_up)
        with experiment.precision():
            return run(stage, batch)

    for outcomes in filter(None, in_stages(run_stage, replicate.schedule, blank, numbers)):
        yield _rows(experiment, replicate, outcomes)


def _stop_if(given_up: threading.Event | None) -> None:
    if given_up and given_up.is_set():
        raise CancelledError


def _rows(experiment: Experiment, replicate: Replicate, outcomes: list[Outcome]) -> pd.DataFrame:
    if not all(simulation.fits for _, simulation, _ in outcomes):
        problem = "A replicate has more records than the room that was measured for it."
        raise refusal("[study]", problem, "Use another [sampler] seed, and report this.")
    return pd.concat([replicate_rows(experiment, replicate, *each) for each in outcomes])


class _Program(NamedTuple):
    run: Callable
    replicate: Replicate  # on the host
    blank: Any  # where it is vmapped, the states of a batch that has yet to start


def _program(experiment: Experiment, batching: Batching) -> _Program:
    """Only the threads that need this one wait while it is compiled."""
    with _preparing.setdefault(experiment, threading.Lock()):
        return _prepared(experiment, batching)


@lru_cache(maxsize=4)
def _prepared(experiment: Experiment, batching: Batching) -> _Program:
    with _compiling, experiment.precision(), bounded_programs():
        devices, replicate = _devices(experiment), experiment.replicate(batching.vectorize)
        where = sharding(devices, split=False) if batching.vectorize else devices[0]
        placed = jax.device_put(replicate, where)
        leaves, structure = jax.tree.flatten(placed)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves)
        size = batching.size if batching.vectorize else None
        run, blank = _compiled(structure, shapes, devices, size)
    return _Program(partial(run, placed), jax.device_get(replicate), blank)


@lru_cache(maxsize=4)
def _compiled(
    structure: Any, shapes: tuple, devices: tuple[Any, ...], size: int | None
) -> tuple[Callable, Any]:
    """Settings that differ only in values, such as a true sigma, share one program."""
    replicate = structure.unflatten(shapes)
    jit = partial(jax.jit, compiler_options=compiler_options(devices[0].platform, False))
    if size is None:
        return jit(type(replicate).run).lower(replicate, np.int32(0)).compile(), None
    stage, batch = first_arguments(replicate, size)
    program = jit(vmapped(devices)).lower((replicate, stage), batch).compile()
    return lambda replicate, stage, batch: program((replicate, stage), batch), batch[1]


def _devices(experiment: Experiment) -> tuple[Any, ...]:
    return tuple(jax.local_devices(backend=place(experiment.problem.config.sampler).platform))


def on_threads(work: Work) -> Finished:
    """Compiled code releases the GIL, so threads share one compilation and still fill the cores."""
    plans = [(experiment, choose_batching(experiment)) for _, experiment, _ in work]
    at_once, given_up = min(batching.at_once for _, batching in plans), threading.Event()

    def parts(at: int, numbers: Sequence[int], is_first: bool) -> Iterator[pd.DataFrame]:
        if plans[at][1].vectorize:
            yield from _run_vmapped(*plans[at], numbers, given_up)
        else:
            following = plans[at + 1] if is_first and at + 1 < len(plans) and at_once > 1 else None
            yield run_batch(*plans[at], numbers, given_up, following)

    tasks = [
        (setting, parts(at, own, is_first=own[0] == numbers[0]))
        for at, (setting, _, numbers) in enumerate(work)
        for own in _cut(numbers, plans[at][1].pooled(len(numbers)))
    ]
    try:
        with closing(from_threads((task for _, task in tasks), at_once)) as ended:
            for at, rows in ended:
                yield tasks[at][0], rows
    finally:
        given_up.set()


def on_cluster(work: Work, client: Any) -> Finished:
    """Dask gives the batches of a worker that is lost to the others."""
    from distributed import as_completed

    version = versions()["jscr"]
    futures: dict[Any, int] = {}
    try:
        for setting, experiment, numbers in work:
            # The result of a task, unlike scattered data, can be made again.
            shared = client.submit(_itself, experiment, pure=False)
            batching = client.submit(choose_batching, shared, pure=False).result()
            for batch in _cut(numbers, batching.size):
                task = _with_jscr, version, run_batch, shared, batching, batch
                futures[client.submit(*task, pure=False, priority=-setting)] = setting
        # Without the loop it looks for a default client, which this one need not be.
        for future in as_completed(futures, loop=client.loop):
            rows = future.result()
            yield futures.pop(future), rows
    finally:
        client.cancel(list(futures))


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. One that was passed in is left open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        remedy = 'Run pip install ".[dask]" in the folder of jscr, here and on the workers.'
        raise refusal("--scheduler", "Dask is not installed.", remedy) from None
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        raise refusal("--scheduler", f"{scheduler} does not answer ({error}).", remedy) from None
    with client:
        yield client


def _cut(numbers: Sequence[int], size: int) -> list[tuple[int, ...]]:
    return [tuple(numbers[first : first + size]) for first in range(0, len(numbers), size)]


def _with_jscr(version: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """On a worker, where another version might fit another model."""
    if (own := versions()["jscr"]) != version:
        problem = f"A worker has jscr {own}, and this machine has {version}."
        raise refusal("--scheduler", problem, "Install the same version everywhere.")
    return function(*arguments)


def _itself(experiment: Experiment) -> Experiment:
    return experiment
