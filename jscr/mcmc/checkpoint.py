"""The file from which a run that was stopped goes on, and the migration of its older format."""

import itertools
import json
import logging
import os
import time
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jscr.faults import InputError, listing, refusal
from jscr.mcmc.identity import (
    CORRECTIONS,
    changed_versions,
    differences,
    former_labels,
    identity,
    why_outdated,
)
from jscr.problem.problem import Problem

CHECKPOINT = "checkpoint.npz"
FORMAT_VERSION = 2
_RUNNING_FOR_WRITING = 20  # seconds of sampling, at least, for each that a checkpoint takes
_AFRESH = "To start afresh, leave out --resume; the checkpoint is then kept under another name."
State = dict[str, Any]
_log = logging.getLogger(__name__)
_ARRAY = "__array__"

# Format 1, which jscr 0.1.0 wrote, stored by position what now has a name.
_RECORDS = ("owner", "cell", "number")
_AVERAGING = ("log_x", "log_x_avg", "step", "avg_error", "mu")
_MEANS = ("center", "divergent", "flip", "full", "move", "nuts", "scores", "size", "walk")


class Checkpoint:
    """Whoever makes one must have the folder to themselves."""

    def __init__(self, folder: Path, problem: Problem) -> None:
        self.path = folder / CHECKPOINT
        self._problem, self._identity = problem, identity(problem)
        self.found = self.path.exists()
        self.resumed: State | None = None
        self._interval = problem.config.sampler.checkpoint_seconds
        self._next = time.monotonic() + self._interval
        self._failing = False

    def read(self) -> None:
        """Take up the state in the file, if it is that of this very problem.

        A state that may be of a wrong posterior is set aside, and the run begins again.
        """
        saved = self._contents()
        if reason := why_outdated(saved, self._problem, self._identity):
            _log.warning(
                "The checkpoint cannot be used. %s It is kept as %s, and the run starts from the "
                "beginning.",
                *(reason, self.set_aside()),
            )
            return
        if changes := differences(saved["identity"], self._identity):
            problem = f"It is of another run. What differs: {listing(changes)}."
            remedy = "Put that back as it was. If jscr chose it, give its value in the config."
            raise self.refused(problem, remedy)
        if upgrades := changed_versions(saved["identity"]):
            _log.warning(
                "The checkpoint was written with other versions: %s. The run goes on validly, but "
                "its draws may differ from an unbroken run's.",
                listing(upgrades),
            )
        self.resumed = saved["state"]

    def _contents(self) -> dict[str, Any]:
        """In the present format."""
        try:
            saved = read_archive(self.path)
            if (found := saved["format_version"]) > FORMAT_VERSION:
                problem = f"It has format {found}, and this jscr reads up to {FORMAT_VERSION}."
                raise self.refused(problem, "Resume with the jscr that wrote it.")
            if found == 1:
                saved = _from_format_1(saved, self._problem)
            return {**saved, "identity": dict(saved["identity"]), "state": dict(saved["state"])}
        except InputError:
            raise
        except (OSError, EOFError, ValueError, LookupError, TypeError, zipfile.BadZipFile) as error:
            problem = "It is damaged, or is no checkpoint of jscr's."
            raise self.refused(problem, "Restore it from a copy.") from error

    def refused(self, problem: str, remedy: str) -> InputError:
        return refusal(str(self.path), problem, f"{remedy} {_AFRESH}")

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def write(self, state: State) -> None:
        """A full disk does not end the run: there may be room again when the results are due."""
        began = time.monotonic()
        saved = {
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
            "corrections": list(CORRECTIONS),
            "state": state,
        }
        try:
            write_archive(saved, self.path)
            self._failing = False
        except OSError as error:
            if not self._failing:
                message = "%s cannot be written (%s). Any earlier one stands."
                _log.warning(message, self.path, error.strerror or error)
            self._failing = True
        now = time.monotonic()
        self._next = now + max(self._interval, _RUNNING_FOR_WRITING * (now - began))

    def set_aside(self) -> Path:
        """Give the file a name that nothing overwrites."""
        return self.path.rename(unused_name(self.path))


