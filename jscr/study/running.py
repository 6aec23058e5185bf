"""A study from its config to its tables, going on from whatever is in its folder."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from rich import progress as bars
from rich.console import Console

from jscr.config import Config
from jscr.faults import Fault, Faults, InputError
from jscr.mcmc.devices import place
from jscr.mcmc.identity import CORRECTIONS, INPUTS, digest, identity, versions
from jscr.streams import tolerant
from jscr.study.batches import connected, on_cluster, on_threads
from jscr.study.experiment import Combination, Experiment, combinations, described
from jscr.study.regrouping import Underway
from jscr.study.result import StudyResult
from jscr.study.store import Store, identity_of, resume_study
from jscr.study.tables import can_calibrate, size_of

_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 15.0
# Of the replicates that are finished and planned, and of a batch that is running, if any.
OnProgress = Callable[[int, int, Underway | None], None]


def read_experiments(config: Config) -> list[Experiment]:
    """One for each setting. A fault that only some settings have names the first of them."""
    found, settings = [], combinations(config)
    faults: dict[Fault, list[Combination]] = {}
    for combination in settings:
        try:
            found.append(Experiment.of(combination))
        except InputError as error:
            for fault in error.faults:
                faults.setdefault(fault, []).append(combination)
    Faults(_placed(fault, where, settings) for fault, where in faults.items()).raise_any()
    return found


def run_study(config: Config, folder: Path, scheduler: Any, on_progress: OnProgress) -> StudyResult:
    """Ctrl-C ends the study with what is finished, and is passed on if that is nothing."""
    experiments, store = read_experiments(config), Store(folder)
    if scheduler is None:
        with config.locating():
            place(config.sampler)
    for caveat in _caveats(experiments):
        _log.warning("%s", caveat)
    record = _record(config, experiments)
    client = nullcontext() if scheduler is None else connected(scheduler)
    with client as cluster, store.locked(record):
        resume_study(store, record)
        record, writer = store.record(), _Writer(store)
        pairs = zip(experiments, record["settings"], strict=True)
        experiments = [each.begun_with(setting["algorithm"]) for each, setting in pairs]
        try:
            _run_the_rest(experiments, store.batches(record).table(), writer, cluster, on_progress)
        except KeyboardInterrupt:
            if not (writer.unwritten or store.batches(record).rows):
                raise
        writer.catch_up()
        batches = store.batches(record)
        unwritten = (rows.assign(setting=setting) for setting, rows in writer.unwritten)
        result = StudyResult(record, batches.table(*unwritten))
        result.save_error = writer.error
        if not result.save_error:
            try:
                result.write(store)
            except InputError as error:
                result.save_error = error
                _log.warning("The tables were not written. %s", error.faults[0])
    return result


class _Writer:
    """A full disk does not end the study: its batches wait in memory until there is room."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.unwritten: list[tuple[int, pd.DataFrame]] = []
        self.error: InputError | None = None

    def add(self, setting: int, rows: pd.DataFrame) -> None:
        self.unwritten.append((setting, rows))
        self.catch_up()

    def catch_up(self) -> None:
        try:
            while self.unwritten:
                self._store.add(*self.unwritten[0])
                del self.unwritten[0]
            self.error = None
        except InputError as error:
            if not self.error:
                _log.warning("Batches are kept in memory for now. %s", error.faults[0])
            self.error = error


def _run_the_rest(
    experiments: Sequence[Experiment],
    earlier: pd.DataFrame,
    writer: _Writer,
    cluster: Any,
    on_progress: OnProgress,
) -> None:
    each = experiments[0].study.replicates
    finished = set(zip(earlier["setting"], earlier["replicate"], strict=True))
    work = [
        (setting, experiment, numbers)
        for setting, experiment in enumerate(experiments)
        if (numbers := [n for n in range(each) if (setting, n + 1) not in finished])
    ]
    done, planned = len(finished), each * len(experiments)
    on_progress(done, planned, None)
    if not work:
        return
    with closing(on_threads(work) if cluster is None else on_cluster(work, cluster)) as batches:
        for setting, news in batches:
            if isinstance(news, Underway):
                on_progress(done, planned, news)
                continue
            writer.add(setting, news)
            done += news["replicate"].nunique()
            on_progress(done, planned, None)


