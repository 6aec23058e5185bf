"""Running batches of replicates: on threads, vmapped over devices, or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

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
    over_devices,
    place,
    require_memory,
    sharding,
)
from jscr.mcmc.identity import versions
from jscr.mcmc.interrupts import in_threads
from jscr.mcmc.traced_fit import BATCH
from jscr.study.experiment import Experiment, replicate_rows
from jscr_kernels.compiling import compiler_options

_IN_TURN = 5  # replicates to a batch; an interrupted batch is run again
_VMAPPED_ON_A_CPU = 32  # more would only wait longer for the slowest
_SHARE_OF_MEMORY = 0.5
_compiling = threading.Lock()
# Each setting's number, its experiment, and the numbers of the replicates that it still needs.
Work = Sequence[tuple[int, Experiment, Sequence[int]]]
Finished = Generator[tuple[int, pd.DataFrame], None, None]
_SECONDS_TO_CONNECT = 15


@dataclass(frozen=True)
class Batching:
    vectorize: bool
    size: int
    at_once: int  # batches on one machine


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
) -> pd.DataFrame:
    """The rows of replicates.csv for the replicates with these numbers, which count from 0."""
    with experiment.precision():
        with _compiling:
            run, replicate = _prepared(experiment, batching)
        if batching.vectorize:
            batch = fetched(run(np.resize(np.array(numbers, np.int32), batching.size)))
            results = [jax.tree.map(lambda x, at=at: x[at], batch) for at in range(len(numbers))]
        else:
            results = []
            for number in numbers:
                if given_up and given_up.is_set():
                    raise CancelledError
                results.append(fetched(run(np.int32(number))))
    for simulation, _ in results:
        if not simulation.fits:
            problem = "A replicate has more records than the room that was measured for it."
            raise refusal("[study]", problem, "Use another [sampler] seed, and report this.")
    pairs = zip(numbers, results, strict=True)
    return pd.concat([replicate_rows(experiment, replicate, n, *found) for n, found in pairs])


def vmapped(devices: tuple[Any, ...]) -> Callable:
    """A replicate's `run` for many numbers, split so that no device waits for another."""

    def on_one_device(replicate: Any, numbers: jax.Array) -> Any:
        return jax.vmap(partial(replicate.run, batched=True), axis_name=BATCH)(numbers)

    return over_devices(on_one_device, devices)


@lru_cache(maxsize=4)
@bounded_programs()
def _prepared(experiment: Experiment, batching: Batching) -> tuple[Callable, Any]:
    devices, replicate = _devices(experiment), experiment.replicate(batching.vectorize)
    where = sharding(devices, split=False) if batching.vectorize else devices[0]
    placed = jax.device_put(replicate, where)
    leaves, structure = jax.tree.flatten(placed)
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves)
    size = batching.size if batching.vectorize else None
    return partial(_compiled(structure, shapes, devices, size), placed), jax.device_get(replicate)


@lru_cache(maxsize=4)
def _compiled(structure: Any, shapes: tuple, devices: tuple[Any, ...], size: int | None) -> Any:
    """Settings that differ only in values, such as a true sigma, share one program."""
    function = vmapped(devices) if size else lambda replicate, number: replicate.run(number, False)
    jitted = jax.jit(function, compiler_options=compiler_options(devices[0].platform, False))
    return jitted.lower(structure.unflatten(shapes), np.zeros(size or (), np.int32)).compile()


def _devices(experiment: Experiment) -> tuple[Any, ...]:
    return tuple(jax.local_devices(backend=place(experiment.problem.config.sampler).platform))


def on_threads(work: Work) -> Finished:
    """Compiled code releases the GIL, so threads share one compilation and still fill the cores."""
    batchings = [choose_batching(experiment) for _, experiment, _ in work]
    given_up = threading.Event()
    tasks = [
        (setting, partial(run_batch, experiment, batching, batch, given_up))
        for (setting, experiment, numbers), batching in zip(work, batchings, strict=True)
        for batch in _cut(numbers, batching.size)
    ]
    at_once = min(batching.at_once for batching in batchings)
    try:
        with closing(in_threads((task for _, task in tasks), at_once)) as ended:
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
