"""Running batches of replicates: on threads, vmapped over devices, or on a Dask cluster."""

import pickle
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jscr.faults import refusal
from jscr.mcmc.devices import fetched
from jscr.mcmc.identity import versions
from jscr.mcmc.interrupts import from_threads
from jscr.shell import pasteable
from jscr.simulation.setting import Replicate
from jscr.study.batching import Batching, batches_at_once, choose_batching
from jscr.study.experiment import Experiment, replicate_rows
from jscr.study.programs import program_of
from jscr.study.regrouping import Outcome, Stage, Underway, in_stages

# Each setting's number, its experiment, and the numbers of the replicates that it still needs.
Work = Sequence[tuple[int, Experiment, Sequence[int]]]
# The rows of some replicates that have ended, or how far a vmapped batch has come.
News: TypeAlias = pd.DataFrame | Underway
BySetting = Generator[tuple[int, News], None, None]
_SECONDS_TO_CONNECT, _SECONDS_BETWEEN_LOOKS = 15, 2


def run_batch(
    experiment: Experiment,
    batching: Batching,
    numbers: Sequence[int],
    given_up: threading.Event | None = None,
    following: Experiment | None = None,
) -> pd.DataFrame:
    """The rows of replicates.csv for the replicates with these numbers, which count from 0.

    The program of the `following` setting is compiled first, so that no other core waits for it.
    """
    program, outcomes = program_of(experiment, None), []
    if following:
        program_of(following, None)
    with experiment.computing():
        for number in numbers:
            _stop_if(given_up)
            simulation, fitted = fetched(program.run(np.int32(number)))
            outcomes.append((number, simulation, fitted))
    return _rows(experiment, program.replicate, outcomes)


def run_vmapped(
    experiment: Experiment,
    batching: Batching,
    numbers: Sequence[int],
    given_up: threading.Event | None = None,
) -> Iterator[News]:
    """As `run_batch`, for any number of vmapped batches. It yields the rows as their fits end."""
    run, _, replicate, blank = program_of(experiment, batching.size)

    def run_stage(stage: Stage, batch: Any) -> Any:
        _stop_if(given_up)
        with experiment.computing():
            return run(stage, batch)

    for outcomes, underway in in_stages(run_stage, replicate.schedule, blank, numbers):
        yield _rows(experiment, replicate, outcomes) if outcomes else underway


def _stop_if(given_up: threading.Event | None) -> None:
    if given_up and given_up.is_set():
        raise CancelledError


def _rows(experiment: Experiment, replicate: Replicate, outcomes: list[Outcome]) -> pd.DataFrame:
    if not all(simulation.fits for _, simulation, _ in outcomes):
        problem = "A replicate has more records than the room that was measured for it."
        raise refusal("[study]", problem, "Use another [sampler] seed, and report this.")
    return pd.concat([replicate_rows(experiment, replicate, *each) for each in outcomes])


def on_threads(work: Work) -> BySetting:
    """Compiled code releases the GIL, so threads share one compilation and still fill the cores."""
    at_once, given_up = min(batches_at_once(each) for _, each, _ in work), threading.Event()
    # A vmapped batch is sized by compiling it, which is left until its turn.
    batching_of, settings = cache(choose_batching), []
    for _, experiment, _ in work:
        if not experiment.vectorizes:
            batching_of(experiment)  # so that one that is too large is refused before any has run

    def news(at: int, numbers: Sequence[int], is_first: bool) -> Iterator[News]:
        experiment, later = work[at][1], [each for _, each, _ in work[at + 1 : at + 2]]
        if experiment.vectorizes:
            yield from run_vmapped(experiment, batching_of(experiment), numbers, given_up)
        else:
            is_early = is_first and at_once > 1 and later and not later[0].vectorizes
            following = later[0] if is_early else None
            yield run_batch(experiment, batching_of(experiment), numbers, given_up, following)

    def tasks() -> Iterator[Iterator[News]]:
        for at, (setting, experiment, numbers) in enumerate(work):
            for own in _cut(numbers, batching_of(experiment).pooled(len(numbers), at_once)):
                settings.append(setting)
                yield news(at, own, is_first=own[0] == numbers[0])

    try:
        with closing(from_threads(tasks(), at_once)) as ended:
            for at, each in ended:
                yield settings[at], each
    finally:
        given_up.set()


def on_cluster(work: Work, client: Any) -> BySetting:
    """Dask gives the batches of a worker that is lost to the others."""
    from distributed import Queue, wait

    version, posted = versions()["jscr"], Queue(client=client)
    futures: dict[Any, int] = {}
    sizing: dict[Any, tuple[int, Any, Sequence[int]]] = {}
    seen: dict[int, set[int]] = {setting: set() for setting, _, _ in work}

    def unseen(setting: int, news: News) -> BySetting:
        """A batch that is run again posts its first replicates again."""
        if isinstance(news, Underway):
            yield setting, news
        elif len(rows := news[~news["replicate"].isin(seen[setting])]):
            seen[setting].update(rows["replicate"])
            yield setting, rows

    def submit_batches(
        setting: int, shared: Any, numbers: Sequence[int], batching: Batching
    ) -> None:
        function = (_post_vmapped, posted, setting) if batching.vectorize else (run_batch,)
        for batch in _cut(numbers, batching.size):
            task = _with_jscr, version, *function, shared, batching, batch
            futures[client.submit(*task, pure=False, priority=-setting)] = setting

    try:
        for setting, experiment, numbers in work:
            # The result of a task, unlike scattered data, can be made again.
            shared = client.submit(_itself, experiment, pure=False)
            task = _with_jscr, version, choose_batching, shared
            sizing[client.submit(*task, pure=False, priority=-setting)] = setting, shared, numbers
        while futures or sizing:
            with client.as_current(), suppress(TimeoutError):
                wait([*futures, *sizing], _SECONDS_BETWEEN_LOOKS, "FIRST_COMPLETED")
            ended = [future for future in futures if future.done()]
            for message in posted.get(batch=True):
                yield from unseen(*pickle.loads(message))
            for future in ended:
                rows, setting = future.result(), futures.pop(future)
                yield from () if rows is None else unseen(setting, rows)
            for future in [future for future in sizing if future.done()]:
                submit_batches(*sizing.pop(future), batching=future.result())
    finally:
        client.cancel([*futures, *sizing])
        posted.close()


def _post_vmapped(posted: Any, setting: int, *batch: Any) -> None:
    """A vmapped batch may be long, so its replicates are sent as they end."""
    for news in run_vmapped(*batch):
        posted.put(pickle.dumps((setting, news)))


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. One that was passed in is left open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        command = pasteable("pip", "install", ".[dask]")
        remedy = f"Run {command} in the folder of jscr, here and on the workers."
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