def _record(config: Config, experiments: Sequence[Experiment]) -> dict[str, Any]:
    study, notes = experiments[0].study, _caveats(experiments)
    if config.sampler.max_seconds is not None:
        notes.append("[sampler] max_seconds was not used: a study's limit is [study] max_sweeps.")
    if config.output.model_fields_set:
        notes.append("[output] was not used: a study keeps no maps, regions or centres.")
    read = [each.config for e in experiments for each in (e.setting.problem, e.problem)]
    return {
        "identity": identity_of(config, read),
        "title": config.file.name if config.file else None,
        "config": config.to_toml(),
        "replicates": study.replicates,
        "target_cv": study.target_cv,
        "notes": notes,
        "settings": list(map(_setting_record, experiments)),
        "versions": versions(),
        "corrections": list(CORRECTIONS),
    }


def _caveats(experiments: Sequence[Experiment]) -> list[str]:
    return list(dict.fromkeys(caveat for each in experiments for caveat in each.setting.caveats))


def _setting_record(experiment: Experiment) -> dict[str, Any]:
    setting, fitted = experiment.setting, experiment.problem
    sections, read = fitted.config.to_dict(), (identity(setting.problem), identity(fitted))
    return {
        "labels": experiment.labels,
        "size": size_of(setting),
        "from_prior": can_calibrate(setting),
        "algorithm": experiment.plan.algorithm,
        # Those that end each replicate's rows.
        "parameters": [name for names in fitted.reported_names.values() for name in names],
        "inputs": digest([each[name] for each in read for name in INPUTS]),
        "fitted": {name: sections[name] for name in ("space", "model", "priors")},
    }


def _placed(fault: Fault, where: list[Combination], settings: list[Combination]) -> Fault:
    if len(where) == len(settings):
        return fault
    return replace(fault, problem=f"Where {described(where[0].labels)}: {fault.problem}")


class TimeLeft:
    """The pace is measured from the first finished batch, so that compiling does not count."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._reports = clock, 0
        self._since, self._done_then = 0.0, 0

    def __call__(self, done: int, planned: int) -> str:
        self._reports += 1
        if self._reports <= 2:
            self._since, self._done_then = self._clock(), done
            return "compiling" if self._reports == 1 and done < planned else ""
        pace = (self._clock() - self._since) / (done - self._done_then)
        return f"{timedelta(seconds=round(pace * (planned - done)))} left"


@contextmanager
def study_display(console: Console | None = None) -> Iterator[OnProgress]:
    """Yield what to call after each batch: a bar on a terminal, and plain lines in a log."""
    console = console or Console(file=tolerant(sys.stderr))
    left, last = TimeLeft(), -float("inf")

    def state(done: int, planned: int, underway: Underway | None) -> str:
        if underway is None:
            return left(done, planned)
        return f"{underway.fits:,} running, at sweep {underway.sweeps:,}"

    def line(done: int, planned: int, underway: Underway | None) -> None:
        nonlocal last
        text = f"{done:,} of {planned:,} replicates  {state(done, planned, underway)}"
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES or done == planned:
            last = time.monotonic()
            console.out(text.rstrip(), highlight=False)

    if not console.is_interactive:
        yield line
        return
    columns = bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn()
    text = bars.TextColumn("{task.description}")
    bar = bars.Progress(*columns, text, console=console, transient=True, refresh_per_second=1)
    with bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, planned, underway: bar.update(
            task, completed=done, total=planned, description=state(done, planned, underway)
        )