def unused_name(path: Path) -> Path:
    """The first of NAME-1, NAME-2 and so on that is free."""
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def replacing_file(path: Path, suffix: str) -> Iterator[BinaryIO]:
    """Yield a hidden file with this suffix, which replaces `path` only once it is whole."""
    partial = path.with_name(f".{path.name}{suffix}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_archive(tree: Any, path: Path) -> None:
    """The file at `path` is the old one or the new one, whatever happens meanwhile."""
    arrays: dict[str, Any] = {}

    def set_aside(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := str(len(arrays))] = value
        return {_ARRAY: name}

    outline = np.frombuffer(json.dumps(tree, default=set_aside).encode(), np.uint8)
    with replacing_file(path, ".partial") as file:
        np.savez(file, outline=outline, **arrays)


def read_archive(path: Path) -> Any:
    """Tuples come back as lists. The zip format's checksums catch a damaged file."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return json.loads(
            arrays["outline"].tobytes(),
            object_hook=lambda item: arrays[item[_ARRAY]] if _ARRAY in item else item,
        )


def _within(parents: Iterable[str], names: Iterable[str]) -> list[str]:
    return [f"{parent}.{name}" for parent in parents for name in names]


_SLOTS = ("centers", "classes", "present", *_within(["allocated"], _RECORDS), "trials")
_STEPS = _within(["steps.move", "steps.nuts", "steps.walk"], _AVERAGING)
_CHAIN = (
    "position",
    *_within(["marked", "latent"], _SLOTS),
    *_within(["population"], ["centers", "classes", "size"]),
    "sums",
    *_within(["paths"], ["centers", "stays", "places", "plots"]),
    "occupancy",
    *_within(["tuning"], [*_STEPS, "metric", "rounds", "block"]),
    *_within(["tuning"], [*_within(["means"], _MEANS), "sweeps"]),
    *_within(["anonymous"], [*_within(["records"], _RECORDS), "trials"]),
)
# Every array that a chain could have, in the order in which those that it had were stored.
FORMAT_1_ARRAYS = (*_CHAIN, *_within(["marked_only", "whole"], _CHAIN), "inner_sweeps", "changes")


def _from_format_1(saved: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """In format 2, but for the chains' arrays, whose names depend on the model."""
    state, names = dict(saved["state"]), _present_names(problem)
    chains, warm_up = state["runner"]["chains"], state["warm_up"]
    if state["how"]["device"] == "cpu":  # one chain's arrays followed another's
        each = len(chains["arrays"]) // state["how"]["chains"]
        chains["arrays"] = [np.stack(chains["arrays"][at::each]) for at in range(each)]
    state["warm_up"] = _named(warm_up["place"], "thin", "sweeps", "number", "window")
    state["warm_up"]["rows"] = _rows(warm_up["rows"], names)
    if state["sampling"]:
        state["sampling"] = _sampling(state["sampling"], names)
    return {"identity": saved["identity"], "state": state}


def _present_names(problem: Problem) -> dict[str, str]:
    """By their former names, those that now hold a date, such as `lam0[2020-05-11]`."""
    labels, found = former_labels(problem.survey), {}
    for name in [*problem.named_priors, *(f"N[{date}]" for date in labels)]:
        for date in (date for date in labels if date in name):
            found[name.replace(date, labels[date])] = name
    return found


def _sampling(state: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    (thin, goal, (ess, r_hat, _), history), parts = state["place"], dict(state["keeper"])
    moments, *totals = parts.pop("tally")
    store = {part: _rows(rows, names) for part, rows in parts.items()}
    store["tally"] = _named(
        [*moments, *totals], "draws", "mean", "scatter", "cell_sums", "cell_squares", "class_counts"
    )
    place = {"thin": thin, "goal": goal, "ess": ess, "r_hat": r_hat, "history": history}
    return {**place, "keeper": store}


def _rows(state: list[Any], names: Mapping[str, str]) -> dict[str, Any]:
    *counts, parts = state
    arrays = {names.get(name, name): values for part in parts for name, values in part.items()}
    return _named([*counts, arrays], "stride", "kept", "seen", "arrays")


def _named(values: Iterable[Any], *names: str) -> dict[str, Any]:
    return dict(zip(names, values, strict=True))
