"""A study from its config to its tables, going on from whatever is in its folder."""

from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from jscr.config import Config
from jscr.faults import Fault, Faults, InputError
from jscr.inference.placement import place
from jscr.results.record import versions
from jscr.study.calibration import can_calibrate
from jscr.study.crossing import Crossing, crossings, described
from jscr.study.experiment import Experiment
from jscr.study.precision import size_of
from jscr.study.result import StudyResult
from jscr.study.store import Store, identity_of
from jscr.study.workers import connected, on_cluster, on_threads


def read_experiments(config: Config) -> list[Experiment]:
    """One for each setting. A fault that only some settings have names the first of them."""
    found, settings = [], crossings(config)
    faults: dict[Fault, list[Crossing]] = {}
    for crossing in settings:
        try:
            found.append(Experiment.of(crossing))
        except InputError as error:
            for fault in error.faults:
                faults.setdefault(fault, []).append(crossing)
    Faults(_placed(fault, where, settings) for fault, where in faults.items()).raise_any()
    return found


def run_study(
    config: Config, folder: Path, scheduler: Any, on_progress: Callable[[int, int], None]
) -> StudyResult:
    """Ctrl-C ends the study with what is finished, and is passed on if that is nothing."""
    experiments, store = read_experiments(config), Store(folder)
    if scheduler is None:
        with config.locating():
            place(config.sampler)
    record = _record(config, experiments)
    client = nullcontext() if scheduler is None else connected(scheduler)
    with client as cluster, store.claimed(record):
        try:
            _run_the_rest(experiments, store, cluster, on_progress)
        except KeyboardInterrupt:
            if store.rows().empty:
                raise
        result = StudyResult.open(folder)
        result.write(store)
    return result


def _run_the_rest(
    experiments: Sequence[Experiment],
    store: Store,
    cluster: Any,
    on_progress: Callable[[int, int], None],
) -> None:
    each, finished = experiments[0].study.replicates, _finished(store.rows())
    work = [
        (setting, experiment, numbers)
        for setting, experiment in enumerate(experiments)
        if (numbers := [n for n in range(each) if (setting, n + 1) not in finished])
    ]
    done, planned = len(finished), each * len(experiments)
    on_progress(done, planned)
    if not work:
        return
    with closing(on_threads(work) if cluster is None else on_cluster(work, cluster)) as batches:
        for setting, rows in batches:
            store.add(setting, rows)
            done += rows["replicate"].nunique()
            on_progress(done, planned)


def _finished(rows: pd.DataFrame) -> set[tuple[int, int]]:
    return set(zip(rows["setting"], rows["replicate"], strict=True))


def _record(config: Config, experiments: Sequence[Experiment]) -> dict[str, Any]:
    study, notes = experiments[0].study, []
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
        "settings": [
            {
                "labels": experiment.labels,
                "size": size_of(experiment.setting),
                "from_prior": can_calibrate(experiment.setting),
                "algorithm": experiment.plan.algorithm,
                "fitted": {
                    name: experiment.problem.config.to_dict()[name]
                    for name in ("space", "model", "priors")
                },
            }
            for experiment in experiments
        ],
        "versions": versions(),
    }


def _placed(fault: Fault, where: list[Crossing], settings: list[Crossing]) -> Fault:
    if len(where) == len(settings):
        return fault
    return replace(fault, problem=f"Where {described(where[0].labels)}: {fault.problem}")
